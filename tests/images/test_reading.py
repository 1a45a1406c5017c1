import struct
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pydicom
import pytest
import writers as w
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from pydicom import examples

from noiseest import NoiseEstError, ReadError, estimate
from noiseest.estimation.pipeline import estimate_raster
from noiseest.images.reading import open_image
from noiseest.planes import planes_of
from noiseest.settings import Settings


def planes(source, **options):
    with open_image(source, options.get("channel_axis")) as raster:
        return {plane.name: plane for plane in planes_of(raster, Settings(**options))}


def measure(source, **options):
    with open_image(source) as raster:
        return estimate_raster(raster, Settings(**options))


@cache
def sigma_of(values, shape):
    return estimate(np.frombuffer(values, "uint8").reshape(shape)).sigma


@pytest.mark.parametrize("form", w.LOSSLESS)
def test_the_same_pixels_give_the_same_sigma(noisy, form, tmp_path):
    path = tmp_path / "é a.JPG"  # the name must not matter
    path.write_bytes(w.LOSSLESS[form](noisy))
    for source in (str(path), path.read_bytes()):
        (plane,) = planes(source).values()
        np.testing.assert_array_equal(plane.pixels, noisy)
    result, expected = measure(str(path)), sigma_of(noisy.tobytes(), noisy.shape)
    assert (result.sigma, result.warnings) == (pytest.approx(expected, rel=1e-6), ())


@pytest.mark.parametrize("form", ["jpeg", "webp lossy", "tiff jpeg"])
def test_lossy_files_are_flagged(noisy, form):
    assert "lossy_format" in [warning.code for warning in measure(w.OTHERS[form](noisy)).warnings]


@pytest.mark.parametrize("depth", [1, 2, 4, 16])
def test_png_keeps_its_own_units(rng, depth):
    pixels = rng.integers(0, 2**depth, (9, 11))
    np.testing.assert_array_equal(
        planes(w.pypng(pixels, greyscale=True, bitdepth=depth))["gray"].pixels, pixels
    )


def test_sixteen_bit_colour_keeps_all_bits(rng):
    pixels = rng.integers(0, 2**16, (9, 11, 3))
    found = planes(w.pypng(pixels, greyscale=False, bitdepth=16))
    np.testing.assert_array_equal(
        np.dstack([found[name].pixels for name in ("red", "green", "blue")]), pixels
    )


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP"])
def test_transparent_pixels_are_left_out(noisy, kind):
    pixels = w.rgb(noisy, 200)
    pixels[:, :50, 3] = 0
    found = planes(w.pillow(pixels, kind, lossless=True, exact=True))
    assert list(found) == ["gray"]
    np.testing.assert_array_equal(found["gray"].usable, pixels[..., 3] > 0)


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("kind", ["tiff", "npy", "fits", "dicom", "pgm", "GIF", "PNG"])
def test_a_stack_is_not_colour(noisy, count, kind):
    stack = np.stack([noisy + index for index in range(count)])
    more = [Image.fromarray(frame) for frame in stack[1:]]
    data = {
        "tiff": lambda: w.tiff(stack, photometric="minisblack"),
        "npy": lambda: w.LOSSLESS["npy"](stack),
        "fits": lambda: w.fits_file(fits.PrimaryHDU(stack)),
        "dicom": lambda: w.dicom(stack),
        "pgm": lambda: b"".join(w.netpbm(5, frame, 255) for frame in stack),
    }.get(kind, lambda: w.pillow(stack[0], kind, save_all=True, append_images=more))()
    found = planes(data)
    assert list(found) == [f"frame {index}" for index in range(count)]
    np.testing.assert_array_equal([plane.pixels for plane in found.values()], stack)
    assert list(planes(data, frame=2)) == ["frame 2"]


@pytest.mark.parametrize("save", [w.tiff, w.LOSSLESS["npy"]])
def test_bands_last(rng, save):
    cube = rng.integers(0, 99, (40, 50, 7))
    np.testing.assert_array_equal(planes(save(cube))["band 5"].pixels, cube[..., 5])
    np.testing.assert_array_equal(planes(save(cube), channel_axis=0, frame=5)["band 5"].pixels, cube[5])


@pytest.mark.parametrize("kind", ["TIFF", "JPEG"])
def test_cmyk_is_four_inks(rng, kind):
    image = Image.frombytes("CMYK", (16, 16), rng.bytes(1024))
    found = planes(w.saved(lambda file: image.save(file, kind)))
    assert list(found) == ["cyan", "magenta", "yellow", "black"]
    assert all(plane.usable is None for plane in found.values())


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
def test_roi_is_in_the_orientation_that_viewers_show(noisy, tmp_path, kind, orientation):
    tags = Image.Exif()
    tags[274] = orientation
    data = w.pillow(noisy, kind, exif=tags, lossless=True)
    (tmp_path / "a").write_bytes(data)
    with Image.open(tmp_path / "a") as image:
        stored = Image.fromarray(noisy) if kind == "TIFF" else image.convert("L")
    stored.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(stored))
    np.testing.assert_array_equal(planes(data, roi=(5, 9, 30, 20))["gray"].pixels, shown[9:29, 5:35])


