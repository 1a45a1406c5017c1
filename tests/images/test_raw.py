"""Raw files that look like ordinary TIFF files, the kinds of DNG, and where a sensor saturates."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import writers as w

from noiseest import ReadError, estimate
from noiseest.images.reading import open_image
from noiseest.planes import planes_of
from noiseest.settings import Settings

NIKON = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D810")]
BAYER = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
BLACK, WHITE, ACTIVE_AREA = 50714, 50717, 50829
JPEG_XL = {"compression": "jpegxl", "compressionargs": {"lossless": True, "effort": 1}}


def retagged(data, page=lambda first: first, **tags):
    buffer = io.BytesIO(data)
    with tifffile.TiffFile(buffer) as file:
        for name, value in tags.items():
            page(file.pages.first).tags[name].overwrite(value)
    return buffer.getvalue()


def dng(pixels, *tags, code=1, **options):
    """A mosaic if the pixels have two axes, and else a linear DNG. `code` is DNG's number for the compression."""
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "Acme"), *tags, *BAYER * (pixels.ndim == 2)]
    data = w.tiff(pixels.squeeze(), extratags=tags, metadata=None, subfiletype=0, **options)
    return retagged(data, PhotometricInterpretation=32803 if pixels.ndim == 2 else 34892, Compression=code)


def behind_a_thumbnail(pixels, tags=NIKON):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as file:
        file.write(np.zeros((24, 32, 3), "u1"), subfiletype=1, subifds=1, metadata=None, extratags=tags)
        file.write(pixels, subfiletype=0, metadata=None, rowsperstrip=len(pixels))
    return buffer.getvalue()


def read(data):
    with open_image(data) as raster:
        return raster, raster.load(0).pixels.squeeze()


def test_a_small_nef_is_not_its_thumbnail(rng):
    data = behind_a_thumbnail(rng.integers(0, 256, (64, 80, 3), "u1"))
    tags = {"Compression": 34713, "PhotometricInterpretation": 6, "BitsPerSample": (14, 14, 14)}
    raster, _ = read(retagged(data, lambda first: first.pages[0], **tags))
    assert (raster.format, raster.shape) == ("camera raw", (64, 80, 3))


def test_sensor_data_outside_the_pages(rng):
    """An Imacon back keeps its data and their size in two private tags, beside a preview that has no flag."""
    sensor = rng.integers(0, 4096, (64, 80), "<u2")
    header = (bytes(78) + struct.pack("<6I", 80, 64, 0, 80, 0, 64)).ljust(512, b"\0")
    tags = [(271, "s", 0, "Imacon"), (46275, "B", sensor.nbytes, sensor.tobytes()), (46279, "B", 512, header)]
    np.testing.assert_array_equal(read(w.tiff(np.zeros((24, 32, 3), "u2"), extratags=tags))[1], sensor)


def test_a_preview_alone_is_refused(noisy):
    with pytest.raises(ReadError):
        read(w.tiff(w.rgb(noisy), subfiletype=1, extratags=NIKON, metadata=None))


@pytest.mark.parametrize("tags", [NIKON, []])
def test_a_picture_behind_its_thumbnail(rng, tags):
    picture = rng.integers(0, 256, (64, 80, 3), "u1")
    np.testing.assert_array_equal(read(behind_a_thumbnail(picture, tags))[1], picture)


def test_a_grey_picture_from_a_camera_is_no_mosaic(noisy):
    """LibRaw takes it for one. A drone's multispectral camera writes such files."""
    raster, _ = read(w.tiff(noisy.astype("u2"), extratags=[(271, "s", 0, "DJI")], metadata=None))
    assert (raster.format, raster.mosaic) == ("TIFF", None)


def test_only_a_lossy_dng_is_called_lossy(noisy):
    options = {"compression": "jpeg", "tile": (32, 32)}
    assert read(dng(w.rgb(noisy), code=34892, subsampling=(1, 1), **options))[0].lossy == "JPEG"
    lossless = {"bitspersample": 16, "compressionargs": {"lossless": True}}
    raster, pixels = read(dng(noisy.astype("u2"), code=7, **lossless, **options))
    assert raster.lossy is None and np.array_equal(pixels, noisy)
    options = {"compression": "jpegxl", "compressionargs": {"distance": 1, "effort": 1}}
    assert read(dng(w.rgb(noisy).astype("u2"), code=52546, **options))[0].lossy == "JPEG XL"


