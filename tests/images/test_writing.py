"""The next program reads a written image as it read the input. Each format is checked by its own library."""

import json
import shutil
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
import writers as w
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image, ImageCms

from noiseest.images import room, writing
from noiseest.images.draft import Content, draft_of
from noiseest.images.marks import note_of
from noiseest.images.reading import open_image

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
AFFINE = np.array([[-0.9, 0, 0, 30], [0, 0.9, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 83.8,
    "CRVAL2": -5.4,
    "CDELT1": -3e-4,
    "CDELT2": 3e-4,
}
GEO = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (34735, "H", 4, (1, 1, 0, 0))]


@pytest.fixture
def draw(rng):
    return lambda *shape, dtype="u2": rng.normal(100, 5, shape).astype(dtype)


@pytest.fixture
def copy(run):
    """Add noise of sigma 0, so that the pixels are known, and return the warnings."""

    def copied(*arguments, sigma=0):
        result = run("add-noise", "--sigma", sigma, "--seed", 0, "-j", 1, *arguments)
        assert result.exit_code == 0, result.stderr
        return [line for line in result.stderr.splitlines() if "Warning" in line]

    return copied


@pytest.fixture
def mapped(run):
    def write(source, target, *more):
        result = run("estimate", source, "--quick", "--map", target, *more)
        assert result.exit_code == 0, result.stderr

    return write


def scan(name, pixels, height=0.0, **tags):
    data = pydicom.Dataset()
    data.SOPClassUID, data.Modality, data.PatientName = pydicom.uid.CTImageStorage, "CT", "Doe^Jane"
    data.set_pixel_data(pixels, tags.pop("PhotometricInterpretation", "MONOCHROME2"), 16)
    data.SOPInstanceUID, data.SeriesInstanceUID = f"1.2.9.{height:.0f}", "1.2.9"
    data.ImagePositionPatient, data.ImageOrientationPatient = [10, 20, height], [1, 0, 0, 0, 1, 0]
    data.update({"PixelSpacing": [0.5, 0.25], "RescaleSlope": 1, "RescaleIntercept": -100} | tags)
    data.save_as(name, enforce_file_format=True)


def units_of(name):
    data = pydicom.dcmread(name)
    return pydicom.pixels.apply_modality_lut(data.pixel_array, data)


@pytest.mark.parametrize(
    ("source", "target"), [("jpg", "tif"), ("tif", "png"), ("png", "webp"), ("webp", "heic"), ("heic", "jpg")]
)
def test_a_photograph_keeps_its_profile_and_exif_and_is_upright(copy, draw, source, target):
    pillow_heif.register_heif_opener()
    exif = Image.Exif()
    exif.update({272: "Model 1", 274: 6, 34665: {34855: 800}, 34853: {1: "N"}})
    Image.fromarray(draw(32, 48, 3, dtype="u1")).save(f"a.{source}", exif=exif.tobytes(), icc_profile=ICC)
    copy(f"a.{source}", f"b.{target}")
    with Image.open(f"b.{target}") as image:
        found = image.getexif()
        assert (image.size, image.info["icc_profile"], found.get(274, 1)) == ((32, 48), ICC, 1)
        assert (found[272], found.get_ifd(34665)[34855], found.get_ifd(34853)[1]) == ("Model 1", 800, "N")


def test_a_makers_note_stays_where_it_was_and_loses_its_preview(copy, draw):
    preview, exif = b"\xff\xd8\xff\xdb the original \xff\xd9", Image.Exif()
    exif.update({272: "Model 1", 531: 1, 34665: {37500: b"lens data " + preview}})
    Image.fromarray(draw(32, 48, dtype="u1")).save("a.jpg", exif=exif)
    copy("a.jpg", "b.jpg")
    before, after = (Image.open(name).info["exif"] for name in ("a.jpg", "b.jpg"))
    assert after.index(b"lens data") == before.index(b"lens data") and b"the original" not in after


@pytest.mark.parametrize(("space", "dtype"), [("cielab", "u1"), ("ycbcr", "u1"), ("rgb", "f2")])
def test_a_tiff_keeps_its_colour_space_and_type(copy, rng, space, dtype):
    tifffile.imwrite("a.tif", pixels := rng.integers(0, 256, (2, 16, 20, 3)).astype(dtype), photometric=space)
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.pages.first.photometric.name.lower(), file.pages.first.dtype) == (space, dtype)
        np.testing.assert_array_equal(file.asarray(), pixels)


