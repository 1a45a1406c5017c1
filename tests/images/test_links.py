"""A file leads only to files in its own folder, and one in an unknown format is named."""

import json
from pathlib import Path

import h5py
import instruments as w
import numpy as np
import pytest
import scipy.io

from noiseest import ReadError
from noiseest.images.reading import open_image

PIXELS = np.arange(2 * 16 * 24, dtype="u2").reshape(2, 16, 24)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """The folder `own`, with one file of frames inside it and one outside."""
    monkeypatch.chdir(tmp_path)
    Path("own").mkdir()
    for name, offset in (("own/beside.h5", 0), ("outside.h5", 1), ("beside.h5", 2)):
        with h5py.File(name, "w") as file:
            file["data"] = PIXELS + offset
    Path("own/alias.h5").symlink_to("../outside.h5")
    with h5py.File("own/relay.h5", "w") as file:
        file["data"] = h5py.ExternalLink("../outside.h5", "data")


def frames_of(source, **options):
    with open_image(source, **options) as raster:
        return np.squeeze([raster.load(index).pixels for index in range(raster.count)])


def external(file, target):
    file["image"] = h5py.ExternalLink(target, "data")


def soft(file, target):
    file["other"] = h5py.ExternalLink(target, "/")
    file["image"] = h5py.SoftLink("/other/data")


def virtual(file, target):
    layout = h5py.VirtualLayout(PIXELS.shape, PIXELS.dtype)
    layout[:] = h5py.VirtualSource(target, "data", PIXELS.shape)
    file.create_virtual_dataset("image", layout)


def master(link, target):
    with h5py.File("own/master.h5", "w") as file:
        link(file, target)
    return "own/master.h5"


@pytest.mark.parametrize("link", [external, soft, virtual])
def test_a_link_to_a_file_beside_it_works(link):
    np.testing.assert_array_equal(frames_of(master(link, "beside.h5")), PIXELS)
    with pytest.raises(ReadError, match="from a pipe"):
        frames_of(Path("own/master.h5").read_bytes(), layer="image")


@pytest.mark.parametrize("link", [external, soft, virtual])
@pytest.mark.parametrize("target", ["../outside.h5", "absolute", "alias.h5", "relay.h5", "gone.h5"])
def test_any_other_link_is_refused(link, target):
    name = master(link, str(Path("outside.h5").resolve()) if target == "absolute" else target)
    with pytest.raises(ReadError, match="is missing" if target == "gone.h5" else "outside its own folder"):
        frames_of(name, layer="image")


def test_values_in_a_raw_file_are_refused():
    PIXELS.tofile("secret.bin")
    with h5py.File("own/a.h5", "w") as file:
        file.create_dataset("data", PIXELS.shape, "u2", external=[("secret.bin", 0, PIXELS.nbytes)])
    with pytest.raises(ReadError, match="never followed"):
        frames_of("own/a.h5")


def test_a_circle_of_links_ends():
    with h5py.File("a.h5", "w") as file:
        file["one"], file["two"], file["self"] = h5py.SoftLink("/two"), h5py.SoftLink("/one"), file["/"]
    with pytest.raises(ReadError, match="circle"):
        frames_of("a.h5", layer="one")


def test_a_detectors_master_file_is_one_run():
    with h5py.File("own/master.h5", "w") as file:
        file["entry/instrument/detector/flatfield"] = PIXELS[0]
        for number in (1, 2):
            file[f"entry/data/data_{number:06}"] = h5py.ExternalLink(f"{number}.h5", "data")
            with h5py.File(f"own/{number}.h5", "w") as part:
                part["data"] = PIXELS * number
    np.testing.assert_array_equal(frames_of("own/master.h5"), np.concatenate([PIXELS, 2 * PIXELS]))
    Path("own/2.h5").unlink()
    with pytest.raises(ReadError, match=r"2\.h5, which is missing"):
        frames_of("own/master.h5")


def test_zarr_stays_within_its_folder():
    w.ome_zarr("a.zarr", PIXELS, "TYX", 2)
    Path("a.zarr/0/0.0.0").rename("chunk")
    Path("a.zarr/0/0.0.0").symlink_to("../../chunk")
    with pytest.raises(ReadError, match="outside its own folder"):
        frames_of("a.zarr")
    attributes = Path("a.zarr/.zattrs")
    attributes.write_text(attributes.read_text().replace('"path": "0"', '"path": "../own"'))
    with pytest.raises(ReadError, match="outside its own folder"):
        frames_of("a.zarr")


def test_zarr_is_never_unpickled():
    w.zarr_array("a.zarr", PIXELS, 2)
    header = Path("a.zarr/.zarray")
    header.write_text(json.dumps(json.loads(header.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(ReadError, match="never unpickled"):
        frames_of("a.zarr")


@pytest.mark.parametrize("text", ["#EXTM3U\n#EXTINF:1,\nreal.mkv\n", "ffconcat version 1.0\nfile real.mkv\n"])
def test_a_playlist_is_no_video(text):
    w.video("real.mkv", PIXELS, "ffv1", "gray16le")
    Path("a.mp4").write_text(text)
    with pytest.raises(ReadError, match="a playlist"):
        frames_of("a.mp4")


@pytest.mark.parametrize(
    ("write", "told"),
    [
        (lambda name: scipy.io.savemat(name, {"image": PIXELS}), "MATLAB.*-v7.3"),
        (lambda name: np.savetxt(name, PIXELS[0]), "text"),
        (lambda name: scipy.io.netcdf_file(name, "w").close(), "netCDF 3"),
        (lambda name: Path(name).write_bytes(bytes(range(255, 0, -1))), "no format that noiseest reads"),
    ],
)
def test_an_unknown_format_is_named_and_not_called_damaged(write, told):
    write("a.mat")
    with pytest.raises(ReadError, match=told) as caught:
        frames_of("a.mat")
    assert len(str(caught.value)) < 130 and "cut off" not in str(caught.value)
