"""Images whose variance rises only where their noise cannot be seen. Any gain has an interval that holds."""

import numpy as np
import pytest
from scipy import ndimage

from noiseest import estimate, estimate_repeats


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


@pytest.mark.parametrize("seed", range(3))
def test_read_noise_that_equals_its_pedestal_is_no_gain_of_one(seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(100 + 2 * rng.poisson(spots(rng, 8, 3, 5e4)), 10).round()
    curve = estimate(image, curve=True).channels[0].curve
    assert curve.gain is None or curve.gain_ci[0] < 2 < curve.gain_ci[1] < 2.7 * curve.gain_ci[0]


@pytest.mark.parametrize(("count", "width", "peak"), [(100, 1.3, 15), (60, 0.7, 500)])
def test_blinking_gives_no_gain_where_a_still_scene_does(rng, count, width, peak):
    def gain_of(light):
        frames = (100 + 2 * rng.normal(rng.poisson(light), 1.5)).round()
        return estimate_repeats(frames, curve=True).channels[0].curve.gain

    flashes = 2 * np.pi * width**2 * peak * (rng.random((10, 128, 128)) < count / 256**2)
    assert gain_of(20 + ndimage.gaussian_filter(flashes, (0, width, width))) is None
    assert gain_of(np.broadcast_to(np.linspace(20, 200, 128), flashes.shape)) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_few_faint_spots_that_blink_give_a_still_movie_no_wrong_gain(seed):
    rng = np.random.default_rng(seed)
    flashes = 2 * np.pi * 1.3**2 * 10 * (rng.random((10, 128, 128)) < 2e-4)
    light = 5 + ndimage.gaussian_filter(flashes, (0, 1.3, 1.3))
    result = estimate((100 + 2 * rng.normal(rng.poisson(light), 1.5)).round(), axes="TYX", curve=True)
    assert result.std == pytest.approx(2 * np.sqrt(light.mean() + 1.5**2), rel=0.03)
    assert result.channels[0].curve.gain in (None, pytest.approx(2, rel=0.2))


@pytest.mark.parametrize("seed", range(4))
def test_read_noise_that_equals_its_pedestal_gives_the_profile_no_slope_of_one(seed):
    rng = np.random.default_rng(seed)
    profile = estimate(rng.normal(100 + 2 * rng.poisson(spots(rng, 8, 3, 5e4)), 10).round()).to_profile()
    if profile.channels[0].profile.gain:
        assert profile.std_at(5100) == pytest.approx(np.sqrt(2 * 5000 + 100), rel=0.15)
    else:
        with pytest.warns(UserWarning, match="level is unknown"):
            profile.stabilize(np.linspace(100, 1000, 64) * np.ones((64, 1)))


def test_the_skew_tells_a_counted_sky_from_read_noise(rng):
    """Both have a mean and a variance of 100, and show no slope."""
    counted = estimate(rng.poisson(100, (256, 256)), curve=True, noise="photon")
    assert counted.channels[0].curve.gain == pytest.approx(1)
    assert counted.std_at(4900) == pytest.approx(70, rel=0.01)
    read = estimate(rng.normal(100, 10, (256, 256)).round(), curve=True, noise="photon")
    assert read.channels[0].curve.gain is None
    assert read.std_at(4900) == pytest.approx(10, rel=0.03)
