"""Noise that is made like a profile's: its colours, its strips and its options."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from noiseest import InputError, NoiseProfile, add_noise, arrays, estimate, estimate_repeats


def blotchy(rng, shape=(192, 192)):
    """Fine noise in the brightness, and coarse noise in the colour differences, as cameras have."""
    colours = ndimage.gaussian_filter(rng.normal(0, 20, (*shape, 3)), (2, 2, 0))
    return (
        colours
        - colours.mean(axis=2, keepdims=True)
        + ndimage.gaussian_filter(rng.normal(0, 9, (*shape, 1)), 0.6)
    )


def coarse_and_fine(noise):
    difference = noise @ [1, 0, -1]
    return [ndimage.uniform_filter(difference, 4).std(), np.diff(difference).std(), noise.std()]


@pytest.mark.parametrize(("exposures", "tolerance"), [(1, 0.3), (2, 0.1)])
def test_a_copy_has_the_colour_blotches(rng, tmp_path, exposures, tolerance):
    """One image tells each colour's level to a few percent, which lets some brightness into their differences."""
    shots = [100 + blotchy(rng) for _ in range(exposures)]
    (estimate(shots[0]) if exposures == 1 else estimate_repeats(shots)).to_profile().save(tmp_path / "a.json")
    profile = NoiseProfile.load(tmp_path / "a.json")
    copy = add_noise(np.full((256, 256, 3), 100.0), like=profile, rng=0) - 100
    assert coarse_and_fine(copy) == pytest.approx(coarse_and_fine(shots[0] - 100), rel=tolerance)
    # The spectrum that the denoiser is given is that of the copy.
    power = np.abs(np.fft.fft2(copy / profile.std_at(100) @ [1, 0, -1])) ** 2 / 256**2
    expected = profile.colour_spectrum(copy.shape) @ [1, 0, -1] @ [1, 0, -1]
    for part in (np.s_[:16, :16], np.s_[32:64, 32:64]):
        assert power[part].mean() == pytest.approx(expected[part].mean(), rel=0.2)


def test_a_colourful_scene_is_not_taken_for_blotches(rng):
    scene = data.coffee()[100:292, 200:392]
    spectrum = estimate(rng.normal(scene, 4)).to_profile().colour_spectrum((32, 32))
    assert (spectrum @ [1, 0, -1] @ [1, 0, -1]).max() < 1.3 * 2


def test_strips_join_without_a_seam(rng, monkeypatch):
    noise = ndimage.gaussian_filter(rng.normal(0, 20, (128, 128)), 1) + rng.normal(0, 2, 128)
    profile = estimate_repeats([noise, -noise]).to_profile()
    whole = add_noise(np.zeros((200, 3000)), like=profile, rng=0)
    monkeypatch.setattr(arrays, "STRIP_VALUES", 1)
    steps = np.diff(add_noise(np.zeros((200, 3000)), like=profile, rng=0), axis=0).std(axis=1)
    np.testing.assert_allclose(steps, np.diff(whole, axis=0).std(), rtol=0.12)


def test_strength_scales_the_noise_and_sigma_is_not_ignored(run, noisy):
    profile, flat = estimate(noisy).to_profile(), np.full((64, 64), 120.0)
    for law in ({"like": profile}, {"sigma": 10}):
        assert add_noise(flat, **law, strength=0.5, rng=0).std() == pytest.approx(5, rel=0.05)
    with pytest.raises(InputError, match="sigma"):
        add_noise(flat, sigma=10, like=profile)
    with pytest.warns(UserWarning, match="units"):
        add_noise(flat / 255, like=profile)
    np.save("a.npy", flat), profile.save("p.json")
    run("add-noise", "a.npy", "b.npy", "--like", "p.json", "--strength", 2)
    assert np.load("b.npy").std() == pytest.approx(20, rel=0.06)


def test_the_profile_of_a_mosaic_is_refused_for_a_colour_image(rng):
    profile = estimate(rng.normal(100, np.tile([[2, 4], [4, 8]], (32, 32))), bayer=True).to_profile()
    for use in (profile.stabilize, lambda image: add_noise(image, like=profile)):
        with pytest.raises(InputError, match="four planes of a mosaic"):
            use(np.full((64, 64, 3), 100.0))
