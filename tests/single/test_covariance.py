"""Noise that neighbouring pixels share: the spectrum keeps it, and the gain allows for it."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, signal

from noiseest import add_noise, estimate, estimate_repeats

SHAPE = 320, 384
Y, X = np.indices(SHAPE)
PHASES = itertools.count(step=np.pi / 2)
KINDS = {
    "weak": lambda rng: rng.normal(size=SHAPE) + ndimage.uniform_filter1d(rng.normal(size=SHAPE), 8, axis=0),
    "diagonal": lambda rng: ndimage.convolve(rng.normal(size=SHAPE), [[0, 0.4], [1, 0]]),
    "ripple": lambda rng: rng.normal(size=SHAPE) + 0.7 * np.sin(1.1 * X - 0.6 * Y + next(PHASES)),
}


def correlations(power):
    """Return those of the pixels up to three steps away."""
    covariance = np.fft.ifft2(power).real
    return covariance[np.ix_(range(-3, 4), range(-3, 4))] / covariance[0, 0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("repeats", [False, True])
def test_the_spectrum_and_a_copy_keep_the_correlation(rng, kind, repeats):
    noise = np.array([KINDS[kind](rng) for _ in range(8)])
    result = estimate_repeats(500 + noise) if repeats else estimate(500 + noise[0])
    true = correlations(np.square(np.abs(np.fft.fft2(noise))).mean(axis=0))
    copy = add_noise(np.full(SHAPE, 500.0), like=result, rng=1) - 500
    assert (result.std, copy.std()) == pytest.approx(2 * [noise.std()], rel=0.04)
    for power in (result.noise_spectrum(), np.square(np.abs(np.fft.fft2(copy)))):
        np.testing.assert_allclose(correlations(power), true, atol=0.06 if kind == "diagonal" else 0.035)


def test_a_ripple_counts_in_a_narrow_strip(rng):
    image = rng.normal(3 * np.sin(1.3 * X + 0.9 * Y), 4)[:40]
    assert "ripple" in [warning.code for warning in estimate(image).warnings]
    assert estimate(image).std == pytest.approx(image.std(), rel=0.03)


def test_a_lattice_is_no_ripple(rng):
    assert estimate(rng.normal(np.sin(0.9 * X) + np.sin(0.9 * Y), 1)).std == pytest.approx(1, rel=0.07)


def test_an_even_grain_may_be_noise(rng, check_level):
    grain = ndimage.gaussian_filter(rng.normal(size=SHAPE), 1.8)
    image = rng.normal(size=SHAPE) + 0.7 * grain / grain.std()
    result = estimate(image)
    check_level(result, image.std(), off=1.25, span=1.35)
    assert "grain" in [warning.code for warning in result.warnings]


SPREADS = {
    "amplifier": lambda counts: signal.lfilter([0.8], [1, -0.2], counts),
    "registered": lambda counts: ndimage.shift(counts, (0.3, 0.2), order=1, mode="grid-wrap"),
    "none": lambda counts: counts,
}


@pytest.mark.parametrize("spread", SPREADS)
def test_the_gain_is_what_one_photon_adds_in_all(rng, cells, spread):
    frames = [rng.normal(SPREADS[spread](7.0 * rng.poisson(3 + 10 * cells)), 4) for _ in range(6)]
    result = estimate_repeats(frames, curve=True)
    curve = result.channels[0].curve
    assert curve.gain == pytest.approx(7, rel=0.07) and curve.gain_ci[0] < 7 < curve.gain_ci[1]
    assert np.std(result.stabilize(frames[0]) - result.stabilize(frames[1])) == pytest.approx(
        2**0.5, rel=0.04
    )
    assert estimate(frames[0], curve=True).channels[0].curve.gain in (None, pytest.approx(7, rel=0.13))


@pytest.mark.parametrize("seed", [1, 6, 18, 36])
def test_soft_blobs_do_not_pass_for_shared_photons(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(160, 160)), 4)
    image = 8 * rng.poisson(5 + 80 * (field / field.std()).clip(0) ** 2) + seed % 2 * rng.normal(
        0, 8, field.shape
    )
    low, high = estimate(image, curve=True).channels[0].curve.gain_ci
    assert low < 8 < high