@pytest.mark.parametrize(
    ("name", "read"), [("b.tif", tifffile.imread), ("b.fits", fits.getdata), ("b.npy", np.load)]
)
def test_frames_are_written_in_strips(copy, draw, monkeypatch, name, read):
    monkeypatch.setattr("noiseest.arrays.STRIP_VALUES", 1)
    np.save("a.npy", pixels := draw(2, 301, 24))
    copy("a.npy", name, "--axes", "TYX")
    np.testing.assert_array_equal(read(name), pixels)


def test_a_mask_page_stays_one(copy, draw):
    pixels, is_known = draw(32, 40), np.tri(32, 40, dtype=bool)
    with tifffile.TiffWriter("a.tif") as file:
        file.write(pixels, metadata=None)
        file.write(is_known, photometric="mask", subfiletype=4, metadata=None)
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal([page.asarray() for page in file.pages], [pixels, is_known])


@pytest.mark.parametrize("name", ["a.heic", "a.png"])
def test_deep_heic_and_animations_keep_their_format_and_values(copy, draw, name):
    pillow_heif.encode("RGB;16", (48, 32), (draw(32, 48, 3) << 6).tobytes(), "a.heic")
    first, *others = map(Image.fromarray, draw(3, 32, 48, dtype="u1"))
    first.save("a.png", save_all=True, append_images=others, duration=40)
    assert not copy(name, "out/")
    with open_image(name) as before, open_image(f"out/{name}") as after:
        assert (after.shape, after.header().time_step) == (before.shape, before.header().time_step)
        np.testing.assert_array_equal(after.load(after.count - 1).pixels, before.load(after.count - 1).pixels)


def test_a_hyperstack_keeps_its_axes_steps_and_names_in_both_dialects(copy, mapped, draw):
    stated = {
        "unit": "um",
        "spacing": 0.5,
        "finterval": 2.5,
        "Labels": ["DAPI", "GFP"] * 6,
        "Info": "Jane Doe",
    }
    pixels = draw(2, 3, 2, 32, 40)
    tifffile.imwrite(
        "a.tif", pixels, imagej=True, byteorder=">", resolution=(4, 4), metadata=stated | {"axes": "TZCYX"}
    )
    assert not copy("a.tif", "b.tif") + copy("a.tif", "b.ome.tif") + copy("b.ome.tif", "c.tif", "--float")
    mapped("a.tif", "map.tif")
    for name in ("b.tif", "map.tif"):
        with tifffile.TiffFile(name) as file:
            assert (file.series[0].shape, file.pages.first.resolution) == (pixels.shape, (4, 4))
            expected = stated | ({"Info": None, "Labels": None} if name == "map.tif" else {})
            assert {key: file.imagej_metadata.get(key) for key in stated} == expected
    with tifffile.TiffFile("c.tif") as file:
        found = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        np.testing.assert_array_equal(file.asarray(), pixels)
    assert [found[key] for key in ("PhysicalSizeX", "PhysicalSizeZ", "TimeIncrement")] == [0.25, 0.5, 2.5]
    assert [channel["Name"] for channel in found["Channel"]] == ["DAPI", "GFP"]


def test_one_scene_of_an_ome_tiff_keeps_its_optics(copy, draw):
    pixels = draw(2, 3, 32, 40)
    with tifffile.TiffWriter("a.ome.tif") as file:
        for scene in (pixels[:1, :2], pixels):
            described = {"axes": "CZYX", "Channel": {"EmissionWavelength": [450, 520][: len(scene)]}}
            file.write(scene, photometric="minisblack", metadata=described)
    copy("a.ome.tif", "out/", "--layer", 1)
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert [part.axes for part in file.series] == ["CZYX"] and 'Wavelength="520"' in file.ome_metadata
        np.testing.assert_array_equal(file.asarray(), pixels)


