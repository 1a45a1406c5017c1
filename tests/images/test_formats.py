"""What a file states about itself, and the history of its pixels."""

import gzip
import io

import imagecodecs
import nibabel
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
import writers as w
from astropy.io import fits
from PIL import Image
from pydicom.fileset import FileSet

from noiseest import InputError, ReadError, estimate
from noiseest.images.reading import open_image


def frames(data, **options):
    with open_image(data, **options) as raster:
        return [raster.load(index) for index in range(raster.count)]


def pixels_of(data, **options):
    return np.squeeze([frame.pixels for frame in frames(data, **options)])


def pages(*parts):
    def write(file):
        with tifffile.TiffWriter(file) as writer:
            for pixels, options in parts:
                writer.write(pixels, metadata=None, **options)

    return w.saved(write)


def quantised(x, level):
    return w.fits_file(fits.PrimaryHDU(), fits.CompImageHDU(x + np.float32(0.3), quantize_level=level))


LOSSY = {
    "jpeg 2000": lambda x: imagecodecs.jpeg2k_encode(x, level=35, reversible=False),
    "jpeg 2000 reversible but cut": lambda x: w.pillow(x, "JPEG2000", quality_layers=[6]),
    "jpeg xl": lambda x: imagecodecs.jpegxl_encode(w.rgb(x, 255), distance=1, effort=1),
    "jpeg xl from jpeg": lambda x: imagecodecs.jpegxl_encode_jpeg(w.pillow(x, "JPEG")),
    "jpeg-ls": lambda x: imagecodecs.jpegls_encode(x, level=3),
    "avif": lambda x: imagecodecs.avif_encode(w.rgb(x), level=60, speed=10),
    "heic": lambda x: w.heic(x, quality=30),
    "exr": lambda x: w.exr("B44", Y=x.astype("f2")),
    "tiff jpeg 2000": lambda x: w.tiff(
        x, compression="jpeg2000", compressionargs={"level": 35, "reversible": False}
    ),
    "tiff lerc": lambda x: w.tiff(x, compression="lerc", compressionargs={"level": 4}),
    "dicom jpeg": lambda x: w.encapsulated(x, 50, [w.pillow(x, "JPEG")]),
    "dicom jpeg 2000": lambda x: w.encapsulated(
        x, 91, [imagecodecs.jpeg2k_encode(x, level=35, reversible=False)]
    ),
    "fits": lambda x: quantised(x, 0.7),
}


@pytest.mark.parametrize("form", LOSSY)
def test_lossy_history_is_named(noisy, form):
    with open_image(bytes(LOSSY[form](noisy))) as raster:
        assert raster.lossy
        assert not np.array_equal(raster.load(0).pixels[..., 0], noisy)


def test_fine_quantisation_is_no_loss(noisy):
    with open_image(quantised(noisy, 16)) as raster:
        assert not raster.lossy


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("jpeg2k", {}),
        ("jpegxl", {"lossless": True, "effort": 1}),
        ("avif", {"bitspersample": 12, "speed": 10}),
        ("jpeg8", {"bitspersample": 12}),
    ],
)
def test_deep_colour_is_that_of_the_formats_library(rng, codec, options):
    data = bytes(getattr(imagecodecs, f"{codec}_encode")(rng.integers(0, 4096, (24, 40, 3), "u2"), **options))
    np.testing.assert_array_equal(pixels_of(data), getattr(imagecodecs, f"{codec}_decode")(data))
    assert pixels_of(data).max() > 3000


def test_heic_keeps_ten_bits(rng):
    data = w.heic(rng.integers(0, 2**16, (64, 64, 3), "u2"), "RGB;16", quality=-1)
    wide = np.asarray(pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False))
    np.testing.assert_array_equal(pixels_of(data), wide >> 6)


def test_exr_colours_alpha_and_layers(rng):
    planes = {name: rng.random((20, 30), "f4") for name in ("R", "G", "B", "A", "Z", "albedo.Y")}
    data = w.exr(**planes)
    (frame,) = frames(data)
    np.testing.assert_array_equal(
        np.dstack([frame.pixels, frame.alpha]), np.dstack([planes[c] for c in "RGBA"])
    )
    np.testing.assert_array_equal(pixels_of(data, layer="albedo"), planes["albedo.Y"])


def test_nifti_slices_are_nibabels(rng):
    data = w.nifti(rng.integers(-99, 99, (20, 12, 30, 2), "i2"), 0.25, 7)
    theirs = nibabel.Nifti1Image.from_bytes(data).get_fdata()
    np.testing.assert_array_equal(
        pixels_of(gzip.compress(data)), theirs.transpose(3, 2, 0, 1).reshape(60, 20, 12)
    )


def test_an_mrc_volume_is_cut_along_z(rng):
    volume = rng.random((30, 28, 9), "f4")
    np.testing.assert_array_equal(pixels_of(w.mrc(volume)), volume)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (70, lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=16)),
        (80, imagecodecs.jpegls_encode),
    ],
)
def test_signed_dicom_frames(rng, syntax, encode):
    stack = rng.integers(-1000, 1000, (3, 16, 24), "i2")
    np.testing.assert_array_equal(
        pixels_of(w.encapsulated(stack, syntax, map(encode, stack.view("u2")))), stack
    )


def test_a_disc_gives_its_images(run, noisy):
    disc = FileSet()
    tags = dict.fromkeys(["PatientID", "PatientName", "StudyID", "SeriesNumber", "InstanceNumber"], "1")
    tags |= {
        "StudyDate": "20200101",
        "StudyTime": "1200",
        "Modality": "OT",
        "StudyInstanceUID": "1.2",
        "SeriesInstanceUID": "1.3",
    }
    disc.add(pydicom.dcmread(io.BytesIO(w.dicom(noisy, **tags))))
    disc.write("disc")
    for arguments in (["disc"], ["disc", "-r"], ["disc/DICOMDIR"]):
        (record,) = run("estimate", *arguments).records
        assert record["sigma"] == estimate(noisy).sigma