def test_a_linear_dng_in_jpeg_xl_reads_as_a_plain_one(rng):
    codes = rng.integers(0, 1024, (48, 64, 3), "u2")
    table = (np.arange(1024) ** 2 // 16).astype("u2")
    tags = (50712, "H", 1024, table), (ACTIVE_AREA, "H", 4, (4, 8, 44, 60))
    raster, pixels = read(dng(codes, *tags, code=52546, **JPEG_XL))
    np.testing.assert_array_equal(pixels, table[codes[4:44, 8:60]])
    assert (raster.lossy, raster.metadata) == (None, {"make": "Acme"})


def test_a_mosaic_in_jpeg_xl_is_interleaved(rng):
    mosaic = rng.integers(200, 4000, (48, 64), "u2")
    fields = np.block([[mosaic[row::2, column::2] for column in (0, 1)] for row in (0, 1)])
    tags = (50975, "H", 1, 2), (52547, "H", 1, 2), (BLACK, "2I", 1, (512, 2)), (WHITE, "H", 1, 4095)
    raster, pixels = read(dng(fields, *tags, code=52546, **JPEG_XL))
    np.testing.assert_array_equal(pixels, mosaic)
    assert (raster.mosaic.colours, raster.mosaic.black, raster.limits[1]) == ("RGGB", (256,) * 4, 4095)


@pytest.mark.parametrize("black", [(100,), (64, 70, 80)])
def test_a_raw_file_without_a_mosaic_is_measured_above_black(rng, black):
    pixels = rng.integers(0, 4000, (48, 64, len(black)), "u2")
    with open_image(dng(pixels, (BLACK, "H", len(black), black))) as raster:
        planes = [plane.pixels for plane in planes_of(raster, Settings())]
    np.testing.assert_array_equal(np.dstack(planes), pixels - np.array(black))


def test_a_linear_dng_is_written_in_its_own_type_and_levels(run, rng):
    pixels = rng.normal(260, 20, (64, 64, 3)).astype("u2")
    Path("a.dng").write_bytes(dng(pixels, (BLACK, "H", 3, (256,) * 3)))
    assert run("denoise", "a.dng", "b.tif").exit_code == 0
    clean = tifffile.imread("b.tif")
    assert (clean.dtype, clean.mean()) == (np.uint16, pytest.approx(pixels.mean(), abs=0.5))
    assert clean.std() < 8


def exposed(rng, electrons):
    return 2048 + 2 * rng.poisson(np.broadcast_to(electrons, (256, 256)))


CEILINGS = {
    "uneven": lambda rng: rng.normal(13300, 8, (256, 256)),
    "by column": lambda rng: rng.normal(13300, 8, 256),
    "by colour": lambda rng: (
        np.tile([[14000, 13300], [13300, 15000]], (128, 128)) + rng.normal(0, 4, (256, 256))
    ),
}


@pytest.mark.parametrize("white", [13000, 13300, 16383])
@pytest.mark.parametrize("kind", CEILINGS)
def test_saturated_pixels_get_one_value_and_the_others_keep_theirs(rng, kind, white):
    light, ceiling = exposed(rng, np.linspace(250, 8000, 256)), CEILINGS[kind](rng).round()
    stored, hot = np.minimum(light, ceiling), rng.random(light.shape) < 3e-4
    pixels = read(w.dng(np.where(hot, 16383, stored), 2048, white))[1]
    for part in (np.s_[row::2, column::2] for row, column in np.ndindex(2, 2)):
        assert np.mean(pixels[part][(light > ceiling)[part]] == pixels[part].max()) > 0.99
    sound = ~hot & (light < np.minimum(ceiling, white) - 100)
    np.testing.assert_array_equal(pixels[sound], light[sound])


@pytest.mark.parametrize("ceiling", [lambda rng: 13300, CEILINGS["uneven"]])
def test_blown_highlights_do_not_lower_the_noise(rng, tmp_path, ceiling):
    electrons = np.linspace(250, 8000, 256)
    pixels = np.minimum(exposed(rng, electrons), ceiling(rng))
    pixels[rng.random(pixels.shape) < 3e-4] = 15000
    (path := tmp_path / "a.dng").write_bytes(w.dng(pixels, 2048, 16383))
    truth = 2 * np.sqrt(electrons[2048 + 2 * electrons < 13300].mean())
    assert estimate(path).std == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize("scene", ["flat", "patch", "sky over grass"])
def test_a_bright_and_quiet_area_is_no_ceiling(rng, scene):
    level = np.full((256, 256), 15000.0)
    if scene == "patch":
        level[100:] = 3000
    elif scene == "sky over grass":
        level += np.linspace(0, -600, 256)[:, None]
        level[128:] = rng.uniform(3000, 12000, (128, 256))
    pixels = rng.normal(level, 20).round()
    np.testing.assert_array_equal(read(w.dng(pixels, 2048, 16383))[1], pixels)


def test_a_mosaic_with_dark_shadows_is_no_mri_magnitude(tmp_path):
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:256, :256]
    light = 8.9 * (x + 0.2 * y + 5) * np.tile([[0.6, 1], [1, 0.7]], (128, 128))
    pixels = (256 + 2 * rng.normal(rng.poisson(light), 2)).round().clip(0, 4095).astype("u2")
    (tmp_path / "a.dng").write_bytes(dng(pixels, (BLACK, "H", 1, 256), (WHITE, "H", 1, 4095)))
    result = estimate(tmp_path / "a.dng", curve=True)
    assert "magnitude" not in [warning.code for warning in result.warnings]
    assert [channel.curve.gain for channel in result.channels] == pytest.approx([2] * 4, rel=0.1)