def test_fits_scaling_and_blank(noisy):
    hdu = fits.PrimaryHDU(noisy.astype("i2"))
    hdu.header.update(BSCALE=0.001, BZERO=1e6, BLANK=120)
    plane = planes(w.fits_file(hdu))["gray"]
    np.testing.assert_array_equal(plane.pixels, noisy * 0.001 + 1e6)
    np.testing.assert_array_equal(plane.usable, noisy != 120)


def test_dicom_padding(noisy):
    data = pydicom.dcmread(pydicom.filebase.DicomBytesIO(w.dicom(noisy)))
    data.add_new("PixelPaddingValue", "US", 120)
    np.testing.assert_array_equal(planes(w.saved(data.save_as))["gray"].usable, noisy != 120)


def test_a_real_ct_slice_is_in_hounsfield_units():
    plane = planes(str(examples.get_path("ct")))["gray"]
    np.testing.assert_array_equal(plane.pixels, examples.ct.pixel_array - 1024)


def test_raw_gives_four_planes_between_black_and_white(rng):
    sigma, level = np.tile([[10, 20], [30, 40]], (128, 128)), np.tile([[900, 900], [900, 3980]], (128, 128))
    mosaic = rng.normal(level, sigma).round().clip(0, 4000)
    data = w.dng(mosaic, black=256, white=4000)
    np.testing.assert_array_equal(planes(data)["red"].pixels, mosaic[::2, 1::2] - 256)
    channels = measure(data).channels
    assert [channel.name for channel in channels] == ["green 1", "red", "blue", "green 2"]
    assert [channel.sigma for channel in channels] == pytest.approx([10, 20, 30, 40], rel=0.03)
    assert channels[3].clipped_fraction == pytest.approx(np.mean(mosaic[1::2, 1::2] == 4000))


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("fits unsigned", "astropy.io.fits", "fits"),
        ("dicom", "pydicom", "dicom"),
        ("dng", "rawpy", "raw"),
        ("nifti", "nibabel", "nifti"),
        ("mrc", "mrcfile.dtypes", "mrc"),
        ("heic", "pillow_heif", "heic"),
        ("exr", "OpenEXR", "exr"),
    ],
)
def test_a_missing_extra_is_named(noisy, monkeypatch, form, module, extra):
    data = (w.LOSSLESS | w.OTHERS)[form](noisy)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(NoiseEstError, match=rf"noiseest\[{extra}\]"):
        planes(data)


@pytest.mark.parametrize("form", w.LOSSLESS | w.OTHERS)
def test_the_pixel_limit(noisy, form):
    data = (w.LOSSLESS | w.OTHERS)[form](noisy)
    with pytest.raises(ReadError, match="max_pixels="), open_image(data, max_pixels=noisy.size - 1):
        pass
    with open_image(data, max_pixels=noisy.size) as raster:
        assert raster.load(0).pixels.shape[:2] == noisy.shape


def test_the_refusal_needs_only_the_header():
    with pytest.raises(ReadError, match="10,000,000,000 pixels"):
        planes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">IIBB", 100_000, 100_000, 8, 0))


def test_pillows_own_limit_is_lifted_and_restored(noisy, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert planes(w.LOSSLESS["bmp"](noisy))["gray"].pixels.shape == noisy.shape
    assert Image.MAX_IMAGE_PIXELS == 10


def test_npy_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    with pytest.raises(ReadError, match="never unpickled"):
        planes(w.LOSSLESS["npy"](np.array([[Trap()]])))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", ["http://127.0.0.1:9/a.png", "imageio:camera.png", "<screen>"])
def test_a_name_is_only_ever_a_path(name):
    with pytest.raises(ReadError, match="does not exist"):
        planes(name)


@pytest.mark.parametrize("form", w.LOSSLESS | w.OTHERS)
def test_half_a_file_is_an_error(noisy, form):
    data = (w.LOSSLESS | w.OTHERS)[form](noisy)
    with pytest.raises(ReadError, match="cut off"):
        planes(data[: len(data) // 2])


@pytest.mark.parametrize("form", w.LOSSLESS | w.OTHERS)
def test_damage_gives_a_result_or_a_named_error(noisy, form):
    whole = (w.LOSSLESS | w.OTHERS)[form](noisy[:32, :32])
    places = st.integers(0, min(300, len(whole) - 1)) | st.integers(0, len(whole) - 1)

    @settings(max_examples=20)
    @given(st.dictionaries(places, st.integers(0, 255), max_size=4), st.none() | places)
    def check(changes, end):
        data = bytearray(whole)
        for place, value in changes.items():
            data[place] = value
        try:
            result = measure(bytes(data[:end]))
        except NoiseEstError as error:
            assert len(str(error)) > 20
        else:
            assert 0 < result.sigma < np.inf

    check()
