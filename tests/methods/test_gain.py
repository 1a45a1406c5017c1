"""Images whose variance rises only where their noise cannot be seen. Any gain has an interval that holds."""

import numpy as np
import pytest
from scipy import ndimage

from noiseest import estimate


def spots(rng, count, width, flux):
    """Return Gaussian spots on a dark field. Their fluxes span a factor of 100, up to `flux`."""
    points = np.zeros((256, 256))
    points[*rng.integers(256, size=(2, count))] = flux * 100 ** -rng.random(count)
    return ndimage.gaussian_filter(points, width)


def star_field(rng):
    return 3 * rng.normal(rng.poisson(200 + spots(rng, 60, 1.2, 1e5)), 5)


def dark_frame(rng):
    return (3 * rng.normal(rng.poisson(0.3 + spots(rng, 200, 1.5, 3000)), 1.5)).round().clip(0)


@pytest.mark.parametrize("expose", [star_field, dark_frame])
def test_no_gain_lies_outside_its_interval(expose):
    for rng in map(np.random.default_rng, range(5)):
        curve = estimate(expose(rng), curve=True).channels[0].curve
        assert curve.gain is None or curve.gain_ci[0] < 3 < curve.gain_ci[1] < 2.7 * curve.gain_ci[0]


def test_stars_on_an_uneven_sky_give_the_gain(rng):
    light = np.linspace(100, 400, 256) + spots(rng, 60, 1.2, 1e5)
    curve = estimate(3 * rng.normal(rng.poisson(light), 5), curve=True).channels[0].curve
    assert curve.gain == pytest.approx(3, rel=0.1)
    assert curve.gain_ci[0] < 3 < curve.gain_ci[1] < 1.4 * curve.gain_ci[0]


def test_the_darkest_pixel_of_a_bright_sky_is_no_count_of_zero(rng):
    """Counted from that pixel, this sky's mean happens to equal its variance."""
    image = (1000 + 0.75 * rng.normal(rng.poisson(30 + spots(rng, 300, 1.2, 1e4)), 3)).round()
    curve = estimate(image, curve=True, noise="photon").channels[0].curve
    assert curve.gain is None or curve.gain_ci[0] < 0.75 < curve.gain_ci[1]


def test_the_profile_follows_the_line_up_to_the_stars_even_without_a_gain():
    channel = estimate(star_field(np.random.default_rng(2)), curve=True).channels[0]
    assert channel.curve.gain is None
    assert channel.profile.std_at(3 * 10_000) == pytest.approx(3 * 100, rel=0.25)
