"""The pixels decide whether the tails are heavy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from noiseest import estimate
from noiseest.network.reading import predict
from noiseest.records.wording import figures
from noiseest.report.histograms import histograms_figure
from noiseest.settings import Settings
from noiseest.single.choice import noise_field
from noiseest.single.tails import measure_tails
from noiseest.survey.survey import survey_plane

SHAPE = 256, 320


def predicted(image):
    return predict([survey_plane(image, None, None, None)])[0]


@pytest.mark.parametrize("nu", [1, 3, 6, math.inf])
def test_the_extremes_of_plain_blocks_give_the_tail_weight(rng, nu):
    level = np.linspace(1, 9, SHAPE[1])  # a mix of levels is no tail
    tails = measure_tails(predicted(level * rng.standard_t(min(nu, 1e9), SHAPE)))
    assert tails.weight == pytest.approx(1 / nu, rel=0.1, abs=0.03)
    assert (tails.is_heavy, tails.is_skewed, tails.independent) == (nu < math.inf, False, True)


def test_skew_and_correlation_are_no_tails(rng):
    skewed = measure_tails(predicted(rng.exponential(size=SHAPE)))
    blurred = measure_tails(predicted(ndimage.gaussian_filter(rng.normal(size=SHAPE), 0.7)))
    assert (skewed.is_heavy, skewed.is_skewed) == (False, True)
    assert (blurred.is_heavy, blurred.independent) == (False, False)


@pytest.mark.parametrize("linear", [0.0, 1.0])
def test_the_pixels_overrule_a_network_that_sees_no_tail(rng, linear):
    prediction = predicted(6 * rng.standard_t(5, SHAPE))
    blind = replace(prediction, tail=0.0, traits=replace(prediction.traits, student=0.0, linear=linear))
    field = noise_field(blind, Settings())
    assert (field.method, field.tail.nu) == ("likelihood", pytest.approx(5, rel=0.08))
    assert noise_field(blind, Settings(quick=True)).tail.nu == pytest.approx(5, rel=0.25)


LAWS = {
    "laplace": lambda rng: rng.laplace(size=SHAPE),
    "two gaussians": lambda rng: rng.normal(0, np.where(rng.random(SHAPE) < 0.1, 4, 1)),
    "logistic": lambda rng: rng.logistic(size=SHAPE),
    "uniform": lambda rng: rng.uniform(-1, 1, SHAPE),
    "exponential": lambda rng: rng.exponential(size=SHAPE),
    "lognormal": lambda rng: rng.lognormal(0, 0.5, SHAPE),
}


@pytest.mark.parametrize("noise", ["auto", "white"])
@pytest.mark.parametrize("law", LAWS)
def test_the_std_of_another_law_is_measured(rng, law, noise):
    values = 10 * LAWS[law](rng)
    result = estimate(values + np.linspace(0, 300, SHAPE[1]), noise=noise)
    assert result.std == pytest.approx(values.std(), rel=0.04)
    assert (result.nu < math.inf) == (law in ("laplace", "two gaussians", "logistic"))


def test_no_nu_and_no_curve_are_shown_where_no_tail_was_tested(rng):
    for image, shown in ((rng.poisson(0.5, SHAPE), "-"), (rng.normal(size=SHAPE), "inf")):
        result = estimate(image)
        labels = histograms_figure(result).axes[2].get_legend_handles_labels()[1]
        assert figures(result.to_dict())[2] == shown
        assert ("fitted Gaussian" in labels) == (shown == "inf")


@pytest.mark.parametrize("seed", range(4))
def test_a_tail_that_is_clipped_on_one_side_is_still_found(seed):
    image = (8 + 10 * np.random.default_rng(seed).standard_t(5, (256, 256))).round().clip(0, 255)
    result = estimate(image.astype("u1"))
    assert (result.sigma, result.nu) == pytest.approx((10, 5), rel=0.08)
