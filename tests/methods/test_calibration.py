from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats

from noiseest import NoEstimateError, estimate
from noiseest.methods import calibration
from noiseest.methods.calibration import Belief, chance_of_fit, mixed


def test_a_mix_of_two_beliefs_covers_95_percent_of_their_draws(rng):
    narrow, wide = Belief(0.02, 0.01, 0.01), Belief(0.0, 0.2, 0.2)
    draws = np.where(
        rng.random(400_000) < 0.8,
        *(rng.logistic(one.centre, one.below / stats.logistic.ppf(0.975), 400_000) for one in (narrow, wide)),
    )
    assert mixed(narrow, wide, 0.8).ends == pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=0.004)
    assert mixed(narrow, wide, 0.8).centre == narrow.centre


def test_agreement_speaks_for_a_model_and_distance_against_it():
    chances = [
        chance_of_fit(Belief(0, 0.04, 0.04), Belief(offset, 0.02, 0.02), 0.8) for offset in (0, 0.05, 0.4)
    ]
    assert chances[0] > 0.9 > chances[1] > 0.5 > chances[2]


def test_a_forced_method_that_disagrees_is_in_doubt_and_the_interval_takes_in_both(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 0.8)
    result = estimate(noise, noise="white")
    assert result.method == "likelihood"
    assert result.sigma < 0.7 * noise.std() < noise.std() < result.sigma_ci[1]
    assert "inconsistent" in [warning.code for warning in result.warnings if warning.kind == "doubt"]


def test_a_wide_interval_has_a_doubt_and_one_of_decades_is_no_answer(rng, monkeypatch):
    noise = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 0.8)
    assert all(warning.kind == "description" for warning in estimate(noise).warnings)
    monkeypatch.setattr(calibration, "LEAST_REACH", (0.3, 0.3))
    assert "textured" in [warning.code for warning in estimate(noise).warnings]
    monkeypatch.setattr(calibration, "LEAST_REACH", (2.5, 2.5))
    with pytest.raises(NoEstimateError, match=r"cannot tell.*repeats"):
        estimate(noise)


def test_a_clean_photograph_gets_an_upper_bound_and_a_doubt():
    result = estimate(Path(__file__).parents[2] / "sample_images" / "brick.png")
    assert result.std_ci[0] == 0 < result.std < result.std_ci[1] < 5
    assert "doubt" in {warning.kind for warning in result.warnings}