def test_a_geotiff_keeps_its_place_and_gets_no_new_holes(copy, mapped, draw):
    pixels = draw(2, 32, 40, dtype="u1") - 70
    pixels[:, :8] = 0
    tags = [*GEO, (42113, "s", 0, "0")]
    tifffile.imwrite("a.tif", pixels, planarconfig="separate", photometric="minisblack", extratags=tags)
    copy("a.tif", "b.tif", sigma=30)
    mapped("a.tif", "map.tif")
    for name, nodata, is_hole in (("b.tif", "0", np.logical_not), ("map.tif", "nan", np.isnan)):
        with tifffile.TiffFile(name) as file:
            found = file.pages.first.tags
            assert [found.valueof(code) for code, *_ in tags] == [*(tag[3] for tag in GEO), nodata]
            np.testing.assert_array_equal(is_hole(file.asarray()), pixels == 0)
    assert copy("a.tif", "b.npy") == [
        "Warning: this NPY file leaves out the place on the map, which pixels are missing."
    ]
    copy("a.tif", "c.npy", "--float")
    np.testing.assert_array_equal(np.isnan(np.load("c.npy")), np.moveaxis(pixels == 0, 0, -1))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_its_header_and_its_other_extensions(copy, mapped, draw, kind):
    pixels, table = draw(32, 40), fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    primary = fits.PrimaryHDU(header=fits.Header({"OBSERVER": "Jane Doe"}))
    units = [primary, kind(pixels, fits.Header(SKY), "SCI"), kind(pixels // 9, name="ERR"), table]
    fits.HDUList(units).writeto("a.fits", checksum=True)
    copy("a.fits", "b.fits")
    copy("b.fits", "c.fits.gz")
    with fits.open("c.fits.gz", checksum=True) as file:
        file.verify("exception")
        assert (file[0].header["OBSERVER"], file[3].data["flux"], len(file[0].header["COMMENT"])) == (
            "Jane Doe",
            1.5,
            1,
        )
        np.testing.assert_array_equal([file["SCI"].data, file["ERR"].data], [pixels, pixels // 9])
    mapped("a.fits", "map.fits")
    assert b"Doe" not in Path("map.fits").read_bytes()
    for header in (fits.getheader("c.fits.gz", 1), fits.getheader("map.fits")):
        np.testing.assert_allclose(
            WCS(header).wcs_pix2world([[3, 4]], 0), WCS(SKY).wcs_pix2world([[3, 4]], 0)
        )


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "u4", "f2"])
def test_fits_holds_each_type_and_has_colours_as_planes(copy, draw, dtype):
    np.save("a.npy", pixels := draw(32, 40, 3, dtype=dtype))
    copy("a.npy", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), np.moveaxis(pixels, -1, 0))


def test_nifti_keeps_its_place_and_its_values_after_scaling(copy, mapped, draw):
    image = nibabel.Nifti1Image(draw(32, 40, 2, 3, dtype="f4"), AFFINE, dtype="i2")
    image.header.set_zooms((0.9, 0.9, 3, 800))
    image.header.set_xyzt_units("mm", "msec")
    image.header["descrip"] = "Jane Doe"
    nibabel.save(image, "a.nii.gz")
    copy("a.nii.gz", "out/")
    mapped("a.nii.gz", "map.nii", "--frame", 1)
    for name, text in (("out/a.nii.gz", b"Jane Doe"), ("map.nii", b"")):
        found = nibabel.load(name)
        np.testing.assert_allclose(found.affine, AFFINE)
        assert (found.shape, found.header["descrip"].item()) == (image.shape, text)
        assert (found.header.get_zooms()[3], found.header.get_xyzt_units()) == (800, ("mm", "msec"))
    assert np.isfinite(found.get_fdata()).any(axis=(0, 1)).tolist() == [[False] * 3, [True, False, False]]
    values = nibabel.load("a.nii.gz").get_fdata()
    np.testing.assert_allclose(nibabel.load("out/a.nii.gz").get_fdata(), values, rtol=1e-6)
    copy("a.nii.gz", "b.npy")
    np.testing.assert_allclose(np.load("b.npy"), values)


def test_mrc_keeps_its_voxels_origin_and_order(copy, mapped, draw):
    with mrcfile.new("a.mrc", pixels := draw(4, 32, 40, dtype="i2")) as file:
        file.voxel_size, file.header.origin, file.header.mapc, file.header.mapr = (2, 3, 4), (5, 6, 7), 2, 1
    copy("a.mrc", "b.mrc", sigma=3)
    mapped("a.mrc", "map.mrc")
    assert mrcfile.validate("b.mrc")  # the statistics too
    for name in ("b.mrc", "map.mrc"):
        with mrcfile.open(name) as file:
            found = file.voxel_size.item(), file.header.origin.item(), file.header.mapc, file.data.shape
            assert found == ((2, 3, 4), (5, 6, 7), 2, pixels.shape)


def test_steps_pass_from_format_to_format(copy, draw):
    pixels, stated = draw(4, 32, 40), {"axes": "ZYX", "unit": "nm", "spacing": 3}
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(1, 2), metadata=stated)
    assert not copy("a.tif", "b.fits") + copy("b.fits", "c.mrc") + copy("c.mrc", "d.nii")
    assert mrcfile.validate("c.mrc")
    np.testing.assert_array_equal(nibabel.load("d.nii").get_fdata(), pixels.T)
    np.testing.assert_allclose(nibabel.load("d.nii").header.get_zooms(), [1e-6, 5e-7, 3e-6], rtol=1e-6)


