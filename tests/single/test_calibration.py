from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats
from skimage import data

from noiseest import estimate
from noiseest.field.field import Uncertainty
from noiseest.single import calibration
from noiseest.single.calibration import LogLevel, mixture, posterior_chance


def level(centre, reach):
    return LogLevel(centre, Uncertainty(reach, reach))


def test_a_mixture_covers_95_percent_of_its_draws(rng):
    narrow, wide = level(0.02, 0.01), level(0.0, 0.2)
    scales = [one.uncertainty.below / stats.logistic.ppf(0.975) for one in (narrow, wide)]
    draws = np.where(rng.random(400_000) < 0.8, *rng.logistic([0.02, 0], scales, (400_000, 2)).T)
    assert mixture(narrow, wide, 0.8).ends == pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=0.004)
    assert mixture(narrow, wide, 0.8).centre == narrow.centre


def test_agreement_speaks_for_a_model_and_distance_against_it():
    chances = [posterior_chance(level(0, 0.04), level(offset, 0.02), 0.5) for offset in (0, 0.05, 0.4)]
    assert chances[0] > 0.9 > chances[1] > 0.5 > chances[2]


@pytest.mark.parametrize("texture", [data.grass, data.gravel, data.brick])
@pytest.mark.parametrize(("photons", "off"), [(2000, 2), (50_000, 8)])
def test_a_photon_line_forced_on_a_grainy_scene_is_an_upper_bound(rng, texture, photons, off, check_level):
    """However unsure the line is, its interval ends near all that varies in the image."""
    rate = photons * (0.1 + texture()[:256, :256] / 255)
    image = rng.normal(100 + 3 * rng.poisson(rate), 4)
    truth = 3 * rate.mean() ** 0.5
    check_level(estimate(image, noise="photon"), truth, off, span=2 * image.std() / truth)


def test_a_forced_method_that_disagrees_is_in_doubt_and_the_interval_takes_in_both(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 0.8)
    result = estimate(noise, noise="white")
    assert result.method == "likelihood"
    assert result.sigma < 0.7 * noise.std() < noise.std() < result.sigma_ci[1]
    assert "inconsistent" in [warning.code for warning in result.warnings if warning.kind == "doubt"]


def test_a_wide_interval_has_a_doubt_and_one_of_decades_is_an_upper_bound(rng, monkeypatch):
    noise = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 0.8)
    assert all(warning.kind == "description" for warning in estimate(noise).warnings)
    monkeypatch.setattr(calibration, "REFERENCE_ERROR", 0.15)
    assert "textured" in [warning.code for warning in estimate(noise).warnings]
    monkeypatch.setattr(calibration, "REFERENCE_ERROR", 2.0)
    result = estimate(noise)
    assert result.std_ci[0] == 0 < noise.std() < result.std_ci[1] < 2 * noise.std()
    assert f"at most {result.std_ci[1]:.2g}" in result.warnings[-1].message


def test_a_clean_photograph_gets_an_upper_bound_and_a_doubt():
    result = estimate(Path(__file__).parents[2] / "sample_images" / "brick.png")
    assert result.std_ci[0] == 0 < result.std < result.std_ci[1] < 5
    assert "doubt" in {warning.kind for warning in result.warnings}
