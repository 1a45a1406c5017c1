"""Noise of known parameters, to check an estimate or a denoiser against."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from noiseest.arrays import Array, Seed, generator, real_array
from noiseest.checks import DefaultValue, check_amount, check_noise
from noiseest.errors import InputError
from noiseest.estimation.like import noise_in
from noiseest.estimation.profiles import Like
from noiseest.images.raster import array_raster
from noiseest.profile.library import ProfileLibrary
from noiseest.profile.units import other_units
from noiseest.settings import Settings
from noiseest.synthesis.camera import Camera, Dice, white_of
from noiseest.synthesis.laws import MOST_COUNTS, with_tails
from noiseest.synthesis.like import with_noise_like

DEFAULT_SIGMA = DefaultValue(10.0)


def add_noise(
    image: ArrayLike,
    nu: float = math.inf,
    sigma: float = DEFAULT_SIGMA,
    *,
    gain: float = 0.0,
    blur: float = 0.0,
    impulses: float = 0.0,
    camera: bool = False,
    like: Like | None = None,
    strength: float = 1.0,
    channel_axis: int | None = None,
    rng: Seed = None,
) -> Array:
    """Return the image plus Student-t noise, as floats that are neither rounded nor clipped.

    Parameters
    ----------
    image : array
        A masked array keeps its mask, and the values under it.
    nu : float
        Degrees of freedom. `inf` is Gaussian, 1 is Cauchy.
    sigma : float
        The noise's scale, in the image's units. It is refused beside `like` and `camera`.
    gain : float
        Also add photon noise: Poisson counts of `gain` each, with variance `gain * image`.
    blur : float
        Correlate the noise with a Gaussian of this many pixels. Each pixel's noise keeps its law.
    impulses : float
        Set this share of the pixels to salt or pepper: the ends of an 8- or 16-bit type, or else the least and
        the greatest value of the noisy image.
    camera : bool
        Photograph the image with a simulated camera in place of `nu`, `sigma`, `gain` and `blur`. Every stage of
        it is drawn from `rng`, so brightness and contrast change too. White is 255 for 8 bits, 65535 for 16,
        and otherwise 1 or the image's greatest value.
    like : NoiseProfile, NoiseEstimate, array or path, optional
        Add noise like that which was measured, in place of `nu`, `sigma`, `gain` and `blur`: with its level at
        each intensity, its tails, its spectrum, its stripes and its correlation between colours. An array
        or an image file is measured first. The image must be in the units of the measured one, and a
        warning tells if it seems not to be.
    strength : float
        Make the noise this many times as strong, as for another ISO. A simulated camera has its own.
    channel_axis : int, optional
        As in `estimate`. The blur mixes neither channels nor frames.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Examples
    --------
    >>> round(float(add_noise(np.zeros((500, 500)), sigma=3, rng=0).std()), 1)
    3.0
    """
    check_noise(nu, sigma, gain, blur, impulses)
    check_amount("strength", strength)
    is_described = nu != math.inf or sigma is not DEFAULT_SIGMA or gain or blur
    given, random = real_array("image", image), generator(rng)
    mask = np.ma.getmask(given)
    clean = with_holes_filled(np.asarray(given), mask)
    if like is not None:
        if is_described or camera:
            raise InputError(
                "With like, the noise is the measured one. Leave out nu, sigma, gain, blur and camera. "
                "To scale that noise, give strength."
            )
        profile = noise_in(like, Settings(channel_axis=channel_axis))
        if isinstance(profile, ProfileLibrary):
            raise InputError(
                f"An array states no camera, by which to pick a profile in {profile.folder}. Name one file."
            )
        noisy = with_noise_like(clean, profile, strength, channel_axis, random)
        if message := other_units(profile, given, given.dtype.name):
            warnings.warn(message, stacklevel=2)
    elif camera:
        if is_described or strength != 1:
            raise InputError("The camera makes its own noise. Leave out nu, sigma, gain, blur and strength.")
        dice = Dice(random)
        noisy = Camera.draw(dice).photograph(clean, white_of(clean.dtype.name, [clean]), channel_axis, dice)
    else:
        noisy = with_t_noise(clean.astype(float), nu, sigma, gain, blur, strength, channel_axis, random)
    noisy = with_impulses(np.asarray(noisy), impulses, clean.dtype, random)
    if np.ma.isMaskedArray(given):
        return np.ma.array(np.where(mask, np.asarray(given), noisy), mask=mask, copy=True)
    return noisy


def with_holes_filled(pixels: Array, mask: Array | np.bool_) -> Array:
    """Give masked pixels the least of the other values, so that a flag such as -9999 sets no black and no white."""
    if not mask.any():
        return pixels
    return np.where(mask, pixels.min(where=~mask, initial=pixels.max()), pixels)


def with_impulses(noisy: Array, share: float, dtype: np.dtype, random: np.random.Generator) -> Array:
    """Set a share of the pixels to salt or pepper, in place. `dtype` is that of the clean image."""
    if not share:
        return noisy
    finite = np.isfinite(noisy)
    if dtype.kind in "ui" and dtype.itemsize <= 2:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    else:
        low, high = noisy.min(where=finite, initial=np.inf), noisy.max(where=finite, initial=-np.inf)
    draw = random.random(noisy.shape)
    struck = finite & (draw < share)
    noisy[struck] = np.where(draw[struck] < share / 2, low, high)
    return noisy


def with_t_noise(
    clean: Array,
    nu: float,
    sigma: float,
    gain: float,
    blur: float,
    strength: float,
    channel_axis: int | None,
    random: np.random.Generator,
) -> Array:
    """Add Student-t noise and photon noise, both `strength` times as strong as their parameters say."""
    counts = np.nan_to_num(clean, posinf=0).clip(0) / gain if gain else None
    if blur:
        noise = with_tails(blurred_normal(clean.shape, blur, channel_axis, random), nu)
    else:
        noise = random.standard_normal(clean.shape) if nu == math.inf else random.standard_t(nu, clean.shape)
    noisy = clean + strength * sigma * noise
    if counts is None:
        return noisy
    if blur or counts.max(initial=0) > MOST_COUNTS:  # mixed or many counts are Gaussian
        return noisy + strength * gain * np.sqrt(counts) * blurred_normal(
            clean.shape, blur, channel_axis, random
        )
    return noisy + strength * gain * (random.poisson(counts) - counts)


def blurred_normal(
    shape: tuple[int, ...], blur: float, channel_axis: int | None, random: np.random.Generator
) -> Array:
    """Return Gaussian noise of variance 1, blurred along the image's two sides."""
    field = random.standard_normal(shape)
    if not blur:
        return field
    if len(shape) < 2 or (channel_axis is not None and not -len(shape) <= channel_axis < len(shape)):
        raise InputError(f"blur needs an image with two sides, and a channel_axis within its shape {shape}.")
    for axis in array_raster(field, channel_axis).arrangement(False).sides:
        width = min(max(blur, 0.01), shape[axis])
        kernel = ndimage.gaussian_filter1d(np.eye(1, shape[axis])[0], width, mode="wrap")
        field = ndimage.gaussian_filter1d(field, width, axis, mode="wrap") / np.linalg.norm(kernel)
    return field