def test_a_dicom_series_comes_back_as_a_new_one(run, mapped, draw):
    Path("in").mkdir()
    for number, height in enumerate((4.0, 0.0, 2.0)):
        scan(f"in/IM{number}", draw(32, 40) + np.uint16(10 * height), height)
    for target in ("out", "volume.nii"):
        assert run("denoise", "in", target, "--series", "-j", 1).exit_code == 0
    files = [pydicom.dcmread(f"out/IM{number}") for number in range(3)]
    assert len({one.SeriesInstanceUID for one in files} | {"1.2.9"}) == 2
    assert len({one.SOPInstanceUID for one in files} | {"1.2.9.0", "1.2.9.2", "1.2.9.4"}) == 6
    for number, one in enumerate(files):
        values = units_of(f"out/IM{number}")
        assert (one.ImageType[0], one.PatientName) == ("DERIVED", "Doe^Jane") and values.std() < 3
        assert values.mean() == pytest.approx(10 * one.ImagePositionPatient[2], abs=1.5)
    mapped("in", "map.nii", "--series")
    for name in ("volume.nii", "map.nii"):  # a column is 0.25 mm further left, and a row 0.5 mm further back
        np.testing.assert_allclose(nibabel.load(name).affine @ [4, 2, 1, 1], [-11, -21, 2, 1])


def test_dicom_keeps_fractions_and_padding_by_its_slope(copy, mapped, draw):
    pixels = draw(32, 40)
    pixels[:8] = 0
    scan("a.dcm", pixels)
    data = pydicom.dcmread("a.dcm")
    data.add_new("PixelPaddingValue", "US", 0)
    data.save_as("a.dcm")
    for target in ("b.dcm", "b.npy"):
        copy("a.dcm", target, "--float", sigma=0.1)
    mapped("a.dcm", "map.dcm")
    np.testing.assert_allclose(units_of("b.dcm")[8:], np.load("b.npy")[8:], atol=1e-3)
    assert units_of("map.dcm")[8:].mean() == pytest.approx(5, rel=0.15)
    for found in map(pydicom.dcmread, ("b.dcm", "map.dcm")):
        np.testing.assert_array_equal(found.pixel_array == found.PixelPaddingValue, pixels == 0)
        assert found.ImagePositionPatient == [10, 20, 0]
    assert b"Doe" not in Path("map.dcm").read_bytes() and b"1.2.9" not in Path("map.dcm").read_bytes()


