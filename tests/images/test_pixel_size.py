"""The size of a pixel, from each format that states it."""

import io

import mrcfile
import nibabel
import numpy as np
import pytest
import writers as w
from astropy.io import fits
from PIL import Image

from noiseest.images.reading import open_image

PIXELS = np.zeros((16, 24), "u1")


def nifti(unit, steps=(0.25, 0.5)):
    image = nibabel.Nifti1Image(PIXELS, np.diag([*steps, 1, 1]))
    image.header.set_xyzt_units(unit)
    return image.to_bytes()


def mrc(steps):
    return w.through_path(lambda path: mrcfile.write(path, PIXELS, voxel_size=steps))


def photograph():
    tags = Image.Exif()
    tags.get_ifd(34665)[33434] = 0.01  # the exposure time
    return w.pillow(PIXELS, "JPEG", dpi=(300, 300), exif=tags)


GEOGRAPHY = [(33550, "d", 3, (30, 20, 0)), (34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3076, 0, 1, 9001))]
STATED = {
    "dicom": (lambda: w.dicom(PIXELS, PixelSpacing=[0.25, 0.5]), (0.25, 0.5)),
    "radiograph": (lambda: w.dicom(PIXELS, ImagerPixelSpacing=[0.1, 0.2]), (0.1, 0.2)),
    "nifti": (lambda: nifti("micron"), (0.25e-3, 0.5e-3)),
    "mrc": (lambda: mrc((2, 3, 4)), (3e-7, 2e-7)),
    "fits": (
        lambda: w.fits_file(fits.PrimaryHDU(PIXELS, fits.Header({"XPIXSZ": 9, "YPIXSZ": 4}))),
        (4e-3, 9e-3),
    ),
    "imagej": (
        lambda: w.tiff(PIXELS, imagej=True, resolution=(2, 4), metadata={"unit": "um"}),
        (0.25e-3, 0.5e-3),
    ),
    "tiff": (lambda: w.tiff(PIXELS, resolution=(20, 40), resolutionunit="centimeter"), (0.25, 0.5)),
    "geotiff": (lambda: w.tiff(PIXELS, extratags=GEOGRAPHY), (20e3, 30e3)),
    **{
        kind: (lambda kind=kind: w.pillow(PIXELS, kind, dpi=(254, 508)), (0.05, 0.1))
        for kind in ("PNG", "JPEG", "BMP")
    },
    "default nifti": (lambda: nifti("unknown", (1, 1)), None),
    "default mrc": (lambda: mrc(0), None),
    "default tiff": (lambda: w.tiff(PIXELS), None),
    "default imagej": (lambda: w.tiff(PIXELS, imagej=True), None),
    **{
        f"72 dpi {kind}": (lambda kind=kind: w.pillow(PIXELS, kind, dpi=(72, 72)), None)
        for kind in ("PNG", "TIFF")
    },
    "photograph": (photograph, None),
}


@pytest.mark.parametrize("form", STATED)
def test_height_and_width_in_millimetres(form):
    write, size = STATED[form]
    with open_image(write()) as raster:
        assert raster.pixel_size == (size and pytest.approx(size))


def test_it_turns_with_the_image():
    tags, buffer = Image.Exif(), io.BytesIO()
    tags[274] = 6
    Image.fromarray(PIXELS).save(buffer, "PNG", dpi=(254, 508), exif=tags)
    with open_image(buffer.getvalue()) as raster:
        assert (raster.shape, raster.pixel_size) == ((24, 16), (0.1, 0.05))
