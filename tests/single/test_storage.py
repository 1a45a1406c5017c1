"""How the pixels are stored changes no figure."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from noiseest import estimate

NOISES = {
    "gaussian": lambda rng, scene: rng.normal(scene, 6),
    "student": lambda rng, scene: scene + 6 * rng.standard_t(5, scene.shape),
    "cauchy": lambda rng, scene: (scene + 6 * rng.standard_cauchy(scene.shape)).clip(-9000, 9000),
    "counts": lambda rng, scene: rng.poisson(scene / 40),
    "multiplier": lambda rng, scene: rng.normal(rng.gamma(2 * rng.poisson(scene / 20), 10), 2),
    "blurred": lambda rng, scene: (
        scene + ndimage.gaussian_filter(rng.normal(0, 20, scene.shape), 0.8, axes=(0, 1))
    ),
}


@cache
def measured(noise, colour):
    """Return an image of whole numbers, and its result."""
    scene = ndimage.gaussian_filter(data.stereo_motorcycle()[0][:256:2, :320:2].astype(float), (1.5, 1.5, 0))
    image = np.rint(NOISES[noise](np.random.default_rng(5), scene if colour else scene[..., 1]))
    return image, estimate(image)


@st.composite
def storages(draw):
    """Return a data type, and a factor and an offset for each colour under which it holds the pixels exactly."""
    dtype = draw(st.sampled_from(["uint16", "int32", "float32", "float64"]))
    sign = draw(st.sampled_from([1, -1]))
    if dtype == "uint16":
        return dtype, sign, draw(st.lists(st.integers(9000, 56_000), min_size=3, max_size=3))
    if dtype == "int32":
        return dtype, sign * draw(st.sampled_from([1, 16, 257])), 3 * [draw(st.integers(-(10**9), 10**9))]
    factor = sign * 2.0 ** draw(st.integers(-60, 60)) * (draw(st.floats(1, 2)) if dtype == "float64" else 1)
    furthest = 10**9 if dtype == "float64" else 10**6
    return dtype, factor, 3 * [factor * draw(st.integers(-furthest, furthest))]


@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
@pytest.mark.parametrize("noise", NOISES)
@settings(max_examples=8)
@given(storage=storages(), turns=st.integers(0, 3), mirrored=st.booleans())
def test_an_offset_a_sign_a_scale_a_turn_and_a_type_change_nothing(noise, colour, storage, turns, mirrored):
    (image, plain), (dtype, factor, offsets) = measured(noise, colour), storage
    stored = (factor * image + (offsets if colour else offsets[0])).astype(dtype)
    result = estimate(np.rot90(stored[::-1] if mirrored else stored, turns))
    assert result.method == plain.method
    assert result.sigma / abs(factor) == pytest.approx(plain.sigma, rel=0.005)
    assert 1 / result.nu == pytest.approx(1 / plain.nu, abs=0.005)
    assert (result.std or 0) / abs(factor) == pytest.approx(plain.std or 0, rel=0.005)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("nu", [5, math.inf])
def test_the_tails_of_a_flat_colour_image_in_16_bits(rng, nu, quick):
    noise = rng.standard_t(min(nu, 1e9), (256, 256, 3))
    result = estimate(np.rint(6 * noise + [30_000, 21_000, 9000]).astype("uint16"), quick=quick)
    assert result.sigma == pytest.approx(6, rel=0.06 if quick else 0.01)
    assert result.nu == pytest.approx(nu, rel=0.25 if quick else 0.05)
