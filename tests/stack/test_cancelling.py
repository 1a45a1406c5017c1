"""Weighted sums of planes cancel the scene, and keep the noise."""

import numpy as np
import pytest

from noiseest.stack.cancel import Covariance
from noiseest.stack.tiles import StackTiles


def tiles_of(coefficients):
    count, planes, _ = coefficients.shape
    present, live = np.ones((count, planes)), np.ones((count, 256), bool)
    return StackTiles(coefficients.astype("f4"), 0 * present, present, live, np.ones((4, count // 4), bool))


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize("planes", [5, 24])
def test_each_residual_has_the_noise_of_its_own_plane(rng, planes, power):
    levels, scene = (
        np.geomspace(1, 3, planes),
        rng.normal(size=(planes, 2)) @ rng.normal(0, 100, (24, 2, 256)),
    )
    covariance = Covariance(tiles_of(scene + levels[:, None] * rng.normal(size=scene.shape)))
    left = covariance.cancel(covariance.inverse(), levels, power).coefficients[..., 1:]
    assert left.std(axis=(0, 2)) == pytest.approx(levels, rel=0.04)


def test_the_planes_levels_are_unmixed(rng):
    levels, scene = np.geomspace(1, 4, 12), rng.normal(size=(12, 2)) @ rng.normal(0, 100, (24, 2, 256))
    covariance = Covariance(tiles_of(scene + levels[:, None] * rng.normal(size=scene.shape)))
    assert covariance.levels(covariance.inverse()) == pytest.approx(levels, rel=0.08)


def test_distant_planes_keep_the_noise_that_neighbours_share(rng):
    white = rng.normal(size=(24, 13, 256))
    covariance = Covariance(tiles_of((white[:, 1:] + white[:, :-1]) / 2**0.5))
    near, distant = (covariance.cancel(covariance.inverse(stride), np.ones(12)) for stride in (1, 3))
    assert near.coefficients.std() < 0.4 and distant.coefficients.std() == pytest.approx(1, rel=0.02)
