"""Files of every format, written by other code than ours."""

import gzip
import io
from pathlib import Path
from tempfile import TemporaryDirectory

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import OpenEXR
import pillow_heif
import png
import pydicom
import tifffile
from astropy.io import fits
from PIL import Image


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def pillow(pixels, kind, mode=None, **options):
    return saved(lambda file: Image.fromarray(pixels).convert(mode).save(file, kind, **options))


def tiff(pixels, **options):
    return saved(lambda file: tifffile.imwrite(file, pixels, **options))


def pypng(pixels, **options):
    writer = png.Writer(pixels.shape[1], pixels.shape[0], **options)
    return saved(lambda file: writer.write(file, pixels.reshape(len(pixels), -1).tolist()))


def dicom(pixels, **tags):
    data = pydicom.Dataset()
    data.SOPClassUID, data.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, "1.2.3"
    data.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize, generate_instance_uid=False)
    data.update(tags)
    return saved(lambda file: data.save_as(file, enforce_file_format=True))


def item(**tags):
    """A DICOM sequence of one item."""
    data = pydicom.Dataset()
    data.update(tags)
    return [data]


def dng(pixels, black=0, white=4095):
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (1, 0, 2, 1)),  # green, red, blue, green
        (50714, "H", 1, black),
        (50717, "H", 1, white),
    ]
    return tiff(pixels.astype("uint16"), photometric="cfa", extratags=tags, metadata=None, subfiletype=0)


def fits_file(*hdus):
    return saved(fits.HDUList(list(hdus)).writeto)


def rgb(gray, *alpha):
    return np.dstack([gray] * 3 + [np.full_like(gray, value) for value in alpha])


def netpbm(kind, pixels, top):
    body = (
        pixels.astype(">u2" if top > 255 else "u1").tobytes()
        if kind > 3
        else " ".join(map(str, pixels.flat)).encode()
    )
    return f"P{kind}\n# a comment\n{pixels.shape[1]} {pixels.shape[0]}\n{top}\n".encode() + body


def encapsulated(pixels, syntax, frames, **tags):
    data = pydicom.dcmread(io.BytesIO(dicom(pixels, **tags)))
    data.file_meta.TransferSyntaxUID = f"1.2.840.10008.1.2.4.{syntax}"
    data.PixelData = pydicom.encaps.encapsulate([bytes(frame) for frame in frames])
    data["PixelData"].VR = "OB"
    return saved(data.save_as)


def without_preamble(pixels):
    data = pydicom.dcmread(io.BytesIO(dicom(pixels)))
    del data.file_meta
    data.preamble = None
    return saved(
        lambda file: pydicom.dcmwrite(file, data, implicit_vr=True, little_endian=True, force_encoding=True)
    )


def through_path(write):
    with TemporaryDirectory() as folder:
        write(path := f"{folder}/file")
        return Path(path).read_bytes()


