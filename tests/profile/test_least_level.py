"""A profile's level beyond the intensities that it has seen."""

from dataclasses import replace

import numpy as np
import pytest

from noiseest import add_noise, estimate
from noiseest.profile.pooling import MeasuredImage, pool

RAMP = np.linspace(5, 300, 160) * np.ones((96, 1))


@pytest.mark.parametrize(("gain", "read_noise"), [(2, 3), (1, 10), (8, 4)])
def test_below_the_pedestal_the_read_noise_is_left(rng, gain, read_noise):
    profile = estimate(rng.normal(100 + gain * rng.poisson(RAMP), read_noise)).to_profile()
    darkest = np.hypot(gain * 10**0.5, read_noise)
    assert 0.9 * read_noise < profile.std_at(-50) == profile.std_at(50) < 1.2 * darkest
    with pytest.warns(UserWarning, match="below"):
        noisy = add_noise(np.ones((64, 64)) * np.linspace(0, 400, 64), like=profile, rng=0)
    assert noisy[:, :5].std(axis=0).min() > 0.7 * read_noise


def test_speckle_has_a_level_at_zero(rng):
    profile = estimate(RAMP * rng.gamma(4, 1 / 4, RAMP.shape)).to_profile()
    assert profile.std_at([-100, 1000]) == pytest.approx([50, 500], rel=0.06)
    assert 0.8 < profile.std_at(0) < 3


def test_planes_that_disagree_are_pooled_by_their_variance(rng):
    quiet, loud = (estimate(rng.normal(100, std, (64, 64))).to_profile() for std in (0.01, 40))
    planes = 3 * [quiet.channels[0].profile] + [loud.channels[0].profile]
    whole = replace(loud, channels=(replace(loud.channels[0], profile=replace(planes[0], overall=20.0)),))
    assert pool([MeasuredImage("stack", whole, (planes,))]).std_at(100) == pytest.approx(20, rel=0.1)
