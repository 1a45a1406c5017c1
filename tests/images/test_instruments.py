"""The files of microscopes, detectors and video give what the same pixels give as TIFF."""

import gzip
import sys
from functools import cache, partial
from pathlib import Path

import h5py
import hdf5plugin
import hdf5storage
import instruments as w
import numpy as np
import pytest
import tifffile
import zarr
from pylibCZIrw import czi as zeiss
from rsciio import tia

from noiseest import NoiseEstError, ReadError, estimate
from noiseest.images import chunked
from noiseest.images.reading import open_image

# Each file's writer, the axes that it is given, the module that reads it, and the extra which brings that.
FILES = {
    "a.nxs": (w.nexus, "TZCYX", "h5py", "hdf5"),
    "a.hspy": (w.hspy, "TYX", "h5py", "hdf5"),
    "berkeley.emd": (w.berkeley_emd, "TYX", "h5py", "hdf5"),
    "velox.emd": (w.velox_emd, "TYX", "h5py", "hdf5"),
    "2.zarr": (partial(w.ome_zarr, version=2), "TZCYX", "zarr", "zarr"),
    "3.zarr": (partial(w.ome_zarr, version=3), "TZCYX", "zarr", "zarr"),
    "a.czi": (w.czi, "TZCYX", None, None),
    "a.ims": (w.imaris, "TZCYX", "h5py", "hdf5"),
    "a.nc": (w.netcdf, "TZCYX", "h5py", "hdf5"),
    "zstd0.czi": (partial(w.czi, compression="zstd0:"), "CYX", None, None),
    "zstd1.czi": (partial(w.czi, compression="zstd1:PreProcess=HiLoByteUnpack"), "CYX", None, None),
    "a.nd2": (w.nd2, "TZCYX", "nd2", "nd2"),
    "a.lif": (w.lif, "TZCYX", "liffile", "lif"),
    "a.dm3": (w.dm3, "TYX", "rsciio.digitalmicrograph", "dm"),
    "a.ser": (w.ser, "TYX", None, None),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stack(axes="TZCYX"):
    pixels = np.random.default_rng(0).normal(900, [[[10]], [[3]]], (2, 3, 2, 32, 40)).round().astype("u2")
    return pixels[tuple(slice(None) if letter in axes else 0 for letter in "TZCYX")]


def written(name):
    write, axes, *_ = FILES[name]
    write(name, stack(axes), axes)
    return name


def frames_of(source, **options):
    with open_image(source, **options) as raster:
        return np.ma.stack([raster.load(index).pixels for index in range(raster.count)]).squeeze()


@cache
def from_ome_tiff(axes):
    w.ome_tiff("a.tif", stack(axes), axes)
    return estimate("a.tif")


@pytest.mark.parametrize("name", FILES)
def test_the_same_pixels_give_the_same_record(run, name):
    axes = FILES[name][1]
    found, expected = estimate(written(name)).to_dict(), from_ome_tiff(axes).to_dict()
    assert found.pop("pixel_size") == [w.WIDTH / 1e3 if name == "a.nd2" else w.HEIGHT / 1e3, w.WIDTH / 1e3]
    assert expected.pop("pixel_size") == [w.HEIGHT / 1e3, w.WIDTH / 1e3]
    assert found.pop("band_names") in (None, ["0", "1"]) and not expected.pop("band_names")
    # Some formats store the axes in another order.
    for record in (found, expected):
        record["shape"] = dict(zip(record.pop("axes"), record["shape"], strict=True))
    assert found == expected
    np.testing.assert_array_equal(frames_of(name), stack(axes).reshape(-1, 32, 40))


@pytest.mark.parametrize("name", FILES)
def test_a_region_is_all_that_is_loaded(name):
    roi, part = (5, 3, 24, 16), stack(FILES[name][1]).reshape(-1, 32, 40)[:, 3:19, 5:29]
    np.testing.assert_array_equal(frames_of(written(name), roi=roi), part)
    assert estimate(name, roi=roi, frame=1, quick=True).std == estimate(part[1], quick=True).std


@pytest.mark.parametrize("name", FILES)
def test_the_pixel_limit(name):
    with pytest.raises(ReadError, match="max_pixels="):
        frames_of(written(name), max_pixels=32 * 40 - 1)


@pytest.mark.parametrize("name", [name for name in FILES if "zarr" not in name])
def test_a_pipe_works_and_half_a_file_does_not(name):
    data = Path(written(name)).read_bytes()
    np.testing.assert_array_equal(frames_of(gzip.compress(data)), frames_of(name))
    with pytest.raises(ReadError, match="cut off"):
        frames_of(data[: len(data) // 2])


@pytest.mark.parametrize("name", [*(name for name in FILES if FILES[name][2]), "a.mkv"])
def test_a_missing_extra_is_named(monkeypatch, name):
    module, extra = FILES[written(name)][2:] if name in FILES else ("av", "video")
    w.video("a.mkv", stack("TYX"), "ffv1", "gray16le")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(NoiseEstError, match=rf"noiseest\[{extra}\]"):
        frames_of(name)


def test_imaris_states_its_step_between_slices():
    with open_image(written("a.ims")) as raster:
        assert raster.header().depth_step == 2e-3


def test_ser_is_read_as_rosettasciio_reads_it():
    w.ser("a.ser", stack("TYX")[..., :32], "TYX")
    np.testing.assert_array_equal(frames_of("a.ser"), tia.file_reader("a.ser")[0]["data"])


def test_matlab_arrays_keep_their_orientation(rng):
    real, waves = rng.random((20, 30, 3)), rng.random((20, 30)) + 1j * rng.random((20, 30))
    hdf5storage.savemat("a.mat", {"photo": real, "waves": waves, "note": "text"}, store_python_metadata=False)
    np.testing.assert_array_equal(frames_of("a.mat", layer="photo"), real)
    np.testing.assert_array_equal(frames_of("a.mat", layer="waves"), waves)
    with pytest.raises(ReadError, match=r"layer=: photo \(20, 30, 3\), waves \(20, 30\)\."):
        frames_of("a.mat")


def test_a_detectors_compression():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=stack("TYX"), **hdf5plugin.Bitshuffle())
        file.create_dataset("rounded", data=stack("YX") / 7, scaleoffset=0)
    np.testing.assert_array_equal(frames_of("a.h5", layer="/data"), stack("TYX"))
    assert "lossy_format" in [warning.code for warning in estimate("a.h5", layer="rounded").warnings]


@pytest.mark.parametrize("room", [1, 3, 100])
def test_frames_that_share_chunks_are_read_together(monkeypatch, room):
    class Counting:
        shape, dtype, chunks, reads = (7, 32, 40), "u2", (4, 16, 16), 0

        def __getitem__(self, window):
            self.reads += 1
            return pixels[window]

    pixels, source = stack().reshape(-1, 32, 40)[:7], Counting()
    monkeypatch.setattr(chunked, "BLOCK_BYTES", room * pixels[0].nbytes)
    array = chunked.Chunked(source)
    np.testing.assert_array_equal([array[index, :, :] for index in range(7)], pixels)
    assert source.reads == {1: 7, 3: 3, 100: 2}[room]


def test_a_zarr_folder_is_one_image_among_others(run):
    Path("data").mkdir()
    w.zarr_array("data/a.zarr", stack("YX"), 3)
    tifffile.imwrite("data/b.tif", stack("YX"))
    for options in ([], ["-r"]):
        first, second = run("estimate", "data", "-j1", *options).records
        assert (first["file"], first["std"]) == ("data/a.zarr", second["std"])
    run("estimate", "data/a.zarr", "--map", "map.npy")
    assert np.load("map.npy").shape == (32, 40)


def test_a_region_of_a_whole_slide_is_within_the_limit(rng):
    slide = zarr.create_array("a.zarr", shape=(60_000, 60_000), chunks=(128, 128), dtype="u2")
    slide[50_000:50_200, 100:300] = rng.normal(1000, 5, (200, 200))
    assert estimate("a.zarr", roi=(100, 50_000, 200, 200)).std == pytest.approx(5, rel=0.02)


def test_a_coarser_level_is_read_only_by_name():
    np.testing.assert_array_equal(frames_of(written("3.zarr"), layer="1")[0], stack()[0, 0, 0, ::2, ::2])


def test_a_mosaic_has_scenes_colours_and_gaps(rng):
    tile = rng.integers(0, 255, (16, 24, 3), "u1")
    with zeiss.create_czi("a.czi") as file:
        file.write(tile, location=(0, 0), scene=0)
        file.write(tile, location=(100, 50), scene=1)
        file.write(tile, location=(124, 66), scene=1, compression_options="zstd1:")
    with pytest.raises(ReadError, match=r"layer=: 0 \(16, 24\), 1 \(32, 48\)"):
        frames_of("a.czi")
    mosaic = frames_of("a.czi", layer="1")
    for part in (mosaic[:16, :24], mosaic[16:, 24:]):
        np.testing.assert_array_equal(part, tile[..., ::-1])  # Zeiss's order is blue, green, red
    assert mosaic.count() == 2 * tile.size


def test_a_scene_is_picked_by_name_or_number():
    w.lif("a.lif", stack("ZYX"), "YZX", names=("before", "after"))
    with pytest.raises(ReadError, match=r"layer=: before .*, after "):
        frames_of("a.lif")
    for layer in ("after", "1"):
        np.testing.assert_array_equal(frames_of("a.lif", layer=layer), stack("ZYX") + 1)
    with open_image("a.lif", layer="after") as raster:  # a stack of XZ planes
        assert (raster.axes, raster.pixel_size) == ("ZYX", (2e-3, w.WIDTH / 1e3))
    with pytest.raises(ReadError, match="no image named later"):
        frames_of("a.lif", layer="later")


@pytest.mark.parametrize(
    ("name", "codec", "kind", "options"),
    [
        ("a.mkv", "ffv1", "gray16le", {}),
        ("a.avi", "rawvideo", "gray", {}),
        ("a.avi", "rawvideo", "bgr24", {}),
        ("a.mov", "png", "rgb48be", {}),
        ("a.mp4", "libx264rgb", "rgb24", {"qp": "0"}),
    ],
)
def test_lossless_video_gives_the_record_of_a_tiff(rng, name, codec, kind, options):
    dtype = "u2" if kind.endswith("e") else "u1"
    frames = rng.normal(np.iinfo(dtype).max / 2, 5, (3, 32, 42, 3)).astype(dtype)
    frames = frames[..., 0].copy() if "gray" in kind else frames
    w.video(name, frames, codec, kind.replace("bgr", "rgb"), kind, **options)
    tifffile.imwrite("a.tif", frames, photometric="minisblack" if "gray" in kind else "rgb")
    np.testing.assert_array_equal(frames_of(name), frames)
    assert estimate(name).to_dict() == estimate("a.tif").to_dict()


def test_y4m_keeps_its_depth(rng):
    frames = rng.integers(0, 1024, (3, 16, 24), "<u2")
    body = b"".join(b"FRAME\n" + frame.tobytes() for frame in frames)
    np.testing.assert_array_equal(frames_of(b"YUV4MPEG2 W24 H16 F25:1 Cmono10\n" + body), frames)


@pytest.mark.parametrize("name", ["a.avi", "a.mov"])
def test_half_a_video_is_an_error(name):
    w.video(name, stack().reshape(-1, 32, 40).astype("u1"), "png", "gray")
    data = Path(name).read_bytes()
    with pytest.raises(ReadError, match="cut off"):
        frames_of(data[: len(data) * 2 // 3])