def nifti(pixels, slope=1, intercept=0, kind=nibabel.Nifti1Image):
    image = kind(pixels, np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    return image.to_bytes()


def mrc(pixels):
    return through_path(lambda path: mrcfile.write(path, pixels))


def exr(compression="ZIP", **channels):
    header = {"compression": getattr(OpenEXR, f"{compression}_COMPRESSION"), "type": OpenEXR.scanlineimage}
    return through_path(OpenEXR.File(header, channels).write)


def heic(pixels, mode="L", **options):
    image = pillow_heif.from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    return saved(lambda file: image.save(file, **options))


SHUFFLE = np.random.default_rng(0).permutation(256).astype("uint8")
PALETTE = np.argsort(SHUFFLE)

# Each saves 8-bit grey pixels without changing their values.
LOSSLESS = {
    "png": lambda x: pillow(x, "PNG"),
    "png interlaced": lambda x: pypng(x, greyscale=True, interlace=True),
    "png gray alpha": lambda x: pillow(x, "PNG", "LA"),
    "png rgb 16": lambda x: pypng(rgb(x), greyscale=False, bitdepth=16),
    "png rgba 16": lambda x: bytes(imagecodecs.png_encode(rgb(x.astype("uint16"), 65535))),
    "png palette": lambda x: pypng(SHUFFLE[x], palette=[(int(v),) * 3 for v in PALETTE]),
    "bmp": lambda x: pillow(x, "BMP"),
    "bmp rgb": lambda x: pillow(x, "BMP", "RGB"),
    "gif": lambda x: pillow(x, "GIF"),
    "webp": lambda x: pillow(x, "WEBP", lossless=True),
    "pgm": lambda x: netpbm(5, x, 255),
    "pgm 4095": lambda x: netpbm(5, x, 4095),
    "pgm ascii": lambda x: netpbm(2, x, 1000),
    "ppm 1023": lambda x: netpbm(6, rgb(x), 1023),
    "npy": lambda x: saved(lambda file: np.save(file, x)),
    "npy fortran": lambda x: saved(lambda file: np.save(file, np.asfortranarray(x, ">f4"))),
    **{
        f"tiff {t}": lambda x, t=t: tiff(x.astype(t))
        for t in ("u1", "i2", "u4", "i8", "u8", "f2", "f4", "f8")
    },
    "tiff big-endian": lambda x: tiff(x.astype("u2"), byteorder=">"),
    "tiff tiled deflate": lambda x: tiff(x, tile=(16, 16), compression="zlib"),
    "tiff lzw": lambda x: tiff(x.astype("u2"), compression="lzw", predictor=True),
    "tiff planar": lambda x: tiff(np.stack([x] * 3), photometric="rgb", planarconfig="separate"),
    "tiff palette": lambda x: tiff(SHUFFLE[x], colormap=np.stack([257 * PALETTE] * 3).astype("u2")),
    "tiff white is zero": lambda x: tiff(255 - x, photometric="miniswhite"),
    "bigtiff": lambda x: tiff(x, bigtiff=True),
    "fits unsigned": lambda x: fits_file(fits.PrimaryHDU(x.astype("u2"))),
    "fits extension": lambda x: fits_file(
        fits.PrimaryHDU(), fits.ImageHDU(x * 1.0), fits.ImageHDU(x, name="ERR")
    ),
    "fits compressed": lambda x: fits_file(fits.PrimaryHDU(), fits.CompImageHDU(x.astype("i2"))),
    "dicom": lambda x: dicom(x),
    "dicom rescaled": lambda x: dicom(4 * x.astype("u2") + 40, RescaleSlope=0.25, RescaleIntercept=-10),
    "dicom without preamble": without_preamble,
    "dicom jpeg lossless": lambda x: encapsulated(x, 70, [imagecodecs.jpeg8_encode(x, lossless=True)]),
    "dicom jpeg-ls": lambda x: encapsulated(x, 80, [imagecodecs.jpegls_encode(x)]),
    "dicom jpeg 2000": lambda x: encapsulated(x, 90, [imagecodecs.jpeg2k_encode(x, codecformat="j2k")]),
    "jpeg lossless": lambda x: bytes(imagecodecs.jpeg8_encode(x, lossless=True)),
    "jpeg 2000": lambda x: bytes(imagecodecs.jpeg2k_encode(x.astype("u2"))),
    "jpeg xl": lambda x: bytes(imagecodecs.jpegxl_encode(rgb(x, 255), lossless=True, effort=1)),
    "avif": lambda x: bytes(imagecodecs.avif_encode(x, speed=10)),
    "heic": lambda x: heic(x, quality=-1),
    "exr": lambda x: exr(Y=x.astype("f2")),
    "nifti": lambda x: nifti(x),
    "nifti 2 scaled": lambda x: nifti(2 * x.astype("i2") - 8, 0.5, 4, nibabel.Nifti2Image),
    "mrc": lambda x: mrc(x.astype(">i2")),
    "npz": lambda x: saved(lambda file: np.savez_compressed(file, image=x, exposure=[1, 2])),
    "png gz": lambda x: gzip.compress(pillow(x, "PNG")),
    "fits gz": lambda x: gzip.compress(fits_file(fits.PrimaryHDU(x))),
    "tiff jpeg lossless": lambda x: tiff(x, compression="jpeg", compressionargs={"lossless": True}),
    "tiff jpeg 2000": lambda x: tiff(x, compression="jpeg2000"),
    "tiff lerc": lambda x: tiff(x, compression="lerc"),
    "tiff display table": lambda x: tiff(x, imagej=True, colormap=np.stack([257 * PALETTE] * 3).astype("u2")),
}
OTHERS = {
    "jpeg": lambda x: pillow(x, "JPEG", quality=95),
    "webp lossy": lambda x: pillow(x, "WEBP", quality=95),
    "tiff jpeg": lambda x: tiff(x, compression="jpeg"),
    "tiff pages": lambda x: tiff(np.stack([x] * 3), photometric="minisblack"),
    "dng": dng,
}
