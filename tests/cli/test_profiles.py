"""`profile`, `denoise` and `stabilize`, and folders for those and `add-noise`."""

import os
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import writers

from noiseest import NoiseProfile, denoise, estimate
from noiseest.images.reading import open_image


@pytest.fixture
def folder(run, rng):
    """Three flat images with a std of 10, and their profile."""
    os.mkdir("in")
    for name in ("a.png", "b.png", "c.tif"):
        iio.imwrite(f"in/{name}", rng.normal(120, 10, (64, 64)).round().astype("u1"))
    estimate("in/a.png").to_profile().save("p.json")


def test_profile_names_what_it_leaves_out(run, folder, rng):
    iio.imwrite("in/loud.png", rng.normal(120, 25, (64, 64)).round().astype("u1"))
    result = run("profile", "in", "-o", "p.json")
    assert (
        result.exit_code == 0 and "loud.png: left out" in result.stderr and "from 3 images" in result.stderr
    )
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:500])
    result = run("profile", "in", "-o", "q.json")
    assert result.exit_code == 1 and "cut.png: error" in result.stderr
    assert NoiseProfile.load("q.json").std_at(120) == pytest.approx(10, rel=0.03)


def test_profile_from_repeats_has_no_fixed_pattern(run, rng):
    np.save("a.npy", rng.normal(rng.normal(100, 5, (64, 64)), 5, (2, 64, 64)))
    assert run("profile", "a.npy", "--repeats", "-o", "p.json").exit_code == 0
    assert NoiseProfile.load("p.json").std_at(100) == pytest.approx(5, rel=0.04)


@pytest.mark.parametrize(
    "command",
    [
        "profile in/a.png -o in/b.png",
        "denoise in/a.png in/b.png",
        "denoise in/a.png in/a.png",
        "denoise in in",
        "stabilize in/a.png in/c.tif",
        "denoise in/a.png in/b.png --like in/b.png",
        "stabilize in/a.png out.tif --inverse",
    ],
)
def test_nothing_is_lost(command, run, folder):
    before = {path: path.read_bytes() for path in Path("in").iterdir()}
    assert run(*command.split()).exit_code == 2
    assert {path: path.read_bytes() for path in Path("in").iterdir()} == before


@pytest.mark.parametrize("extension", ["png", "tif", "npy", "fits", "pgm", "bmp", "webp", "gif"])
def test_an_output_is_replaced_until_it_is_edited(extension, run, folder):
    target = Path(f"out.{extension}")
    for source in ("in/a.png", "in/b.png"):
        assert run("denoise", source, target, "--like", "p.json").exit_code == 0
    with open_image(str(target)) as raster:
        errors = raster.load(0).pixels[..., 0] - denoise("in/b.png", "p.json")
    assert np.abs(errors).max() < 1 and abs(errors.mean()) < 0.03  # each is rounded up or down, without bias
    target.write_bytes(target.read_bytes() + b"edited")
    assert "changed since" in run("denoise", "in/a.png", target).stderr


def test_a_folder_is_denoised_without_loss_or_collision(run, folder):
    iio.imwrite("in/a.jpg", iio.imread("in/a.png"), quality=100)
    iio.imwrite("in/d.jpg", iio.imread("in/a.png"), quality=100)
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:500])
    result = run("denoise", "in", "in/out", "--like", "p.json")
    assert result.exit_code == 1 and "cut.png: error" in result.stderr
    assert sorted(os.listdir("in/out")) == ["a.jpg.png", "a.png", "b.png", "c.tif", "d.png"]
    assert all(iio.imread(path).std() < 1.5 for path in Path("in/out").iterdir())


def test_each_file_has_its_own_draw_whatever_the_others(run, folder):
    os.makedirs("flat/sub")
    for name in ("a", "b", "sub/a"):
        np.save(f"flat/{name}.npy", np.full((64, 64), 120.0))
    run("add-noise", "flat", "first", "-r", "--like", "p.json", "--seed", 1)
    os.remove("flat/a.npy")
    run("add-noise", "flat", "second", "--like", "p.json", "--seed", 1)
    draws = [np.load(f"first/{name}.npy").ravel() for name in ("a", "b", "sub/a")]
    np.testing.assert_allclose(np.cov(draws), 100 * np.eye(3), atol=10)
    np.testing.assert_array_equal(np.load("second/b.npy").ravel(), draws[1])


@pytest.mark.parametrize("command", ["add-noise", "denoise", "stabilize"])
def test_other_units_are_pointed_out(command, run, folder):
    np.save("unit.npy", iio.imread("in/a.png") / 255)
    assert "units" in run(command, "unit.npy", "out.npy", "--like", "p.json").stderr
    assert "units" not in run(command, "in/b.png", "out.tif", "--like", "p.json").stderr


def test_a_hyperstack_is_stabilised_by_channel_and_comes_back(run, rng):
    mean = np.linspace(20, 400, 96) * np.ones((2, 2, 96, 1))
    stack = (np.array([1, 5])[:, None, None] * rng.poisson(mean)).astype("u2")
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 2), metadata={"axes": "ZCYX", "unit": "mm"})
    run("profile", "a.tif", "-o", "p.json")
    run("stabilize", "a.tif", "even.tif", "--like", "p.json")
    even = tifffile.imread("even.tif")
    assert even.dtype == "f4"
    assert (even[0] - even[1]).std(axis=(1, 2)) == pytest.approx([2**0.5] * 2, rel=0.06)
    run("stabilize", "even.tif", "back.tif", "--like", "p.json", "--inverse")
    assert np.abs(tifffile.imread("back.tif") - stack).max() < 3
    with open_image("back.tif") as raster:
        assert (raster.axes, raster.pixel_size) == ("ZCYX", (0.5, 0.5))
    run("add-noise", "back.tif", "twice.npy", "--like", "p.json")
    assert (np.load("twice.npy") - stack).std(axis=(0, 2, 3)) == pytest.approx([14.5, 72.5], rel=0.06)


def test_a_black_frame_of_a_colour_movie_gets_the_noise_of_each_colour(run, rng):
    estimate(rng.normal(0, [2, 4, 6], (64, 64, 3))).to_profile().save("p.json")
    np.save("movie.npy", np.multiply.outer([0, 1], np.full((64, 64, 3), [1.0, 2, 3])))
    assert run("add-noise", "movie.npy", "out.npy", "--like", "p.json", "--seed", 0).exit_code == 0
    assert np.load("out.npy")[0].std(axis=(0, 1)) == pytest.approx([2, 4, 6], rel=0.06)


def test_a_profile_meets_an_image_above_its_black_level_and_without_its_holes(run, rng):
    estimate(2 * rng.poisson(np.linspace(5, 100, 96), (96, 96)).astype("u2")).to_profile().save("p.json")
    counts = 2 * rng.poisson(32, (64, 64))
    Path("a.dng").write_bytes(writers.dng(2048 + counts, 2048, 16383))
    np.save("a.npy", np.where(rng.random(counts.shape) < 0.1, 65535, counts).astype("u2"))
    for command in ("denoise", "stabilize"):
        assert run(command, "a.dng", f"{command}.tif", "--like", "p.json").stderr == ""
        assert run(command, "a.npy", f"{command}.npy", "--like", "p.json", "--nodata", 65535).stderr == ""
    assert "Warning" not in run("add-noise", "a.dng", "b.tif", "--like", "p.json", "--seed", 0).stderr
    assert (tifffile.imread("b.tif") - counts).std() == pytest.approx(2 * 32**0.5, rel=0.08)
