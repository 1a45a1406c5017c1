"""`stabilize` and its way back."""

import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

from noiseest import add_noise, arrays, estimate
from noiseest.images import scratch

RAMP = np.linspace(20, 300, 96) * np.ones((64, 1))


def counts(rng, gain=2.0, shape=RAMP.shape):
    return 100 + gain * rng.poisson(RAMP, shape)


def succeeds(run, *arguments):
    result = run("stabilize", *arguments)
    assert result.exit_code == 0, result.stderr
    return result


def test_the_way_back_needs_no_options_and_takes_no_wrong_ones(run, rng):
    gains = np.array([1.0, 3, 9, 20, 40])
    stack = np.moveaxis([counts(rng, gain) for gain in gains], 0, 1)
    np.save("a.npy", stack), np.save("other.npy", counts(rng, 50))
    succeeds(run, "a.npy", "even.npy", "--axes", "YCX")
    assert np.diff(np.load("even.npy"), axis=0).std(axis=(0, 2)) == pytest.approx([2**0.5] * 5, rel=0.1)
    for options in ((), ("--like", "other.npy", "--axes", "CYX", "--nodata", 0)):
        succeeds(run, "even.npy", "back.npy", "--inverse", *options)
        assert (np.abs(np.load("back.npy") - stack).max(axis=(0, 2)) < 0.6 * gains).all()


def test_a_rewritten_file_takes_the_transform_and_the_holes_of_its_original(run, rng):
    os.mkdir("in"), os.mkdir("denoised")
    holes = rng.random(RAMP.shape) < 0.05
    for gain in (1, 9):
        tifffile.imwrite(f"in/{gain}.tif", np.where(holes, 0, counts(rng, gain)).astype("u2"))
    succeeds(run, "in", "even", "--nodata", 0)
    for gain in (1, 9):
        even = tifffile.imread(f"even/{gain}.tif")
        np.testing.assert_array_equal(np.isnan(even), holes)
        np.save(f"denoised/{gain}.npy", np.nanmean(even, axis=0) * np.ones(even.shape))
    refusal = run("stabilize", "denoised/9.npy", "back.npy", "--inverse")
    assert refusal.exit_code == 2 and "--like" in refusal.stderr
    succeeds(run, "denoised", "back", "--inverse", "--like", "even")
    succeeds(run, "denoised/9.npy", "back.npy", "--inverse", "--like", "even/9.tif")
    for path, gain in (("back/1.npy", 1), ("back/9.npy", 9), ("back.npy", 9)):
        np.testing.assert_array_equal(np.isnan(back := np.load(path)), holes)
        assert np.nanmean(back - 100) == pytest.approx(gain * RAMP.mean(), rel=0.01)
    assert (
        run("stabilize", "denoised/9.npy", "even/9.tif", "--inverse", "--like", "even/9.tif").exit_code == 2
    )


def test_the_way_back_refuses_what_was_not_made_from_the_original(run, rng):
    np.save("a.npy", pixels := counts(rng))
    estimate(pixels).to_profile().save("p.json")
    succeeds(run, "a.npy", "even.npy")
    assert "stabilised already" in run("stabilize", "even.npy", "twice.npy").stderr
    even = np.load("even.npy")
    for wrong in (pixels, pixels[:32], (even / even.max() * 255).astype("u1"), even / even.max()):
        np.save("b.npy", wrong)
        result = run("stabilize", "b.npy", "back.npy", "--inverse", "--like", "even.npy")
        assert result.exit_code == 1 and "rescaled" in result.stderr and not Path("back.npy").exists()
    assert "does not fit" in succeeds(run, "a.npy", "c.npy", "--inverse", "--like", "p.json").stderr
    np.save("part.npy", even[:, :16])
    for like in ("even.npy", "p.json"):
        assert succeeds(run, "part.npy", "back.npy", "--inverse", "--like", like).stderr == ""
        assert np.load("back.npy").mean() == pytest.approx(pixels[:, :16].mean(), rel=0.01)


def test_a_fading_stack_is_even_in_every_frame(run, rng):
    steps = np.tile(np.repeat(np.linspace(10, 100, 6), 32), (192, 1))
    clean = np.multiply.outer([30, 10, 3, 1], steps)
    np.save("a.npy", 100 + rng.normal(2 * rng.poisson(clean / 2), 3))
    for options in ((), ("--like", "a.npy")):
        succeeds(run, "a.npy", "even.npy", "--axes", "TYX", *options)
        stds = np.load("even.npy").reshape(4, 192, 6, 32).std(axis=(1, 3))
        assert stds == pytest.approx(np.ones((4, 6)), rel=0.1)


def test_frames_that_disagree_keep_their_root_mean_square(rng):
    stack = rng.normal(RAMP, np.reshape([1, 1, 1, 3], (4, 1, 1)))
    assert estimate(stack, axes="TYX").std_at([50, 250]) == pytest.approx([3**0.5] * 2, rel=0.05)