def test_fits_science_and_layers(noisy):
    names = ["IMAGE", "VARIANCE", "D2IMARR", "CCD1_WEIGHT", "VAR_POISSON", "CONTINUUM"]
    data = w.fits_file(
        fits.PrimaryHDU(), *(fits.ImageHDU(noisy + i, name=name) for i, name in enumerate(names))
    )
    np.testing.assert_array_equal(pixels_of(data), [noisy, noisy + 5])
    np.testing.assert_array_equal(pixels_of(data, layer="variance"), noisy + 1)
    with pytest.raises(ReadError, match="one of: IMAGE, VARIANCE"):
        frames(data, layer="SCI")


def test_an_npz_of_several_images_asks_which(noisy):
    data = w.saved(lambda file: np.savez(file, dark=noisy, flat=noisy + 1))
    np.testing.assert_array_equal(pixels_of(data, layer="flat"), noisy + 1)
    with pytest.raises(ReadError, match=r"layer=.*dark.*flat"):
        frames(data)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"ome": True},
        {"volumetric": True, "tile": (16, 16, 16)},
    ],
)
def test_many_narrow_pages_are_frames(rng, options):
    stack = rng.integers(0, 999, (90, 48, 20), "u2")
    np.testing.assert_array_equal(pixels_of(w.tiff(stack, **options)), stack)


def test_stated_axes_are_followed(rng):
    cube = rng.integers(0, 999, (20, 24, 22), "u2")
    np.testing.assert_array_equal(pixels_of(w.tiff(cube, metadata={"axes": "YXC"})), cube)
    np.testing.assert_array_equal(pixels_of(w.tiff(cube, metadata={"axes": "XYZ"})), cube.T)


def test_bands_saved_without_axes_stay_bands(rng):
    cube = rng.normal(rng.uniform(0, 99, 12), 1, (40, 50, 12))
    assert frames(w.tiff(cube))[0].pixels.shape == cube.shape


def test_pages_keep_their_order_and_only_flagged_ones_are_previews(noisy):
    parts = [(noisy, {}), (noisy[::2, ::2], {}), (noisy[::4, ::4], {"subfiletype": 1}), (noisy + 1, {})]
    found = frames(pages(*parts))
    assert [frame.pixels[..., 0].tolist() for frame in found] == [parts[i][0].tolist() for i in (0, 1, 3)]


def test_a_mask_page(noisy):
    (frame,) = frames(pages((noisy, {}), (noisy > 115, {"photometric": "mask", "subfiletype": 4})))
    np.testing.assert_array_equal(frame.pixels.mask[..., 0], noisy <= 115)


@pytest.mark.parametrize(
    ("dtype", "value", "text"),
    [
        ("u1", 255, "255"),
        ("i2", -32768, "-32768.0"),
        ("u8", 2**64 - 1, str(2**64 - 1)),
        ("f4", -3.4028235e38, "-3.40282346638528860e+38"),
        ("u1", None, "-9999"),
    ],
)
def test_nodata_of_every_type(noisy, dtype, value, text):
    pixels = noisy.astype(dtype)
    pixels[5, :9] = value or 0
    (frame,) = frames(w.tiff(pixels, extratags=[(42113, "s", 0, text)]))
    assert np.ma.count_masked(frame.pixels) == (9 if value else 0)


def test_lab_is_signed_and_ycbcr_is_not_rgb(rng):
    lab = rng.integers(-20, 20, (16, 16, 3), "i1") + np.array([50, 0, 0], "i1")
    (frame,) = frames(w.tiff(lab.view("u1"), photometric="cielab"))
    assert (frame.names[0], frame.pixels.tolist()) == ("L*", lab.tolist())
    assert frames(w.saved(lambda file: Image.new("YCbCr", (9, 9)).save(file, "TIFF")))[0].names[0] == "luma"


def test_in_a_file_only_a_stated_band_is_alpha(noisy):
    pixels = w.rgb(noisy, 255)
    assert frames(w.tiff(pixels, photometric="rgb", extrasamples=["unspecified"]))[0].alpha is None
    assert frames(w.tiff(pixels, photometric="rgb", extrasamples=["unassalpha"]))[0].alpha is not None


def test_a_bare_arrays_fourth_band(rng):
    image = rng.normal(100, 5, (128, 128, 4)).round()
    image[16:, :, 3] = image[:, 40:, 3] = 0
    assert len(estimate(image).channels) == 4
    image[..., 3] = 0
    assert [channel.error is None for channel in estimate(image).channels] == [True, True, True, False]


def test_a_bomb_is_refused_before_it_is_unpacked():
    with pytest.raises(ReadError, match="max_pixels="):
        frames(gzip.compress(bytes(2**25), 1), max_pixels=1000)


def test_a_folder_names_what_it_cannot_read(run, noisy):
    for name in ("a.czi", "b.heic"):
        with open(name, "w") as file:
            file.write("unknown")
    assert [record["status"] for record in run("estimate", ".").records] == ["error", "error"]


def test_the_library_takes_a_path(run, noisy, tmp_path):
    (tmp_path / "a.jpg").write_bytes(w.pillow(noisy, "JPEG", quality=95))
    assert run("estimate", "a.jpg").records == [{"file": "a.jpg", **estimate(tmp_path / "a.jpg").to_dict()}]
    with pytest.raises(InputError, match="is an array"):
        estimate(noisy, layer="SCI")
