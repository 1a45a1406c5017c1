import os
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import writers as w
from scipy import stats

from noiseest import add_noise, estimate
from noiseest.images.reading import open_image


def test_the_noise_has_the_law_asked_for():
    noise = add_noise(np.zeros(5000), nu=3, sigma=2, rng=0)
    assert stats.kstest(noise, stats.t(3, scale=2).cdf).pvalue > 0.01


def test_pipes_into_estimate(run, samples):
    noisy = run(
        "add-noise", "--nu", 5, "--sigma", 10, "--seed", 1, input=(samples / "camera.png").read_bytes()
    )
    np.testing.assert_array_equal(iio.imread(noisy.stdout_bytes), iio.imread(samples / "camera_t5.png"))
    assert "% of the pixels were clipped" in noisy.stderr
    assert run("estimate", "-", input=noisy.stdout_bytes).records[0]["sigma"] == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize("form", [*w.LOSSLESS, "tiff pages"])
def test_depth_channels_frames_and_alpha_are_kept(run, noisy, form):
    source = (w.LOSSLESS | w.OTHERS)[form](noisy)
    output = run("add-noise", "--sigma", 3, "--seed", 0, input=source).stdout_bytes
    with open_image(source) as before, open_image(output) as after:
        assert (after.shape, after.dtype) == (before.shape, before.dtype)
        old, new = before.load(before.count - 1), after.load(after.count - 1)
    np.testing.assert_array_equal(new.alpha, old.alpha)
    assert (new.pixels.astype(float) - old.pixels).std() == pytest.approx(3, rel=0.03)


def test_an_array_keeps_its_layout(run, rng):
    cube = rng.normal(size=(20, 24, 22))
    np.save("a.npy", cube)
    run("add-noise", "a.npy", "b.npy", "--sigma", 0, "--channel-axis", 1)
    np.testing.assert_array_equal(np.load("b.npy"), cube)


def test_float_is_neither_rounded_nor_clipped(run):
    iio.imwrite("a.png", np.zeros((64, 64), "uint8"))
    run("add-noise", "a.png", "b.tif", "--sigma", 0.1, "--float", "--seed", 0)
    result = tifffile.imread("b.tif")
    assert (result.dtype, result.std()) == ("float32", pytest.approx(0.1, rel=0.05))


@pytest.mark.parametrize(
    ("form", "target", "lost"),
    [
        ("png rgb 16", "b.jpg", "uint16"),
        ("tiff pages", "b.png", "3 frames"),
        ("png gray alpha", "b.bmp", "alpha"),
    ],
)
def test_a_format_that_would_lose_something_is_refused(run, noisy, form, target, lost):
    result = run("add-noise", "-", target, "--sigma", 1, input=(w.LOSSLESS | w.OTHERS)[form](noisy))
    assert result.exit_code == 1
    assert f"cannot hold {lost}" in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("end", "remedy"), [("stdin", "INPUT"), ("stdout", "OUTPUT")])
def test_a_terminal_gets_advice_and_no_image(end, remedy):
    terminal, device = os.openpty()
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, end: device}
    command = [sys.executable, "-m", "noiseest", "add-noise", "--sigma", "1"]
    result = subprocess.run(command, stderr=subprocess.PIPE, text=True, **streams)
    os.close(device)
    os.close(terminal)
    assert result.returncode == 2
    assert f"Name an {remedy} file" in result.stderr


def test_a_lossy_format_gets_a_warning(run, noisy):
    assert "lossy" in run("add-noise", "-", "b.jpg", "--sigma", 1, input=w.pillow(noisy, "PNG")).stderr


@pytest.mark.parametrize("option", [("--nu", 0), ("--nu", "nan"), ("--sigma", -1), ("--seed", -1)])
def test_options_out_of_range(run, option):
    assert run("add-noise", "--sigma", 1, *option).exit_code == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_camera_is_seeded_and_tells_its_noise(run, seed):
    flat = np.full((160, 200, 3), [130, 120, 110], "uint8")
    result = run("add-noise", "--camera", "--seed", seed, input=w.pillow(flat, "PNG"))
    shot = iio.imread(result.stdout_bytes)
    np.testing.assert_array_equal(shot, add_noise(flat, camera=True, rng=seed).round())
    told = float(result.stderr.split("std of ")[1].split(",")[0])
    assert told == pytest.approx(np.sqrt(shot.var(axis=(0, 1)).mean()), rel=0.1)


def test_like_names_an_option_that_picks_its_layer(run, noisy):
    np.savez("b.npz", flat=noisy, **{"dark {0} --layer": noisy // 4})
    np.save("a.npy", np.full((96, 96), 120.0))
    told = run("add-noise", "a.npy", "c.npy", "--like", "b.npz").stderr
    assert "Pick one with --like-layer" in told and "dark {0} --layer" in told
    run("add-noise", "a.npy", "c.npy", "--like", "b.npz", "--like-layer", "flat", "--seed", 0)
    assert np.load("c.npy").std() == pytest.approx(10, rel=0.04)


@pytest.mark.parametrize("source", ["impulses", "camera", "like"])
def test_pixels_without_data_stay_and_lend_their_value_to_no_other(run, noisy, source):
    image = np.full((64, 64), 120, "f4")
    image[:16] = -9999
    tifffile.imwrite("a.tif", image, extratags=[(42113, "s", 0, "-9999", True)])
    estimate(noisy).to_profile().save("p.json")
    value = {"impulses": 0.1, "camera": True, "like": "p.json"}[source]
    run("add-noise", "a.tif", "b.tif", "--seed", 0, f"--{source}", *[value][: value is not True])
    result = add_noise(np.ma.masked_equal(image, -9999), rng=0, **{source: value})
    np.testing.assert_array_equal(result.mask, image < 0)
    for pixels in (result.data, tifffile.imread("b.tif")):
        assert (pixels[:16] == -9999).all() and pixels[16:].min() >= 0


def test_strength_scales_photon_noise_and_passes_over_infinite_pixels():
    noisy = add_noise(np.r_[np.inf, np.full(5000, 8.0)], sigma=3, gain=2, strength=2, rng=0)
    assert noisy[0] == np.inf and noisy[1:].std() == pytest.approx(2 * 5, rel=0.04)


def test_the_camera_exposes_all_frames_of_a_float_movie_alike(run):
    movie = np.full((2, 32, 32), 400.0)
    movie[1, 0, 0] = 1000
    np.save("a.npy", movie)
    run("add-noise", "a.npy", "b.npy", "--camera", "--seed", 1)
    first, second = np.load("b.npy")[:, 8:].mean(axis=(1, 2))
    assert first == pytest.approx(second, rel=0.02)
