"""What the makers of containers mean by their attributes and their links."""

import json
import os
import subprocess
import sys

import h5py
import hdf5plugin
import instruments as w
import numpy as np
import pytest
import tifffile
import xarray
import zarr

from noiseest import InputError, ReadError, estimate, estimate_repeats
from noiseest.images.reading import open_image

PIXELS = np.random.default_rng(0).normal(900, 5, (48, 64)).round().astype("i2")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pixels_of(name, **options):
    with open_image(name, **options) as raster:
        return raster.load(0).pixels.squeeze()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "packing", [{"dtype": "i2", "scale_factor": 0.5, "add_offset": 10.0}, {"dtype": "f4"}]
)
def test_xarray_s_zarr_has_fill_values_and_a_scale(version, packing):
    values = xarray.DataArray(np.where(PIXELS > 908, np.nan, PIXELS), dims=("y", "x"), name="v")
    values = values.assign_coords(lat=(("y", "x"), np.ones(PIXELS.shape)))
    values.to_zarr(
        "a.zarr", zarr_format=version, consolidated=False, encoding={"v": packing | {"_FillValue": -999}}
    )
    np.testing.assert_array_equal(pixels_of("a.zarr").filled(np.nan), values)


def test_netcdf_has_fill_values_and_a_scale():
    with h5py.File("a.nc", "w") as file:
        file["v"], file["lat"] = np.where(PIXELS > 908, -1, PIXELS), np.ones(PIXELS.shape)
        file["v"].attrs.update(
            _FillValue=np.int16(-1), scale_factor=0.01, add_offset=273.0, coordinates="lat"
        )
    np.testing.assert_allclose(pixels_of("a.nc").filled(0), np.where(PIXELS > 908, 0, 273 + PIXELS / 100))


@pytest.mark.parametrize(
    ("names", "axes"),
    [(["y", "x", ".", "."], "FFYX"), (["y", ".", "."], "FYX"), (["y", "x", "energy"], "YXC")],
)
def test_a_nexus_scan_moves_the_stage_and_reads_the_detector(names, axes):
    with h5py.File("a.nxs", "w") as file:
        file["entry/data/data"] = np.ones((12,) * len(names))
        file["entry/data"].attrs.update(NX_class="NXdata", axes=names)
    with open_image("a.nxs") as raster:
        assert raster.axes == axes


def test_a_copied_master_file_finds_its_data_beside_it_but_no_namesake():
    os.mkdir("home")
    with h5py.File("home/data.h5", "w") as data, h5py.File("home/master.h5", "w") as master:
        data["frames"], master["frames"] = PIXELS, h5py.ExternalLink(os.path.abspath("data.h5"), "frames")
    np.testing.assert_array_equal(pixels_of("home/master.h5"), PIXELS)
    h5py.File("data.h5", "w").close()
    with pytest.raises(ReadError, match="outside its own folder"):
        pixels_of("home/master.h5")


def test_velox_images_go_by_their_detectors():
    with h5py.File("a.emd", "w") as file:
        for number, name in enumerate(("HAADF", "BF")):
            file[f"Data/Image/{number}a/Data"] = PIXELS[..., None] + number
            text = json.dumps({"BinaryResult": {"Detector": name}}).encode()
            file[f"Data/Image/{number}a/Metadata"] = np.frombuffer(text, "u1")[:, None]
    with pytest.raises(ReadError, match=r"layer=: HAADF \(48, 64, 1\), BF \("):
        pixels_of("a.emd")
    for layer in ("BF", "Data/Image/1a/Data"):
        np.testing.assert_array_equal(pixels_of("a.emd", layer=layer), PIXELS + 1)


@pytest.mark.parametrize(("options", "lossy"), [({"reversible": True}, None), ({"rate": 8}, "ZFP")])
def test_reversible_zfp_is_not_lossy(options, lossy):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", data=PIXELS.astype("f4"), **hdf5plugin.Zfp(**options))
    with open_image("a.h5") as raster:
        assert raster.lossy == lossy


def test_a_name_that_is_no_utf_8_is_shown_as_text():
    with h5py.File("a.h5", "w") as file:
        file["dark"], file[b"5 \xb5m"] = PIXELS, PIXELS
    with pytest.raises(ReadError, match="layer=: 5 \N{REPLACEMENT CHARACTER}m "):
        pixels_of("a.h5")


def test_a_file_that_is_being_written_is_called_so():
    script = "import h5py; f = h5py.File('a.h5', 'w'); f['v'] = 1; f.flush(); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        with pytest.raises(ReadError, match="is writing the HDF5 file"):
            pixels_of("a.h5")
        writer.communicate(b"\n", timeout=30)


def test_a_colour_lif_has_padded_rows(rng):
    pixels = rng.integers(0, 9999, (2, 21, 21, 3), "u2")
    w.lif("a.lif", pixels, "TYXS")
    with open_image("a.lif") as raster:
        np.testing.assert_array_equal(raster.load(1).pixels, pixels[1])


@pytest.mark.parametrize("nested", [False, True])
def test_ome_zarr_0_6_has_its_axes_in_a_coordinate_system(nested):
    def system(name, unit):
        space = [{"name": letter, "type": "space", "unit": unit} for letter in "zyx"]
        return {"name": name, "axes": [{"name": "stain", "type": "channel"}, *space]}

    scale = {"type": "scale", "scale": [1, 2, 0.5, 0.25]}
    moved = {
        "type": "sequence",
        "transformations": [scale, {"type": "translation", "translation": [0, 1, 2, 3]}],
    }
    ends = {"input": {"path": "0"}, "output": {"name": "own"}}
    to_atlas = {"type": "scale", "scale": [1, 7, 7, 7], "input": {"name": "own"}, "output": {"name": "atlas"}}
    pyramid = {
        "coordinateSystems": [system("atlas", "millimeter"), system("own", "micrometer")],
        "datasets": [{"path": "0", "coordinateTransformations": [(moved if nested else scale) | ends]}],
        "coordinateTransformations": [to_atlas],
    }
    group = zarr.create_group("a.zarr", attributes={"ome": {"version": "0.6", "multiscales": [pyramid]}})
    group.create_array("0", shape=(2, 5, 48, 64), dtype="u1")
    with open_image("a.zarr") as raster:
        assert (raster.axes, raster.pixel_size) == ("CZYX", pytest.approx((0.0005, 0.00025)))


@pytest.mark.parametrize(
    "options",
    [
        {"tile": (32, 32), "compression": "zlib"},
        {"rowsperstrip": 7},
        {"tile": (16, 48), "planarconfig": "separate"},
        {"tile": (32, 32), "compression": "jpeg"},
    ],
)
def test_a_region_of_a_tiff_reads_only_its_tiles(rng, options):
    pixels = rng.integers(0, 255, (150, 170, 3), "u1")
    tifffile.imwrite(
        "a.tif",
        np.moveaxis(pixels, -1, 0) if "planarconfig" in options else pixels,
        photometric="rgb",
        **options,
    )
    part = pixels_of("a.tif", roi=(130, 110, 40, 40), max_pixels=2000)
    np.testing.assert_array_equal(part, pixels_of("a.tif")[110:, 130:])


def test_a_folder_is_a_set_of_exposures_but_no_single_image(rng):
    os.mkdir("shots")
    frames = rng.normal(PIXELS, 3, (3, *PIXELS.shape)).astype("f4")
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"shots/{number}.tif", frame)
    assert estimate_repeats("shots").std == estimate_repeats(frames).std
    with pytest.raises(InputError, match="pass series=True"):
        estimate("shots")
