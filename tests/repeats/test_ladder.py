import re
from pathlib import Path

import numpy as np
import pytest

from noiseest import InputError, estimate_repeats

GAIN, READ, PEDESTAL = 1.7, 3.5, 80
LEVELS = [0, 25, 120, 600, 2500, 7000]


@pytest.fixture
def ladder(rng):
    """Return the frames of a camera whose pixels differ in sensitivity by 1 %."""
    response = rng.normal(1, 0.01, (112, 112))

    def expose(levels, scene=1, each=2, well=np.inf, top=None):
        electrons = (
            np.minimum(rng.poisson(level * scene * response), well) for level in np.repeat(levels, each)
        )
        return [(PEDESTAL + GAIN * rng.normal(count, READ)).round().clip(0, top) for count in electrons]

    return expose


def check(result, levels=None):
    curve = result.channels[0].curve
    assert curve.gain == pytest.approx(GAIN, rel=0.025)
    assert curve.gain_ci[0] < GAIN < curve.gain_ci[1]
    assert curve.read_noise == pytest.approx(GAIN * READ, rel=0.025)
    assert [warning.kind for warning in result.warnings] == ["description"]
    if levels:
        assert result.std == pytest.approx(GAIN * np.sqrt(np.mean(levels) + READ**2), rel=0.015)
        means = PEDESTAL + GAIN * np.sort(levels)
        assert [entry.intensity for entry in curve.bins] == pytest.approx(means, rel=0.01)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [3, 0, 5, 1, 4, 2]])
def test_flat_fields_in_any_order_give_the_gain_and_the_read_noise(ladder, order):
    check(estimate_repeats(ladder(np.take(LEVELS, order))), LEVELS)


def test_the_frames_of_an_exposure_need_not_be_adjacent(ladder, rng):
    check(estimate_repeats(rng.permutation(ladder(LEVELS, each=3))), LEVELS)


def test_a_still_scene_with_clipped_highlights(ladder, camera):
    result = estimate_repeats(ladder(LEVELS[:5], camera[32:480:4, 32:480:4] / 128, top=6000))
    curve = result.channels[0].curve
    assert (curve.gain, curve.read_noise) == pytest.approx((GAIN, GAIN * READ), rel=0.025)


def test_many_close_steps(ladder):
    check(estimate_repeats(ladder(np.linspace(0, 6000, 25))))


@pytest.mark.parametrize("limit", [{"top": 16383}, {"well": 9600}])
def test_saturated_exposures_are_left_out(ladder, limit):
    result = estimate_repeats(ladder([20000, *LEVELS, 9600, 12000], **limit))
    check(result, LEVELS)
    assert "saturated" in result.warnings[0].message


@pytest.mark.parametrize("first", [1, 3])
def test_a_dim_flat_field_is_no_dark_frame(ladder, first):
    curve = estimate_repeats(ladder(LEVELS[first:])).channels[0].curve
    assert (curve.gain, curve.read_noise) == (pytest.approx(GAIN, rel=0.03), None)


def test_dark_frames_may_hold_a_little_dark_current(rng):
    electrons = rng.poisson(np.repeat([1.5, 100, 600], 2)[:, None, None], (6, 384, 384))
    curve = estimate_repeats(GAIN * rng.normal(electrons, READ)).channels[0].curve
    assert curve.read_noise == pytest.approx(GAIN * np.sqrt(1.5 + READ**2), rel=0.01)


def test_frames_that_show_a_scene_are_not_dark_even_if_their_noise_has_no_skew(rng):
    light = np.repeat([40, 160, 480], 2)[:, None, None] * np.linspace(0.2, 2, 192) * np.ones((192, 1))
    curve = estimate_repeats(GAIN * rng.normal(light, np.sqrt(light + READ**2))).channels[0].curve
    assert (curve.gain, curve.read_noise) == (pytest.approx(GAIN, rel=0.03), None)


def test_the_gains_interval_allows_for_a_sensor_that_is_not_quite_linear(rng):
    electrons = rng.normal(
        rng.poisson(np.linspace(0, 7000, 8).repeat(2)[:, None, None], (16, 320, 320)), READ
    )
    low, high = estimate_repeats(GAIN * electrons * (1 - 0.003 * electrons / 7000)).channels[0].curve.gain_ci
    assert low < GAIN < high


def test_one_frame_at_each_exposure_is_refused(ladder):
    with pytest.raises(InputError, match="two or more frames at each exposure"):
        estimate_repeats(ladder(LEVELS, each=1))


def test_the_manuals_example_prints_what_the_page_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "repeats.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    exec(blocks["python"], {})
    assert capsys.readouterr().out == blocks["text"]


def test_a_saturated_exposure_beside_a_single_good_one_is_named(ladder):
    result = estimate_repeats(ladder([600, 2370], top=4095))
    assert result.std == pytest.approx(GAIN * np.sqrt(600 + READ**2), rel=0.02)
    assert "saturated" in result.warnings[0].message


@pytest.mark.parametrize("order", [1, -1])
def test_a_colour_ladder_may_end_or_begin_in_pure_white(ladder, order):
    colours = [ladder([*LEVELS, 20000][::order], top=16383) for _ in "rgb"]
    result = estimate_repeats(np.stack(colours, axis=-1))
    assert [one.name for one in result.channels] == ["red", "green", "blue"]
    assert [one.curve.gain for one in result.channels] == pytest.approx(3 * [GAIN], rel=0.03)
