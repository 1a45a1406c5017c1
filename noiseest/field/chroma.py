"""The spectrum of the colour differences' noise, which in a camera is far coarser than that of the brightness.

Each colour is divided by its own level. The brightness is then the part that the three have in common, and the
chroma what is left. A chroma spectrum is the variance of one cosine pattern in each ring of frequencies.
"""

import numpy as np

from noiseest.arrays import Array

# The side of the blocks, and the rings' edges in half cycles per block. The first ring holds only a block's mean.
SIDE, RING_EDGES = 16, (0.5, 1.5, 2.5, 4, 6, 9, 13)
COSINES = np.cos(np.pi / SIDE * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5))
COSINES /= np.linalg.norm(COSINES, axis=1, keepdims=True)
CHROMA_RADIUS = np.hypot(*np.indices((SIDE, SIDE))).ravel()
RING = np.digitize(CHROMA_RADIUS, RING_EDGES)
RING_SIZES = np.bincount(RING)
RING_MEANS = (np.arange(len(RING_SIZES))[:, None] == RING) / RING_SIZES[:, None]
FREQUENCIES = RING_MEANS @ CHROMA_RADIUS / (2 * SIDE)  # in cycles per pixel
# This share of the blocks, those whose brightness is plainest, show the chroma. Fewer blocks than these show nothing.
PLAIN_SHARE, LEAST_CHROMA_BLOCKS = 0.4, 6
# So many rings are coarse: even plain blocks of a photograph have some of the scene in them.
SCENE_RINGS = 4
# Towards low frequencies noise levels off, unlike a scene. A ring rises by at most the last rise to this power.
RISE_EXPONENT = 0.8
# A scene has up to this many times as much power in the chroma as in the brightness.
MOST_SCENE_CHROMA = 2.0


def opponent_powers(coefficients: Array) -> Array | None:
    """Return the brightness' and the chroma's power in each ring of a typical plain block, and the latter's error.

    `coefficients` is (3, patterns, blocks), over each colour's level. The error is that of the logarithm.
    """
    if (count := int(PLAIN_SHARE * coefficients.shape[2])) < LEAST_CHROMA_BLOCKS:
        return None
    mean = coefficients.mean(axis=0)
    brightness = RING_MEANS @ (3 * np.square(mean, dtype=float))
    plain = np.argsort(RING_SIZES[1:5] @ brightness[1:5])[:count]
    chroma = RING_MEANS @ np.square(coefficients[..., plain] - mean[:, plain], dtype=float).sum(axis=0) / 2
    # The median of a chi-square variable over its mean is (1 - 2 / (9 degrees of freedom))^3.
    typical = [
        np.median(power, axis=1) / (1 - 2 / (9 * freedom)) ** 3 + 1e-9
        for power, freedom in ((brightness[:, plain], RING_SIZES), (chroma, 2 * RING_SIZES))
    ]
    return np.array([*typical, 1.25 / np.sqrt(RING_SIZES * count)])


def chroma_spectrum(powers: Array | None, correlated: bool) -> Array | None:
    """Return the noise's part of the chroma, from `opponent_powers`.

    A coarse ring counts as far as it continues the finer ones. It counts in full where the brightness is no
    stronger than at the finest frequencies, as it would be in a scene.
    Unless neighbouring pixels are `correlated`, only the finest ring is trusted.
    """
    if powers is None:
        return None
    brightness, chroma, error = powers
    doubtful = SCENE_RINGS if correlated else len(RING_SIZES) - 1
    surely_noise = chroma * np.exp(-2 * error) - MOST_SCENE_CHROMA * (brightness - brightness[-1]).clip(0)
    surely_noise[:2] = 0  # a block's mean and its slopes follow any gradient of colour
    power = np.r_[np.inf, chroma[1:], chroma[-1]]
    for ring in reversed(range(doubtful)):
        continued = power[ring + 1] * max(power[ring + 1] / power[ring + 2], 1) ** RISE_EXPONENT
        power[ring] = np.clip(power[ring], power[ring + 1], max(continued, surely_noise[ring]))
    return power[:-1]


def in_rings(spectrum: Array) -> Array:
    """Return what a block's patterns see, ring by ring, of a square spectrum on the frequencies of an FFT."""
    response = np.square(np.abs(np.fft.fft(COSINES, len(spectrum)))) / len(spectrum)
    return RING_MEANS @ (response @ spectrum @ response.T).ravel()


def chroma_of_noise(tiles: Array) -> Array | None:
    """Return the chroma spectrum of (3, tiles, pixels) that hold no scene, each colour with a variance of 1."""
    if tiles.shape[1] < LEAST_CHROMA_BLOCKS or tiles.shape[2] != SIDE**2:
        return None
    coefficients = (tiles - tiles.mean(axis=0)) @ np.kron(COSINES, COSINES).T
    power = RING_MEANS @ np.square(coefficients).mean(axis=1).sum(axis=0) / 2 + 1e-9
    # The tiles' means also hold any change in the colour of the light.
    power[0] = min(power[0], power[1] * max(power[1] / power[2], 1))
    return power
