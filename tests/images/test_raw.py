"""Raw files that look like ordinary TIFF files, and the kinds of DNG."""

import io
import struct

import numpy as np
import pytest
import tifffile
import writers as w

from noiseest import ReadError
from noiseest.images.reading import open_image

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
    data = w.tiff(pixels, extratags=tags, metadata=None, subfiletype=0, **options)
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
