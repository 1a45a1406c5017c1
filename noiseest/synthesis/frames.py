"""Adding noise to a file's frames one at a time, and storing them in its data type."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from noiseest.arrays import Array, real_array, store_as
from noiseest.errors import InputError, Remedy
from noiseest.images.raster import Frame, Raster
from noiseest.images.scratch import paged_array, release
from noiseest.synthesis.camera import Camera, Dice, white_of
from noiseest.synthesis.noise import with_holes_filled, with_impulses

# Adds noise to a frame's pixels, and yields them some rows at a time.
Noise = Callable[[Array], Iterable[tuple[slice, Array]]]


class CameraSession:
    """One simulated camera for all frames of an image. A second exposure of each tells its true noise."""

    def __init__(self, raster: Raster, random: np.random.Generator, impulses: float) -> None:
        self.dice, self.impulses = Dice(random), impulses
        self.white = white_of(raster.dtype, (raster.load(index).pixels for index in range(raster.count)))
        self.camera = Camera.draw(self.dice)
        self.variances: list[float] = []

    def __call__(self, frame: Array) -> Array:
        shot = self.camera.photograph(frame, self.white, -1, self.dice)
        again = self.camera.photograph(frame, self.white, -1, Dice(self.dice.rng.spawn(1)[0]))
        self.variances.append(float(np.mean(np.square(shot - again)) / 2))
        return with_impulses(shot, self.impulses, frame.dtype, self.dice.rng)

    @property
    def std(self) -> float:
        return math.sqrt(np.mean(self.variances))


def check_precision(clean: Array, noisy: Array, stored: Array) -> None:
    """Refuse to round most of the noise away."""
    finite = np.isfinite(noisy)
    clean, noisy, stored = clean[finite], noisy[finite], stored[finite]
    spoilt = np.count_nonzero(np.abs(stored - noisy) > np.abs(noisy - clean) / 2)
    if spoilt > np.count_nonzero(noisy != clean) / 2 > 0:
        raise InputError(
            f"{stored.dtype} cannot hold so little noise on these values.", Remedy("Leave out {float}.")
        )


def noisy_frame(
    frame: Frame, gray: bool, noise: Noise, dtype: str | None, limits: tuple[float, float] | None
) -> tuple[Frame, int]:
    """Return a frame with noise added, and how many of its values were clipped.

    It has this `dtype`, or else its own. A `gray` frame gets the same noise in all its colours.
    """
    clean = real_array("The image", np.asarray(frame.pixels))
    dtype, mask = dtype or clean.dtype.name, np.ma.getmask(frame.pixels)
    filled = with_holes_filled(clean, mask)
    pixels, clipped = paged_array(clean.shape, dtype), 0
    for rows, noisy in noise(filled[..., :1] if gray else filled):
        values = np.where(np.broadcast_to(mask, clean.shape)[rows], clean[rows], noisy)
        pixels[rows], count = store_as(values, pixels.dtype, limits)
        clipped += count
        if pixels.dtype.kind == "f" and pixels.dtype != clean.dtype:
            check_precision(clean[rows], values, pixels[rows])
        release(pixels)
        release(clean)
    return Frame(pixels, frame.names, None if frame.alpha is None else frame.alpha.astype(dtype)), clipped
