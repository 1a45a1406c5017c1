import numpy as np
import pytest
import writers as w

from noiseest import InputError, estimate


def ball(shape):
    axes = np.meshgrid(*(np.linspace(-1.1, 1.1, length) for length in shape), indexing="ij")
    return np.sum(np.square(axes), axis=0) < 1


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((48, 48, 30), "YXZ"),
        ((30, 48, 56), "ZYX"),
        ((40, 40, 18, 2), "YXZF"),
        ((3, 18, 32, 32), "FZYX"),
        ((6, 32, 32, 3), "FYXC"),
        ((32, 40, 6), "YXC"),
        ((6, 32, 40), "FYX"),
    ],
)
def test_how_a_bare_array_is_read(rng, shape, axes):
    result = estimate(rng.normal(0, 7, shape))
    assert (result.axes, result.noise_map().shape) == (axes, shape)
    assert result.std == pytest.approx(7, rel=0.03)


def test_a_volumes_mask_and_map(run, rng):
    inside = ball((56, 48, 30))
    with open("a.nii", "wb") as image, open("mask.nii", "wb") as mask:
        image.write(w.nifti(rng.normal(300 * inside, np.where(inside, 9, 2)).astype("f4")))
        mask.write(w.nifti(inside.astype("u1")))
    (record,) = run("estimate", "a.nii", "--mask", "mask.nii", "--map", "map.npy").records
    assert (record["std"], record["warnings"]) == (pytest.approx(9, rel=0.03), [])
    assert np.mean(np.isfinite(np.load("map.npy")) == inside) > 0.995


def test_empty_end_slices_change_nothing(rng):
    volume = rng.normal(200 * ball((64, 64, 40)), 6)
    padded = estimate(np.pad(volume, [(0, 0), (0, 0), (3, 2)]))
    assert padded.std == pytest.approx(estimate(volume).std, rel=0.02)  # the windows fall differently
    assert padded.std == pytest.approx(6, rel=0.03)


def test_slices_too_small_alone_count_together(rng):
    assert estimate(rng.normal(50, 3, (7, 7, 300))).std == pytest.approx(3, rel=0.03)


def test_one_noisy_slice_stands_out(rng):
    sigma = np.where(np.arange(40) == 13, 12, 4)
    result = estimate(rng.normal(0, sigma, (64, 64, 40)))
    assert [channel.std for channel in result.channels] == pytest.approx(sigma, rel=0.08)
    assert result.std == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.03)


def test_many_slices_fit_on_a_screen(run, rng):
    np.save("a.npy", rng.normal(100 * ball((200, 24, 24)), 5).clip(0))
    result = run("estimate", "a.npy", "--format", "text")
    assert result.output.count("\n") < 20


def magnitude(clean, sigma, coils, rng):
    noise = rng.normal(0, sigma, (2 * coils, *clean.shape))
    noise[0] += clean
    return np.linalg.norm(noise, axis=0)


@pytest.mark.parametrize("coils", [1, 4, 32])
@pytest.mark.parametrize("case", ["air", "zeroed", "no air", "low signal"])
def test_the_noise_of_one_receiver_channel(rng, coils, case):
    inside = ball((192, 192)) | (case == "no air")
    image = magnitude(
        inside * (30 * coils**0.5 if case == "low signal" else 300.0) * np.linspace(0.8, 1.2, 192),
        12,
        coils,
        rng,
    )
    result = estimate(image * inside if case == "zeroed" else image, coils=coils)
    assert result.std == pytest.approx(12, rel=0.01 if case == "air" else 0.04)
    assert result.std_ci[0] < 12 < result.std_ci[1]


@pytest.mark.parametrize("coils", [1, 8])
def test_only_a_magnitudes_background_gets_the_hint(rng, coils):
    image = magnitude(400.0 * ball((192, 192)), 12, coils, rng)
    gaussian = rng.normal(np.where(ball((192, 192)), 400, image[:20, :20].mean()), 8)
    hinted = [
        "magnitude" in [warning.code for warning in estimate(one).warnings] for one in (image, gaussian)
    ]
    assert hinted == [True, False]
    with pytest.raises(InputError, match="negative"):
        estimate(gaussian - 100, coils=1)


@pytest.mark.parametrize("shape", [(96, 96), (32, 32, 24)])
def test_complex_noise_is_per_component(rng, shape):
    result = estimate(100 * ball(shape) + rng.normal(0, 5, shape) + 1j * rng.normal(0, 5, shape))
    assert (result.std, result.noise_map().shape) == (pytest.approx(5, rel=0.04), shape)


def test_one_plane_with_heavy_tails_is_outvoted(rng):
    planes = rng.normal(100, 5, (12, 64, 64))
    planes[4] = 100 + 5 * rng.standard_t(1.5, (64, 64))
    result = estimate(planes, axes="TYX", noise="white")
    assert result.channels[4].std is None
    assert result.distribution == "gaussian" and result.std == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("side", [128, 192], ids=["side by side", "alone"])
def test_a_ripple_counts_in_slices_as_in_a_single_plane(rng, side):
    z, y, x = np.ogrid[:2, :side, :side]
    result = estimate(rng.normal(100 + 7 * np.sin(0.82 * x + 0.44 * y + 2 * z), 5), axes="ZYX")
    assert result.std == pytest.approx(np.sqrt(5**2 + 7**2 / 2), rel=0.03)
    assert "ripple" in [warning.code for warning in result.warnings]
