"""What counts as an array of numbers, as a usable pixel and as a seed."""

import math
import os
import zlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from noiseest.errors import InputError

Array = NDArray[Any]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
# A strip of an image has about so many values, and at least so many rows.
STRIP_VALUES, LEAST_ROWS = 2**19, 64


def real_array(name: str, values: ArrayLike, kinds: str = "buif") -> Array:
    """Return the values as an array of real numbers, without a copy. A masked array keeps its mask."""
    if isinstance(values, str | os.PathLike):
        raise InputError(f"{name} must be an array here, not a path. Read the file first.")
    try:
        array = np.asanyarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in kinds:
        raise InputError(
            f"{name} must hold {'numbers' if 'c' in kinds else 'real numbers'}, not {array.dtype}."
        )
    return array if hasattr(array, "mask") else np.asarray(array)


def number_array(name: str, values: ArrayLike) -> Array:
    """Return the values as an array of real or complex numbers, without a copy."""
    return real_array(name, values, "buifc")


def usable_pixels(pixels: Array) -> Array | None:
    """Return which pixels are finite and not masked, or None if all are."""
    usable = np.isfinite(np.asarray(pixels)) if pixels.dtype.kind in "fc" else None
    masked = getattr(pixels, "mask", False)
    if np.any(masked):
        usable = ~masked if usable is None else usable & ~masked
    return None if usable is None or usable.all() else usable


def central(shape: tuple[int, ...], side: int) -> tuple[slice, ...]:
    """Return the index of a window in the middle of an array, of at most this side."""
    return tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in shape)


def strips_of(shape: tuple[int, ...]) -> Iterator[slice]:
    """Yield the rows of an image in strips that are small enough to copy. Each starts on an even row."""
    rows = max(STRIP_VALUES // max(math.prod(shape[1:]), 1), LEAST_ROWS) // 2 * 2
    return (slice(top, min(top + rows, shape[0])) for top in range(0, shape[0], rows))


def mask_digest(mask: Array) -> str:
    """Return a short name that tells one boolean mask from another."""
    return f"{'x'.join(map(str, mask.shape))}-{zlib.crc32(np.packbits(mask).tobytes()):08x}"


def generator(rng: Seed) -> "np.random.Generator":
    """Return NumPy's generator for a user's seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"The seed must be a whole number of at least 0 or a Generator, not {rng!r}."
        ) from None


def store_as(values: Array, dtype: np.dtype, limits: tuple[float, float] | None = None) -> tuple[Array, int]:
    """Round and clip values to a type and its limits. Return them, and how many were clipped."""
    if dtype.kind == "f":
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        values = np.rint(values)
        low, top = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        high = float(top) if float(top) <= top else math.nextafter(top, 0)
        low, high = (max(low, limits[0]), min(high, limits[1])) if limits else (low, high)
    return values.clip(low, high).astype(dtype), int(np.count_nonzero((values < low) | (values > high)))


def holds_value(pixels: Array, value: float) -> Array:
    """Return which pixels equal a value in their own precision, so that -3.4028235e38 finds float32's lowest."""
    with np.errstate(over="ignore"):
        return np.asarray(pixels) == (pixels.dtype.type(value) if pixels.dtype.kind == "f" else value)