def test_white_stays_white(copy, draw):
    pixels = draw(32, 40)
    scan("a.dcm", pixels, PhotometricInterpretation="MONOCHROME1", RescaleIntercept=0)
    copy("a.dcm", "b.tif")
    copy("b.tif", "c.tif")
    with tifffile.TiffFile("c.tif") as file:
        assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        np.testing.assert_array_equal(file.asarray(), pixels)
    assert "lowest value is white" in copy("a.dcm", "b.png")[0]


def test_the_map_of_a_photograph_has_a_page_for_each_colour_and_no_exif(mapped, draw):
    exif = Image.Exif()
    exif[315] = "Jane Doe"
    Image.fromarray(draw(32, 40, 3, dtype="u1")).save("a.png", exif=exif)
    mapped("a.png", "map.tif")
    with tifffile.TiffFile("map.tif") as file:
        assert (file.imagej_metadata["Labels"], file.pages.first.shape) == (
            ["red", "green", "blue"],
            (32, 40),
        )
    assert b"Doe" not in Path("map.tif").read_bytes()


@pytest.mark.parametrize("suffix", [".tif", ".npy", ".fits", ".nii.gz", ".mrc", ".dcm"])
def test_a_note_comes_back_and_is_not_passed_on(copy, draw, rng, suffix):
    scan("a.dcm", draw(32, 40))
    note = json.dumps(rng.normal(size=5000).tolist())
    with open_image("a.dcm") as raster:
        draft = draft_of([raster.load(0)], raster, Content.STABILISED)
        writing.write(f"b{suffix}", writing.format_for(f"b{suffix}"), draft, "test", note)
    copy(f"b{suffix}", f"c{suffix}")
    assert (note_of(f"b{suffix}"), note_of(f"c{suffix}")) == (note, None)


