"""Encoding frames as an image file, in a format that can hold all of them."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
import numpy as np
import tifffile

from noiseest.arrays import Array
from noiseest.errors import WriteError
from noiseest.extras import require
from noiseest.raster import CMYK, GRAY, MAX_COLOURS, RGB, Frame, Raster


def interleaved(frame: Frame) -> Array:
    pixels = frame.pixels if frame.alpha is None else np.dstack([frame.pixels, frame.alpha])
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def stacked(frames: Sequence[Frame], source: Raster) -> Array:
    """Return the frames as one array, in the source's own layout where it has one."""
    pages = [interleaved(frame) for frame in frames]
    if len({page.shape for page in pages}) > 1:
        raise WriteError("The frames differ in size or channels, so they make no array. Write a .tif file.")
    return source.layout.restore(np.stack([np.atleast_3d(page) for page in pages]))


def png(frames: Sequence[Frame], source: Raster) -> bytes:
    return bytes(imagecodecs.png_encode(interleaved(frames[0])))


def pnm(frames: Sequence[Frame], source: Raster) -> bytes:
    parts = []
    for pixels in map(interleaved, frames):
        top = int(source.limits[1]) if source.limits else np.iinfo(pixels.dtype).max
        parts.append(f"P{3 + pixels.ndim}\n{pixels.shape[1]} {pixels.shape[0]}\n{top}\n".encode())
        parts.append(pixels.astype("u1" if top < 256 else ">u2").tobytes())
    return b"".join(parts)


def tiff(frames: Sequence[Frame], source: Raster) -> bytes:
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, bigtiff=sum(frame.pixels.nbytes for frame in frames) > 2**31) as file:
        for frame in frames:
            pixels = interleaved(frame)
            colours = {RGB: "rgb", CMYK: "separated"}.get(frame.names, "minisblack")
            extra = ["unspecified"] * (len(frame.names) - 1 if colours == "minisblack" else 0)
            extra += ["unassalpha"] * (frame.alpha is not None)
            layout = "contig" if pixels.ndim == 3 else None
            file.write(
                pixels, photometric=colours, planarconfig=layout, extrasamples=extra or None, metadata=None
            )
    return buffer.getvalue()


def npy(frames: Sequence[Frame], source: Raster) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, stacked(frames, source), allow_pickle=False)
    return buffer.getvalue()


def fits(frames: Sequence[Frame], source: Raster) -> bytes:
    buffer = io.BytesIO()
    require("astropy.io.fits", "fits", "A FITS file").writeto(buffer, stacked(frames, source))
    return buffer.getvalue()


def through_imageio(extension: str, frames: Sequence[Frame], source: Raster, **options: Any) -> bytes:
    pixels = (
        interleaved(frames[0]) if len(frames) == 1 else np.stack([interleaved(frame) for frame in frames])
    )
    mode = "CMYK" if frames[0].names == CMYK else None
    return iio.imwrite(
        "<bytes>",
        pixels,
        plugin="pillow",
        extension=extension,
        mode=mode,
        is_batch=len(frames) > 1,
        **options,
    )


@dataclass(frozen=True)
class Encoder:
    """A format, and what it can hold. Empty `dtypes` or `colours` allow any."""

    name: str
    extensions: tuple[str, ...]
    encode: Callable[[Sequence[Frame], Raster], bytes]
    dtypes: tuple[str, ...] = ()
    colours: tuple[tuple[str, ...], ...] = ()
    alpha: bool = True
    frames: bool = True

    def cannot_hold(self, frames: Sequence[Frame]) -> str | None:
        """Name what would be lost."""
        if len(frames) > 1 and not self.frames:
            return f"{len(frames)} frames"
        for frame in frames:
            if self.dtypes and frame.pixels.dtype.name not in self.dtypes:
                return f"{frame.pixels.dtype.name} pixels"
            if self.colours and frame.names not in self.colours:
                return f"{len(frame.names)} channel(s) of this kind"
            if frame.alpha is not None and not self.alpha:
                return "alpha"
        return None

    def loses(self, frames: Sequence[Frame]) -> bool:
        return self.name == "JPEG" or (self.name == "GIF" and any(frame.names != GRAY for frame in frames))


BYTE, WORD, PLAIN = ("uint8",), ("uint8", "uint16"), (GRAY, RGB)
ENCODERS = (
    Encoder("PNG", (".png",), png, WORD, PLAIN, frames=False),
    Encoder("TIFF", (".tif", ".tiff"), tiff),
    Encoder("NPY", (".npy",), npy),
    Encoder("PNM", (".pgm", ".ppm", ".pnm"), pnm, WORD, PLAIN, alpha=False),
    Encoder("FITS", (".fits", ".fit"), fits, colours=(GRAY,), alpha=False),
    Encoder("BMP", (".bmp",), partial(through_imageio, ".bmp"), BYTE, PLAIN, False, False),
    Encoder("WebP", (".webp",), partial(through_imageio, ".webp", lossless=True, exact=True), BYTE, PLAIN),
    Encoder("GIF", (".gif",), partial(through_imageio, ".gif"), BYTE, PLAIN, alpha=False),
    Encoder(
        "JPEG",
        (".jpg", ".jpeg"),
        partial(through_imageio, ".jpg", quality=95),
        BYTE,
        (*PLAIN, CMYK),
        False,
        False,
    ),
)


def encoder_for(path: Path) -> Encoder | None:
    """Return the format that a path's extension names, or None if it has no extension."""
    for encoder in ENCODERS:
        if path.suffix.lower() in encoder.extensions:
            return encoder
    if path.suffix:
        known = ", ".join(encoder.extensions[0] for encoder in ENCODERS)
        raise WriteError(f"Cannot write {path.suffix} files. Use one of {known}.")
    return None


def fitting_encoder(frames: Sequence[Frame], source: Raster) -> Encoder:
    """Return the source's own format if it loses nothing, else PNG, else TIFF."""
    own = [encoder for encoder in ENCODERS if encoder.name == source.format and not encoder.loses(frames)]
    return next(encoder for encoder in (*own, *ENCODERS) if not encoder.cannot_hold(frames))


def encode(encoder: Encoder, frames: Sequence[Frame], source: Raster) -> bytes:
    if lost := encoder.cannot_hold(frames):
        raise WriteError(f"{encoder.name} cannot hold {lost}. Write a .tif file, which can.")
    try:
        return encoder.encode(frames, source)
    except (ValueError, OSError, KeyError, RuntimeError) as error:
        raise WriteError(f"{encoder.name} cannot hold this image ({error}). Write a .tif file.") from None


def encode_array(array: Array, path: Path) -> bytes:
    """Return an array as the NPY, FITS or TIFF file that the path names, with its axes as they are."""
    buffer = io.BytesIO()
    if path.suffix.lower() == ".npy":
        np.save(buffer, array, allow_pickle=False)
    elif path.suffix.lower() in (".fits", ".fit"):
        require("astropy.io.fits", "fits", "A FITS file").writeto(buffer, array)
    else:
        bands = array.ndim > 2 and array.shape[-1] <= MAX_COLOURS
        tifffile.imwrite(buffer, array, photometric="minisblack", planarconfig="contig" if bands else None)
    return buffer.getvalue()
