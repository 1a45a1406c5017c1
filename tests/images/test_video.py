"""Video's luma and chroma, and which of its codecs lose data."""

import av
import instruments as w
import numpy as np
import pytest
from skimage.color import ycbcr2rgb

from noiseest import ReadError, estimate
from noiseest.images.reading import open_image


def y4m(luma, blue, red, kind="C444"):
    planes = [
        b"FRAME\n" + b"".join(one.tobytes() for one in frame) for frame in zip(luma, blue, red, strict=True)
    ]
    return f"YUV4MPEG2 W{luma.shape[2]} H{luma.shape[1]} F25:1 {kind}\n".encode() + b"".join(planes)


def first_frame(data):
    with open_image(data) as raster:
        return raster.load(0).pixels


def test_colours_are_converted_without_rounding_or_clipping(rng):
    planes = rng.integers(0, 256, (3, 1, 16, 24), "u1")
    expected = 255 * ycbcr2rgb(np.moveaxis(planes[:, 0], 0, -1).astype(float))
    assert expected.min() < -20 and expected.max() > 275
    np.testing.assert_allclose(first_frame(y4m(*planes)), expected, atol=0.02)


@pytest.mark.parametrize("level", [16, 110, 113])
def test_the_noise_does_not_depend_on_the_grey_level(rng, tmp_path, level):
    luma, chroma = rng.normal(level, 1.5, (1, 128, 128)).round().astype("u1"), np.full((1, 64, 64), 120, "u1")
    (path := tmp_path / "a.y4m").write_bytes(y4m(luma, chroma, chroma, "C420"))
    assert estimate(path).std == pytest.approx(luma.std() * 255 / 219, rel=0.03)


def test_grey_is_as_stored_unless_colour_follows(rng):
    luma, neutral = rng.integers(0, 1024, (2, 16, 24), "<u2"), np.full((2, 8, 12), 512, "<u2")
    np.testing.assert_array_equal(first_frame(y4m(luma, neutral, neutral, "C420p10"))[..., 0], luma[0])
    tinted = neutral + np.array([0, 9], "<u2")[:, None, None]
    shown = (luma[0, ..., None] - 64.0) * 1023 / 876  # ITU-R BT.601: black is 64 and white 940
    np.testing.assert_allclose(
        first_frame(y4m(luma, tinted, neutral, "C420p10")), shown.repeat(3, -1), atol=0.01
    )


def test_a_copy_of_a_colour_frame_has_the_type_of_the_video(run, rng):
    with open("a.y4m", "wb") as file:
        file.write(y4m(*rng.integers(0, 256, (3, 1, 16, 24), "u1")))
    run("add-noise", "a.y4m", "b.png", "--sigma", 0)
    np.testing.assert_array_equal(first_frame("b.png"), first_frame("a.y4m").round().clip(0, 255))


def luma_bytes(frame):
    rows = np.frombuffer(frame.planes[0], "u1").reshape(frame.height, -1)
    return rows[:, : frame.width * -(-frame.format.components[0].bits // 8)].copy()


@pytest.mark.parametrize(
    ("name", "codec", "stored", "options", "lossy"),
    [
        ("a.mp4", "libx264", "gray", {"qp": "0"}, None),
        ("a.mp4", "libx264", "gray", {"qp": "20"}, "h264 video"),
        ("a.webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}, None),
        ("a.webm", "libvpx-vp9", "yuv420p", {"crf": "20"}, "vp9 video"),
        ("a.avi", "libx264", "gray10le", {"qp": "0"}, None),
        ("a.mp4", "libx264", "gray", {"qp": "1"}, "h264 video"),
        ("a.mp4", "libx265", "gray", {"x265-params": "lossless=1:info=0"}, None),
        ("a.mp4", "libx265", "gray", {"x265-params": "cu-lossless=1"}, "hevc video"),
        ("a.mp4", "libsvtav1", "yuv420p", {"svtav1-params": "lossless=1"}, None),
        ("a.mkv", "libsvtav1", "yuv420p", {"crf": "30"}, "av1 video"),
        ("a.mkv", "libsvtav1", "yuv420p", {"crf": "1"}, "av1 video"),  # only its key frame is whole
        ("a.avi", "snow", "gray", {"pred": "dwt53", "flags": "+qscale", "global_quality": "0"}, None),
        ("a.avi", "snow", "gray", {"b": "1000"}, "snow video"),
        ("a.avi", "mpeg4", "yuv420p", {}, "mpeg4 video"),
        ("a.avi", "jpegls", "gray", {}, None),
        ("a.mov", "jpeg2000", "gray", {"pred": "dwt53"}, None),
        ("a.mov", "jpeg2000", "gray", {}, "jpeg2000 video"),
    ],
)
def test_only_what_loses_data_is_called_lossy(rng, tmp_path, name, codec, stored, options, lossy):
    # x265 reorders two frames, and stamps a clip that is no longer than that with random times.
    frames = rng.normal(120, 8, (4, 64, 64)).astype("u1")
    w.video(tmp_path / name, frames, codec, "gray", stored, **options)
    with open_image(str(tmp_path / name)) as raster:
        assert raster.lossy == lossy
        if stored == "gray" and not lossy:
            np.testing.assert_array_equal(raster.load(1).pixels[..., 0], frames[1])
    with av.open(str(tmp_path / name)) as file:
        decoded = [luma_bytes(frame) for frame in file.decode(video=0)]
    given = [
        luma_bytes(av.VideoFrame.from_ndarray(frame, "gray").reformat(format=stored)) for frame in frames
    ]
    assert np.array_equal(decoded, given) == (lossy is None)


def test_frames_are_read_in_any_order(rng, tmp_path):
    levels, path = np.arange(20, 220, 10), str(tmp_path / "a.mp4")
    frames = (levels[:, None, None] + rng.integers(0, 3, (20, 32, 32))).astype("u1")
    w.video(path, frames, "libx264", "gray", g="6", bf="2")
    with open_image(path) as raster:
        order = [19, 3, 3, 12, 0]
        assert raster.count == 20
        np.testing.assert_allclose(
            [raster.load(index).pixels.mean() for index in order], levels[order], atol=3
        )
    with pytest.raises(ReadError, match="max_pixels="):
        estimate(path, max_pixels=1000)