@pytest.mark.parametrize(("value", "side"), [(0, "below"), (150, "below"), (9100, "above")])
def test_a_flat_profile_tells_of_intensities_that_it_never_saw(rng, value, side):
    profile = estimate(rng.normal(1100, 45, (64, 64))).to_profile()
    for use in (profile.stabilize, lambda image: add_noise(image, like=profile)):
        with pytest.warns(UserWarning, match=side):
            use(np.full((16, 16), float(value)))
        with warnings.catch_warnings(action="error"):
            use(np.full((16, 16), 1150.0))


def test_one_channel_of_several_gets_no_transform(run, rng):
    np.save("a.npy", np.dstack([counts(rng, gain) for gain in (1, 4, 9)]))
    succeeds(run, "a.npy", "even.npy")
    np.save("blue.npy", np.load("even.npy")[..., 2])
    result = run("stabilize", "blue.npy", "back.npy", "--inverse", "--like", "even.npy")
    assert result.exit_code == 1 and "channels" in result.stderr and not Path("back.npy").exists()


def test_an_image_given_as_like_is_read_as_the_input_is(run, rng):
    mosaic = counts(rng, np.tile([[1.0, 3], [3, 9]], (32, 48))) * (rng.random(RAMP.shape) > 0.05)
    np.save("a.npy", mosaic), np.save("stack.npy", [mosaic, mosaic])
    options = "--bayer", "--nodata", 0
    succeeds(run, "a.npy", "own.npy", *options)
    succeeds(run, "stack.npy", "like.npy", "--like", "a.npy", "--axes", "TYX", *options)
    np.testing.assert_array_equal(np.load("like.npy")[1], np.load("own.npy"))
    succeeds(run, "like.npy", "back.npy", "--inverse")
    assert np.nanmax(np.abs(np.load("back.npy") - mosaic)) < 9


@pytest.mark.parametrize(("mean", "std"), [(1e9, 5), (0, 1e-50), (0, 1e50)])
def test_noise_that_float32_cannot_hold_is_kept(run, rng, mean, std):
    np.save("a.npy", pixels := rng.normal(mean, std, (64, 64)))
    succeeds(run, "a.npy", "even.npy")
    assert np.load("even.npy").std(dtype=float) == pytest.approx(1, rel=0.05)
    assert "restored image" in succeeds(run, "even.npy", "back.npy", "--inverse").stderr
    assert np.abs(np.load("back.npy") - pixels).max() < 0.01 * std
    assert run("add-noise", "a.npy", "b.npy", "--sigma", std, "--float").exit_code == 1


def test_a_complex_image_stays_complex(run, rng):
    np.save("a.npy", pixels := rng.normal(50, 3, (64, 64)) + 1j * rng.normal(-20, 6, (64, 64)))
    succeeds(run, "a.npy", "even.npy")
    even = np.load("even.npy")
    assert [even.real.std(), even.imag.std()] == pytest.approx([1, 1], rel=0.05)
    succeeds(run, "even.npy", "back.npy", "--inverse")
    np.testing.assert_allclose(np.load("back.npy"), pixels, atol=1e-3)


def test_values_below_the_measured_ones_are_told_and_come_back(run, rng):
    estimate(counts(rng)).to_profile().save("p.json")
    np.save("a.npy", pixels := counts(rng) - 250)
    assert "below" in succeeds(run, "a.npy", "even.npy", "--like", "p.json").stderr
    succeeds(run, "even.npy", "back.npy", "--inverse")
    assert np.abs(np.load("back.npy") - pixels).max() < 1


@pytest.mark.parametrize("command", [("stabilize",), ("add-noise", "--seed", 0)])
def test_a_frame_that_lies_in_a_file_gives_the_same(run, rng, monkeypatch, command):
    np.save("a.npy", pixels := np.tile(counts(rng), (3, 1)))
    estimate(pixels[:64]).to_profile().save("p.json")
    monkeypatch.setattr(arrays, "STRIP_VALUES", 1)
    run(*command, "a.npy", "held.npy", "--like", "p.json")
    monkeypatch.setattr(scratch, "LARGEST_ARRAY", 0)
    run(*command, "a.npy", "paged.npy", "--like", "p.json")
    np.testing.assert_array_equal(np.load("paged.npy"), np.load("held.npy"))


def test_a_stored_file_of_the_first_version_comes_back(run):
    """Its channels hold counts of 2 above 100, speckle of 4 looks, and Gaussian noise. Each had a mean of 200."""
    shutil.copy(Path(__file__).parent / "stored" / "stabilised1.npy", "even.npy")
    succeeds(run, "even.npy", "back.npy", "--inverse")
    # The way back is for denoised values, and raises these noisy ones by the bias that it would remove.
    expected = [200.5, 200 * 4 / np.exp(1.256118), 200]
    assert np.load("back.npy").mean(axis=(1, 2)) == pytest.approx(expected, rel=0.002)


def test_an_original_is_found_by_its_whole_name(run, rng):
    os.mkdir("even")
    np.save("a.npy", counts(rng))
    succeeds(run, "a.npy", "even/scan.1.ome.tif")
    for name, status in (("scan.npy", 1), ("scan.1.npy", 0)):
        np.save(name, tifffile.imread("even/scan.1.ome.tif"))
        assert run("stabilize", name, "back.npy", "--inverse", "--like", "even").exit_code == status
