"""A profile for each camera and ISO, and the choice among them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from noiseest import InputError, NoiseProfile, add_noise, denoise, estimate, measure_profiles
from noiseest.profile.interpolation import interpolated


@pytest.fixture
def shoot(run, rng):
    """Write a flat photograph whose variance is in proportion to the ISO. The std is 2 at ISO 100."""

    def write(name, iso, model="One", dtype="u1", make="Acme", std=None):
        exif = Image.Exif()
        exif[271], exif[272], exif.get_ifd(34665)[34855] = make, model, iso
        pixels = rng.normal(120, std or 0.2 * iso**0.5, (64, 64)) * (257 if dtype == "u2" else 1)
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(pixels.round().astype(dtype)).save(name, exif=exif)

    return write


def test_each_image_gets_the_profile_of_its_camera_iso_and_kind(run, shoot, noisy):
    shoot("in/a.png", 100), shoot("in/b.png", 100), shoot("in/c.png", 3200), shoot("in/d.png", 400, "../Two")
    shoot("in/e.png", 100, dtype="u2"), Image.fromarray(noisy).save("in/bare.png")
    assert "bare.png: left out" in run("profile", "in", "-o", "camera/").stderr
    assert len(os.listdir("camera")) == 4
    profile = NoiseProfile.load("camera/Acme-One-ISO-100-grey.json")
    assert (profile.images, profile.metadata) == (2, {"make": "Acme", "model": "One", "iso": 100})
    Path("camera/sidecar.json").write_text('{"title": "a.png"}')
    shoot("in/between.png", 800), shoot("in/far.png", 12800), shoot("in/stranger.png", 100, "Three")
    result = run("stabilize", "in", "out", "--like", "camera", "-j", 1)
    assert result.exit_code == 1
    assert all(f"{name}.png: error" in result.stderr for name in ("bare", "far", "stranger"))
    stds = {path.stem: tifffile.imread(path).std() for path in Path("out").iterdir()}
    assert stds == pytest.approx(dict.fromkeys([*"abcde", "between"], 1), rel=0.06)


def test_a_single_profile_is_refused_far_from_its_iso(run, shoot):
    shoot("low.png", 100), shoot("near.png", 200), shoot("high.png", 250), shoot("other.png", 100, "Two")
    run("profile", "low.png", "-o", "p.json")
    assert run("stabilize", "near.png", "b.tif", "--like", "p.json").stderr == ""
    assert "Acme Two" in run("stabilize", "other.png", "b.tif", "--like", "p.json").stderr
    for command, like in (("stabilize", "p.json"), ("denoise", "low.png")):
        result = run(command, "high.png", "c.tif", "--like", like)
        assert result.exit_code == 1 and "ISO 250" in result.stderr and "-o FOLDER/" in result.stderr
    assert run("add-noise", "high.png", "c.png", "--like", "p.json").exit_code == 0


def test_mixed_images_agree_on_their_camera_alone(run, shoot):
    shoot("in/a.png", 100), shoot("in/b.png", 110)
    assert "give -o a folder" in run("profile", "in", "-o", "p.json").stderr
    assert NoiseProfile.load("p.json").metadata == {"make": "Acme", "model": "One"}
    assert [one.metadata["iso"] for one in measure_profiles("in").values()] == [100, 110]
    with pytest.raises(InputError, match="states no camera"):
        add_noise(np.zeros((8, 8)), like=".")


def test_a_strength_accepts_another_iso_and_python_picks_from_a_folder(run, shoot):
    shoot("in/low.png", 100), shoot("in/high.png", 3200), shoot("highest.png", 65535, std=20)
    run("profile", "in", "-o", "camera/")
    low = "camera/Acme-One-ISO-100-grey.json"
    assert run("denoise", "in/high.png", "a.png", "--like", low).exit_code == 1
    assert run("denoise", "in/high.png", "a.png", "--like", low, "--strength", 1).exit_code == 0
    for name in ("in/high.png", "highest.png"):
        with pytest.raises(InputError, match="measured at ISO 100"):
            denoise(name, like=low)
    with pytest.warns(UserWarning, match="unknown"):
        assert denoise("in/high.png", like=low, strength=1.0).std() > 9  # of 11.3
    assert denoise("in/high.png", like="camera").std() < 2


def test_lossy_files_and_similar_names_keep_profiles_of_their_own(run, shoot):
    shoot("in/dash.png", 100, "One-X"), shoot("in/slash.png", 100, "One/X", std=5)
    shoot("in/space.png", 100, "One X", std=9), shoot("in/split.png", 100, "X", make="Acme One", std=9)
    shoot("in/nameless.png", 100, "", make="", std=14), shoot("a.jpg", 100, "One X", std=20)
    assert "Replaced" not in run("profile", "in", "-o", "camera/").stderr
    assert "for lossy" in run("stabilize", "a.jpg", "a.tif", "--like", "camera").stderr
    assert "Wrote" in run("profile", "a.jpg", "-o", "camera/").stderr
    assert "Replaced" in run("profile", "a.jpg", "-o", "camera/").stderr
    assert run("stabilize", "a.jpg", "a.tif", "--like", "camera").exit_code == 0
    run("stabilize", "in", "out", "--like", "camera", "-j", 1)
    assert [tifffile.imread(path).std() for path in Path("out").iterdir()] == pytest.approx([1] * 5, rel=0.06)


def test_a_folder_has_no_profile_for_an_image_without_an_iso(run, shoot):
    shoot("a.png", 0, std=3)
    run("profile", "a.png", "-o", "camera/")
    result = run("stabilize", "a.png", "b.tif", "--like", "camera")
    assert result.exit_code == 1 and "states no ISO" in result.stderr


def test_a_sensors_line_is_interpolated(rng):
    """The gain is in proportion to the ISO, above a pedestal of 500, with a read noise of 4 electrons."""

    def profile(iso):
        electrons = rng.normal(rng.poisson(np.linspace(5, 400, 192) * np.ones((128, 1))), 4)
        return replace(estimate(500 + iso / 100 * electrons).to_profile(), metadata={"iso": iso})

    electrons = np.array([20, 200, 5000])
    found = interpolated(profile(100), profile(1600), 800).std_at(500 + 8 * electrons)
    assert found == pytest.approx(8 * np.sqrt(electrons + 16), rel=0.06)
