"""Noise of known parameters, to check an estimate or a denoiser against."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, Seed, generator, real_array
from noiseest.checks import check_amount, check_nu
from noiseest.raster import Frame


def add_noise(image: ArrayLike, nu: float = math.inf, sigma: float = 10.0, *, rng: Seed = None) -> Array:
    """Return the image plus Student-t noise, as floats that are neither rounded nor clipped.

    Parameters
    ----------
    image : array
    nu : float
        Degrees of freedom. `inf` is Gaussian, 1 is Cauchy.
    sigma : float
        The noise's scale, in the image's units.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Examples
    --------
    >>> round(float(add_noise(np.zeros((500, 500)), sigma=3, rng=0).std()), 1)
    3.0
    """
    check_nu(nu)
    check_amount("sigma", sigma)
    clean, random = real_array("image", image).astype(float), generator(rng)
    noise = random.standard_normal(clean.shape) if nu == math.inf else random.standard_t(nu, clean.shape)
    return clean + sigma * noise


def noisy_frame(
    frame: Frame, noise: Callable[[Array], Array], as_float: bool, limits: tuple[float, float] | None
) -> tuple[Frame, int]:
    """Return a frame with noise added, and how many of its values were clipped. Grey stays grey."""
    clean = np.asarray(frame.pixels)
    values = np.broadcast_to(noise(clean[..., :1] if frame.is_gray() else clean), clean.shape)
    values = np.where(getattr(frame.pixels, "mask", False), clean, values)
    dtype = np.dtype("float32" if as_float else clean.dtype.name)
    pixels, clipped = store_as(values, dtype, limits)
    return Frame(pixels, frame.names, None if frame.alpha is None else frame.alpha.astype(dtype)), clipped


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
