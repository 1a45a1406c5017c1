"""The tiles of CZI files that no library writes: in every compression, at other resolutions, and far apart."""

import imagecodecs
import instruments as w
import numpy as np
import pytest

from noiseest import ReadError, estimate
from noiseest.images.reading import open_image


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tile(pixels, top=0, left=0, channel=0, sides=None, encode=np.ndarray.tobytes):
    (height, width), (down, across) = pixels.shape[:2], sides or pixels.shape[:2]
    return encode(pixels), {"X": (left, across, width), "Y": (top, down, height), "C": (channel, 1, 1)}


def frames():
    with open_image("a.czi") as raster:
        return [raster.load(index).pixels.squeeze() for index in range(raster.count)], raster.lossy


@pytest.mark.parametrize(
    ("compression", "encode", "lossy"),
    [
        (1, lambda rgb: imagecodecs.jpeg8_encode(rgb, level=100, subsampling="444"), "JPEG"),
        (2, lambda rgb: imagecodecs.lzw_encode(rgb[..., ::-1].tobytes()), None),
        (4, imagecodecs.jpegxr_encode, None),
        (4, lambda rgb: imagecodecs.jpegxr_encode(rgb, level=0.97), "JPEG XR"),
    ],
)
def test_each_compression_keeps_the_colours_and_tells_its_loss(rng, compression, encode, lossy):
    pixels = rng.normal([200, 120, 40], 3, (32, 48, 3)).astype("u1")
    w.czi_of_tiles("a.czi", [tile(pixels, encode=encode)], pixel_type=3, compression=compression)
    (found,), told = frames()
    assert told == lossy and np.array_equal(found, pixels) != bool(lossy)
    np.testing.assert_allclose(found, pixels, atol=12)


def test_a_channel_keeps_its_own_resolution_and_a_pyramid_is_passed_over(rng):
    fast, plain, palm, coarse = (
        rng.integers(0, 999, shape, "u2") for shape in [(16, 64), (64, 64), (192, 192), (32, 32)]
    )
    parts = enumerate([fast, plain, palm]), [(1, coarse)]
    w.czi_of_tiles(
        "a.czi", [tile(pixels, channel=channel, sides=(64, 64)) for part in parts for channel, pixels in part]
    )
    for found, pixels in zip(frames()[0], [fast, plain, palm], strict=True):
        np.testing.assert_array_equal(found, pixels)


def test_tiles_that_lie_far_apart_cost_their_own_size(rng):
    places = rng.permutation(9)[:, None] * [40_000, 0] + np.arange(9)[:, None] * [0, 50_000]
    tiles = rng.normal(1000, 5, (9, 64, 64)).astype("u2")
    w.czi_of_tiles(
        "a.czi", [tile(pixels, *place) for pixels, place in zip(tiles, places.tolist(), strict=True)]
    )
    result = estimate("a.czi", max_pixels=3 * tiles.size)
    assert result.std == pytest.approx(5, rel=0.02)
    assert [warning.code for warning in result.warnings] == ["packed_tiles"]
    np.testing.assert_array_equal(np.sort(frames()[0][0].compressed()), np.sort(tiles.ravel()))
    assert estimate("a.czi", roi=(*places[4, ::-1].tolist(), 64, 64)).std == estimate(tiles[4]).std


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"compression": 42}, "compression number 42, which"), ({"closed": False}, "being written")],
)
def test_a_sound_file_is_not_called_damaged(options, cause):
    w.czi_of_tiles("a.czi", [tile(np.ones((16, 16), "u2"))], **options)
    with pytest.raises(ReadError, match=cause):
        frames()
