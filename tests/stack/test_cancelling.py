"""Weighted sums of planes cancel the scene, and keep the noise."""

import numpy as np
import pytest
from scipy import ndimage

from noiseest.estimation.stack.still import changes_if_still
from noiseest.methods.stack.cancel import cancel
from noiseest.methods.stack.reweighting import reweighted
from noiseest.network.tiles import Tiles, as_coefficients


@pytest.mark.parametrize("planes", [12, 24])
def test_noise_that_a_few_pixels_hold_is_not_cancelled(rng, planes):
    spots = np.zeros((6, 6, 1, 16, 16))
    spots[..., 7, 7] = 1e4
    noise = rng.normal(0, np.sqrt(1 + ndimage.gaussian_filter(spots, 1, axes=(3, 4))), (6, 6, planes, 16, 16))
    means = noise.mean(axis=(3, 4), keepdims=True)
    tiles = Tiles(as_coefficients(noise - means), means[..., 0, 0], np.ones((6, 6, 16, 16), bool))
    even = reweighted(tiles, np.ones(planes))
    left = even.restored(cancel(even.tiles, np.ones(planes)).coefficients)
    assert left.std() == pytest.approx(noise.std(), rel=0.07)


@pytest.mark.parametrize("wanders", [False, True])
def test_loud_pixels_are_a_change_if_they_wander(rng, wanders):
    frames, loud = rng.normal(size=(6, 6, 12, 16, 16)), rng.normal(0, 50, (3, 12, 8, 8))
    frames[0, :3, :, :8, :8] += loud.cumsum(axis=1) if wanders else loud
    means = frames.mean(axis=(3, 4), keepdims=True)
    tiles = Tiles(as_coefficients(frames - means), means[..., 0, 0], np.ones((6, 6, 16, 16), bool))
    assert changes_if_still(tiles, reweighted(tiles, np.ones(12)), np.ones(12)).in_places == wanders