def test_what_cannot_fit_is_refused_before_the_work(run, draw, monkeypatch):
    np.save("a.npy", draw(100, 100))
    full = shutil.disk_usage(".")._replace(free=10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert "on the disk of" in run("denoise", "a.npy", "b.tif").stderr
    monkeypatch.setattr(room, "memory_limits", lambda: [(10_000, "this machine has")])
    assert "of memory, but this machine has" in run("denoise", "a.npy", "b.tif").stderr
    assert not Path("b.tif").exists()


@pytest.mark.parametrize("target", ["map.tif", "map.ome.tif"])
def test_a_map_has_no_labels(mapped, draw, target):
    stated = {"axes": "CYX", "Labels": ["Doe_1.tif", "Doe_2.tif"]}
    tifffile.imwrite("a.tif", draw(2, 32, 40), imagej=True, metadata=stated)
    mapped("a.tif", target)
    assert not any("Doe".encode(code) in Path(target).read_bytes() for code in ("ascii", "utf-16-le"))


def test_single_planes_of_an_ome_tiff_are_measured_together_and_written_apart(run, copy, mapped, draw):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for name, size in (("A1", 0.2), ("A2", 0.4)):
            file.write(draw(32, 40), metadata={"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size})
    mapped("a.ome.tif", "map.tif")
    with tifffile.TiffFile("map.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("QYX", (2, 32, 40))
    assert "--layer: A1, A2" in run("denoise", "a.ome.tif", "b.ome.tif").stderr
    copy("a.ome.tif", "b.ome.tif", "--layer", "A2")
    found = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]
    assert (found["Name"], found["Pixels"]["PhysicalSizeX"]) == ("A2", 0.4)


@pytest.mark.parametrize("target", ["b.png", "b.webp", "b.tif"])
def test_premultiplied_colours_look_the_same(copy, target):
    pixels = np.full((16, 20, 4), (40, 20, 10, 51), "u1")
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    copy("a.tif", target)
    assert Image.open(target).getpixel((3, 3)) == (200, 100, 50, 51)


@pytest.mark.parametrize("shape", [[64, 80], [5, 32, 40], [50, 70]])
def test_a_stale_description_is_ignored_and_not_passed_on(copy, draw, shape):
    tifffile.imwrite("a.tif", pixels := draw(32, 40), description=json.dumps({"shape": shape}), metadata=None)
    copy("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels)
    assert b'"shape"' not in Path("b.tif").read_bytes()


def test_a_stack_that_is_cut_off_is_not_taken_for_a_crop(run, draw):
    tifffile.imwrite("a.tif", draw(5, 32, 40))
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:6000])
    assert "cut off" in run("estimate", "a.tif").records[0]["error"]


def scaled_geotiff(name, pixels):
    items = '<Item name="SCALE" sample="0" role="scale">0.01</Item>'
    tifffile.imwrite(name, pixels, extratags=[(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")])


def test_a_scale_that_is_left_out_is_named(copy, draw):
    tifffile.imwrite("a.tif", draw(32, 40), imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    scaled_geotiff("geo.tif", draw(32, 40))
    assert not copy("a.tif", "b.tif") + copy("geo.tif", "c.tif")
    for pair in (("a.tif", "b.ome.tif"), ("geo.tif", "b.fits")):
        assert "the scale of the values" in copy(*pair)[0]


def test_the_frames_of_a_dose_are_slices(copy, draw):
    tags = {"Modality": "RTDOSE", "GridFrameOffsetVector": [0, -5, -10], "DoseGridScaling": 1e-3}
    scan("a.dcm", draw(3, 32, 40), 7.0, **tags)
    assert "the scale of the values" in copy("a.dcm", "b.nii")[0]
    assert nibabel.load("b.nii").shape == (40, 32, 3)
    np.testing.assert_allclose(nibabel.load("b.nii").affine @ [4, 2, 2, 1], [-11, -21, -3, 1])


def test_stabilised_values_have_no_unit_until_they_return(run, draw):
    fits.writeto("a.fits", draw(64, 64), fits.Header({"BUNIT": "Jy"}))
    scaled_geotiff("a.tif", draw(64, 64))
    for suffix in ("fits", "tif"):
        run("stabilize", f"a.{suffix}", f"b.{suffix}")
        run("stabilize", f"b.{suffix}", f"c.{suffix}", "--inverse")
    assert [fits.getheader(f"{name}.fits").get("BUNIT") for name in "bc"] == [None, "Jy"]
    assert [b'role="scale">0.01' in Path(f"{name}.tif").read_bytes() for name in "bc"] == [False, True]


def test_sidecars_are_named_if_they_hold_more_than_statistics(run, copy, draw):
    tifffile.imwrite("a.tif", draw(32, 40))
    Path("a.tif.aux.xml").write_text('<PAMDataset><MDI key="STATISTICS_MEAN">1</MDI></PAMDataset>')
    assert not copy("a.tif", "b.tif")
    Path("a.tif.aux.xml").write_text("<PAMDataset><NoDataValue>0</NoDataValue></PAMDataset>")
    Path("a.tfw").write_text("30\n0\n0\n-30\n0\n0\n")
    for line in (*copy("a.tif", "b.tif"), run("estimate", "a.tif", "--quick").stderr):
        assert "a.tfw and a.tif.aux.xml leaves out the place on the map, the no-data value" in line


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_an_unchanged_image_keeps_its_palette(copy, rng, suffix):
    image = Image.fromarray(indices := rng.integers(0, 3, (16, 20), "u1"))
    image.putpalette(palette := [9, 9, 200, 0, 90, 0, 9, 9, 200])  # two classes share a colour
    image.save(f"a.{suffix}")
    copy(f"a.{suffix}", f"b.{suffix}")
    copy(f"a.{suffix}", f"c.{suffix}", sigma=5)
    np.testing.assert_array_equal(Image.open(f"b.{suffix}"), indices)
    assert (Image.open(f"b.{suffix}").getpalette()[:9], Image.open(f"c.{suffix}").mode) == (palette, "RGB")


@pytest.mark.parametrize("bands", [2, 4])
def test_what_was_removed_from_an_image_with_alpha_has_none(run, draw, bands):
    Image.fromarray(pixels := draw(32, 40, bands, dtype="u1")).save("a.png")
    assert run("denoise", "a.png", "b.png", "--removed", "r.npy").exit_code == 0
    np.testing.assert_array_equal(np.load("r.npy"), (pixels.astype(int) - Image.open("b.png"))[..., :-1])


def test_openexr_keeps_its_alpha_in_an_array(copy, rng):
    planes = rng.random((4, 32, 40), "f4")
    Path("a.exr").write_bytes(w.exr(**dict(zip("RGBA", planes, strict=True))))
    copy("a.exr", "b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), np.moveaxis(planes, 0, -1))


def test_a_series_of_volumes_becomes_one_file_with_an_axis_of_time(run, draw):
    volumes = draw(2, 20, 24, 16, dtype="f4")
    for kind in ("nii", "mrc"):
        Path(kind).mkdir()
    for number, volume in enumerate(volumes):
        nibabel.save(nibabel.Nifti1Image(volume, AFFINE), f"nii/{number}.nii")
        mrcfile.write(f"mrc/{number}.mrc", volume)
    for kind in ("nii", "mrc"):
        assert run("denoise", kind, f"b.{kind}", "--series", "--strength", 0, "-j", 1).exit_code == 0
    np.testing.assert_allclose(nibabel.load("b.nii").get_fdata(), np.moveaxis(volumes, 0, -1), atol=1e-3)
    np.testing.assert_allclose(nibabel.load("b.nii").affine, AFFINE)
    np.testing.assert_allclose(mrcfile.read("b.mrc"), volumes, atol=1e-3)


def test_each_file_of_a_series_keeps_its_own_mask(run, draw):
    Path("in").mkdir()
    masks = np.array([np.tri(32, 40, k, dtype=bool) for k in (10, 20)])
    for number, is_known in enumerate(masks):
        with tifffile.TiffWriter(f"in/{number}.tif") as file:
            file.write(draw(32, 40), metadata=None)
            file.write(is_known, photometric="mask", subfiletype=4, metadata=None)
    assert run("denoise", "in", "b.tif", "--series", "-j", 1).exit_code == 0
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.asarray() != int(file.pages.first.tags.valueof(42113)), masks)


def test_holes_keep_their_value_where_white_is_zero(copy, draw):
    pixels = draw(32, 40, dtype="u1")
    pixels[:8] = 7
    tifffile.imwrite("a.tif", pixels, photometric="miniswhite", extratags=[(42113, "s", 0, "7")])
    copy("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), pixels)


def test_a_header_need_not_be_in_plain_ascii(copy, draw):
    tifffile.imwrite("geo.tif", draw(32, 40), extratags=[*GEO, (34737, "s", 0, name := b"R\xe9seau|")])
    stated = "ImageJ=1.54\nunit=\N{MICRO SIGN}m\n".encode()
    tifffile.imwrite("cell.tif", draw(32, 40), description=stated, metadata=None, resolution=(2, 2))
    fits.writeto("sky.fits", draw(32, 40), fits.Header({"OBJECT": "M_1", "EXPTIME": 3}))
    Path("sky.fits").write_bytes(Path("sky.fits").read_bytes().replace(b"M_1", b"M\t1"))
    for source in ("geo.tif", "cell.tif", "sky.fits"):
        copy(source, "out/")
    assert name in Path("out/geo.tif").read_bytes() and fits.getheader("out/sky.fits")["EXPTIME"] == 3
    assert "unit=\\u00B5m" in tifffile.tiffcomment("out/cell.tif")


def test_mrc_takes_double_precision_only_if_single_holds_the_noise(run, copy, draw):
    np.save("a.npy", pixels := draw(32, 40, 1, dtype="f8"))
    copy("a.npy", "b.mrc")
    np.testing.assert_allclose(mrcfile.read("b.mrc").ravel(), pixels.ravel(), rtol=1e-6)
    np.save("a.npy", pixels + 1e9)
    assert "too fine for single precision" in run("add-noise", "a.npy", "c.mrc", "--sigma", 1).stderr


def test_no_file_is_written_that_would_be_misread(run, draw):
    scan("a.dcm", draw(32, 40), Modality="RTDOSE", DoseGridScaling=1e-3)
    assert "a dose as floats" in run("add-noise", "a.dcm", "b.dcm", "--sigma", 1, "--float").stderr
    assert "Cannot write .jls" in run("add-noise", "a.dcm", "b.jls", "--sigma", 1).stderr
