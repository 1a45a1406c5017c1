import json
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from scipy import ndimage, stats

from noiseest import NoiseProfile, ReadError, WriteError, add_noise, denoise, estimate
from noiseest.profile.channel import Channel

SCHEMA = Draft202012Validator(json.loads((files("noiseest") / "profile.schema.json").read_text()))
# A ladder with a pedestal of 512, a gain of 2, rows that share 2, and read noise of nu 4 and sigma 4.
STORED = Path(__file__).parent / "stored" / "format1.json"


def test_a_file_of_the_first_format_keeps_its_meaning():
    SCHEMA.validate(json.loads(STORED.read_text()))
    profile = NoiseProfile.load(STORED)
    assert profile.std_at([512, 1512]) == pytest.approx([6, np.sqrt(36 + 2000)], rel=0.04)
    dark = add_noise(np.full((1500, 400), 512.0), like=profile, rng=0)
    assert dark.mean(axis=1).std() == pytest.approx(2, rel=0.15)
    assert stats.t.fit((dark - dark.mean(axis=1, keepdims=True)).ravel()[:20_000])[0] == pytest.approx(
        4, rel=0.4
    )


def images(rng):
    ramp = np.linspace(20, 200, 160) * np.ones((128, 1))
    blurred = ndimage.gaussian_filter(rng.normal(0, 20, (128, 160, 3)), (0.8, 0.8, 0.7))
    return {
        "colour": (ramp[..., None] + blurred, {}),
        "counts far from zero": (1e9 + 3.0 * rng.poisson(ramp), {}),
        "tiny and heavy-tailed": (1e-12 * (ramp + 5 * rng.standard_cauchy(ramp.shape)), {}),
        "mosaic": (rng.normal(ramp, np.tile([[2, 4], [4, 8]], (64, 80))), {"bayer": True}),
        "speckle": (ramp * rng.gamma(4, 1 / 4, ramp.shape), {}),
    }


@pytest.mark.parametrize("name", images(np.random.default_rng(0)))
def test_a_profile_loads_as_it_was(name, rng, tmp_path):
    image, options = images(rng)[name]
    result = estimate(image, **options)
    result.to_profile().save(path := tmp_path / "a.json")
    SCHEMA.validate(json.loads(path.read_text()))
    loaded = NoiseProfile.load(path)
    assert [(one.code, one.message) for one in loaded.warnings] == [
        (one.code, one.for_page()) for one in result.warnings
    ]
    np.testing.assert_allclose(
        loaded.std_at(image), result.std_at(image), rtol=1e-3, atol=1e-4 * result.sigma
    )
    np.testing.assert_allclose(loaded.noise_spectrum(), result.noise_spectrum(), rtol=5e-3)
    first, second = (add_noise(image, like=one, rng=0) - image for one in (path, result))
    assert np.median(np.abs(first - second)) < 1e-3 * result.sigma


def test_many_bands_still_make_a_small_file(rng, tmp_path):
    ramp = np.linspace(20, 200, 160) * np.ones((128, 1))
    one = estimate(ramp + ndimage.gaussian_filter(rng.normal(0, ramp / 3 + 20), 0.7)).to_profile()
    noise, factors = one.channels[0].profile, np.linspace(1, 2, 240)
    bands = [
        replace(
            noise,
            level=noise.level.scaled(factor),
            gain=None,
            spectrum=replace(noise.spectrum, power=noise.spectrum.power * rng.uniform(0.9, 1.1, 256)),
        )
        for factor in factors
    ]
    channels = tuple(Channel(f"band {number}", band) for number, band in enumerate(bands))
    replace(one, channels=channels).save(path := tmp_path / "a.json")
    assert path.stat().st_size < 100_000
    assert NoiseProfile.load(path).std_at(100) == pytest.approx(
        factors * noise.level.by_intensity(100), rel=0.03
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(encoding, tmp_path):
    (path := tmp_path / "a.json").write_text(STORED.read_text(), encoding, newline="\r\n")
    assert NoiseProfile.load(path).std_at(600) == NoiseProfile.load(STORED).std_at(600)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "is empty"),
        (lambda text: text[:300], "cut off"),
        (lambda text: text.replace('"nu":', "nu:"), r"line \d+ is not valid JSON"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
        (
            lambda text: text.replace('"slope": ', '"slope": -'),
            r"channels\[0\].noise.photons.slope must be above 0",
        ),
        (lambda text: text.replace('"row_std"', '"rows"'), "row_std is missing"),
        (lambda text: text.replace('"images": 1', '"images": NaN'), "images must be of the type integer"),
        (lambda text: text.replace('"zero": ', '"zero": 1e999, "was": '), "zero must be of the type number"),
        (lambda text: text.replace('"intensity": [', '"intensity": [1e9, '), "curve.intensity must rise"),
        (lambda text: text.replace('"level": [', '"level": [1, '), "level must have one entry for each"),
        (lambda text: text.replace('"spectrum": 0', '"spectrum": 7'), "spectrum must be at most .*Restore"),
        (lambda text: re.sub(r'("power": \[\s*\[)', r"\1 1,", text), r"spectra\[0\].power must be square"),
        (lambda text: '{"schema": 1, "file": "a.png"}', "holds records"),
        (lambda text: '{"name": "a package"}', "is no noise profile"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(change, message, tmp_path):
    (path := tmp_path / "a.json").write_text(change(STORED.read_text()))
    with pytest.raises(ReadError, match=f"a.json.*{message}"):
        NoiseProfile.load(path)


@given(data=st.data(), wrong=st.sampled_from([None, "text", -1, 0, [], {}, float("nan"), True, [[1]]]))
def test_any_wrong_value_is_refused_or_harmless(tmp_path_factory, data, wrong):
    whole = holder = json.loads(STORED.read_text())
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 3))):
            break
        holder = holder[key]
    holder[key] = wrong
    (path := tmp_path_factory.mktemp("wrong") / "a.json").write_text(json.dumps(whole))
    try:
        profile = NoiseProfile.load(path)
    except ReadError as error:
        assert "a.json" in str(error)
    else:
        noisy = add_noise(np.full((16, 16), 900.0), like=profile, rng=0)
        assert np.isfinite(profile.stabilize(noisy)).all()


def test_saving_replaces_only_a_profile(tmp_path, noisy):
    profile = estimate(noisy).to_profile()
    profile.save(path := tmp_path / "a.json")
    profile.save(path)
    assert denoise(noisy, like=path).std() < 1
    path.write_text('{"notes": "mine"}')
    with pytest.raises(WriteError, match="no profile"):
        profile.save(path)
    assert path.read_text() == '{"notes": "mine"}'


def test_salt_and_pepper_goes_without_a_warning_and_with_a_warning_alone(noisy, tmp_path):
    """The first files of format 1 have only the warning."""
    salted = add_noise(noisy, sigma=0, impulses=0.01, rng=0).astype("u1")
    profile = estimate(salted).to_profile()
    for stored in (replace(profile, warnings=()), replace(profile, has_impulses=False)):
        stored.save(tmp_path / "a.json")
        assert denoise(salted, like=tmp_path / "a.json").std() < 2
