"""A ripple in some or all planes. It is one wave at any phase, so the regression removes it like a scene."""

from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.ripples import Ripple, find_ripples, periodogram
from noiseest.single.interference import LEAST_SHARE, MOST_SHARE, fitted_wave


def ripples_in(centres: Array, levels: Array, exposures: bool) -> dict[int, Ripple]:
    """Return the one pure and even wave of (planes, rows, columns), with its variance over each plane's squared level.

    It is sought in the planes' differences, which hold less of the scene, and then in the planes themselves.
    But a wave that all `exposures` have in the same place is a fixed pattern, and no noise.
    """
    for searched in (np.diff(centres, axis=0) / 2**0.5, centres)[: 1 if exposures else 2]:
        powers = np.array([periodogram(plane) for plane in searched]) / np.nanmedian(levels) ** 2
        # The largest power shows a wave that few planes have.
        mean, largest = powers.mean(axis=0), powers.max(axis=0)
        found = find_ripples(mean, 1, LEAST_SHARE) or find_ripples(largest, 1, LEAST_SHARE)
        if len(found) != 1:
            continue
        wave = np.multiply(*found[0].wave(centres.shape[1:])) * np.outer(*map(np.hanning, centres.shape[1:]))
        shares = 2 * np.square(np.abs(np.tensordot(centres, wave) / np.abs(wave).sum()) / levels)
        strongest = searched[np.abs(np.tensordot(searched, wave)).argmax()]
        if np.nanmean(shares) < MOST_SHARE and fitted_wave(strongest, found[0]) is not None:
            return {i: replace(found[0], share=own) for i, own in enumerate(shares) if own > LEAST_SHARE}
    return {}
