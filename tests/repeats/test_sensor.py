"""A simulated sensor: a gain of 2, 3 electrons of read noise, a DSNU of 2 electrons and a PRNU of 1 %."""

import math

import numpy as np
import pytest
import tifffile

from noiseest import estimate_repeats

SHAPE, FULL = (96, 96), 8000


def frames(levels, rng, bend=0.0, scene=1):
    dark, response = rng.normal(0, 2, SHAPE), rng.normal(scene, 0.01, SHAPE)
    for level in np.repeat(levels, 2):
        electrons = rng.normal(rng.poisson(level * (1 - bend * level / FULL) * response) + dark, 3)
        yield np.rint(100 + 2 * np.minimum(electrons, FULL)).astype("u2")


def sensor_of(*arguments, **options):
    return estimate_repeats(frames(*arguments, **options)).channels[0].sensor


def largest_deviation(light, bend):
    signal = light * (1 - bend * light / FULL)
    line = np.polyval(np.polyfit(light, signal, 1, w=1 / signal), light)
    return np.abs(signal / line - 1).max()


def test_a_whole_ladder_gives_the_data_sheet(rng):
    result = estimate_repeats(frames([0] * 6 + [4100] * 6 + list(range(400, 9300, 400)), rng, bend=0.03))
    sensor = result.channels[0].sensor
    assert (sensor.dsnu, sensor.prnu) == pytest.approx((2, 0.01), rel=0.05)
    assert sensor.saturation_capacity == pytest.approx(0.97 * FULL, rel=0.05)
    assert sensor.snr_max == pytest.approx(math.sqrt(sensor.saturation_capacity))
    assert sensor.dynamic_range == pytest.approx(0.97 * FULL / 3.5, rel=0.06)
    assert sensor.linearity_error == pytest.approx(
        largest_deviation(np.arange(400, 7300, 400), 0.03), rel=0.12
    )
    assert sensor.linearity_basis == "equal_steps"
    assert not [warning for warning in result.warnings if warning.kind == "doubt"]


def test_a_ladder_that_is_climbed_twice_gives_the_same_data_sheet(rng):
    pairs = list(frames(np.linspace(0, 1.1, 12) * FULL, rng))
    in_order, twice = (estimate_repeats(one).channels[0].sensor for one in (pairs, pairs[::2] + pairs[1::2]))
    assert twice.steps and twice.prnu == pytest.approx(in_order.prnu, rel=0.01)
    assert twice.saturation_capacity == pytest.approx(in_order.saturation_capacity, rel=0.01)


@pytest.mark.parametrize(("read", "step"), [(5, 1), (5, 16), (2.5, 1)])
def test_the_read_noise_is_without_the_rounding(rng, read, step):
    """With 10 electrons to a step, the rounding alone has a std of 2.9 electrons, and hides less than that."""
    pattern = rng.normal(0, 5, SHAPE)
    light = np.r_[np.zeros(16), np.repeat(np.arange(200, 2100, 200), 2)]
    electrons = (rng.normal(rng.poisson(amount, SHAPE) + pattern, read) for amount in light)
    result = estimate_repeats(step * np.rint(10 + one / 10).astype("u2") for one in electrons)
    assert result.channels[0].sensor.read_noise == (pytest.approx(read, rel=0.04) if read > 3 else None)


def test_what_the_frames_do_not_show_is_none(rng):
    unsaturated = sensor_of([0, 0, 100, 300, 700, 1500, 3000, 6000], rng)
    assert unsaturated.dsnu and unsaturated.prnu
    assert unsaturated.saturation_capacity is unsaturated.dynamic_range is unsaturated.linearity_error is None
    without_dark = sensor_of(range(1000, 10_000, 1000), rng)
    assert without_dark.dsnu is without_dark.prnu is without_dark.saturation_capacity is None
    uneven = sensor_of(range(0, 20_000, 2000), rng, scene=np.linspace(0.2, 1, 96))
    assert uneven.prnu is uneven.saturation_capacity is None
    assert sensor_of([500, 500], rng) is None


def test_a_dark_pattern_beyond_the_read_noise_bends_no_line(rng):
    pattern = rng.normal(0, 20, SHAPE)
    channel = estimate_repeats(
        frame + pattern for frame in frames([0] * 12 + [2000, 4000, 6000], rng)
    ).channels[0]
    assert (channel.curve.gain, channel.curve.read_noise) == pytest.approx((2, 6), rel=0.03)
    assert channel.sensor.dsnu == pytest.approx(math.hypot(10, 2), rel=0.05)


def test_dark_frames_that_are_clipped_still_give_the_dark_level(rng):
    sensor = (
        estimate_repeats(frame.clip(100) for frame in frames(range(0, 9300, 500), rng)).channels[0].sensor
    )
    assert sensor.dynamic_range is sensor.dsnu is None
    assert (sensor.saturation_capacity, sensor.prnu) == pytest.approx((7500, 0.01), rel=0.08)


def test_exposure_times_stand_for_the_light(run, rng):
    light = np.array([0, 500, 800, 1300, 2000, 3200, 5000])
    for number, (frame, amount) in enumerate(zip(frames(light, rng, 0.1), np.repeat(light, 2), strict=True)):
        tags = [(271, "s", 0, "Maker"), (33434, "2I", 1, (int(amount), 10_000))]
        tifffile.imwrite(f"{number:02}.tif", frame, extratags=tags)
    (record,) = run("repeats", ".").records
    sensor = record["channels"][0]["sensor"]
    assert (sensor["linearity_basis"], record["metadata"]) == ("exposure_time", {"make": "Maker"})
    assert sensor["linearity_error"] == pytest.approx(largest_deviation(light[1:], 0.1), rel=0.05)
    text = run("repeats", ".", "--format", "text").stdout
    assert "linearity error: " in text and "The saturation capacity needs" in text
