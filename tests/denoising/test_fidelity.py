"""A denoised image can still be measured: things keep their height and their plane, and areas their mean."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from noiseest import denoise, estimate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y, X = np.mgrid[:128, :128]
GRID = [(y + x // 8 - 8, x + y // 8 - 8) for y in range(16, 128, 32) for x in range(16, 128, 32)]
RAMP = X / 127


def beads(width):
    return sum(np.exp(-((Y - y) ** 2 + (X - x) ** 2) / (2 * width**2)) for y, x in GRID)


def blobs(seed, blur=3, shape=(128, 128)):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return ndimage.gaussian_filter(1.0 * (field > 0.7 * field.std()), 1)


def quarters(values):
    return np.array(values, float).repeat(64, 0).repeat(64, 1)


def share_of(thing, image):
    return np.sum(thing * image) / np.sum(thing * thing)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def exposure(electrons, rng):
    return np.rint(50 + 3 * rng.poisson(electrons) + rng.normal(0, 4, electrons.shape))


@pytest.mark.parametrize(
    "thing",
    [9 * beads(0.7), 3 * beads(2.5), 6 * sum((y - x == Y - X) & (abs(X - x) < 6) for y, x in GRID)],
    ids=["stars", "nebulae", "scratches"],
)
def test_small_things_keep_their_height(thing, rng):
    denoised = denoise(rng.normal(100 + thing, 1)) - 100
    assert share_of(thing, denoised) == pytest.approx(1, abs=0.15)
    assert rms(denoised - thing) < 0.4


def test_beads_are_no_outliers_of_heavy_tails(rng):
    thing = 150 * beads(0.8)
    denoised = denoise(thing + rng.standard_t(3, thing.shape))
    assert np.mean([denoised[place] for place in GRID]) > 135
    assert share_of(thing, denoised) == pytest.approx(1, abs=0.04)
    assert rms(denoised - thing) < 0.7


def test_a_saturated_star_is_no_salt(rng):
    image = rng.normal(40 + 400 * beads(0.8), 4).round().clip(0, 255)
    struck = (rng.random(image.shape) < 0.03) & (beads(2) < 0.01)
    denoised = denoise(np.where(struck, 255 * (rng.random(image.shape) < 0.5), image).astype("u1"))
    assert min(denoised[place] for place in GRID) > 240 and rms(denoised[struck] - 40) < 4


def test_a_flash_keeps_its_height_and_its_frame(rng):
    still, flash = 30 + 60 * blobs(1, shape=(64, 64)), 20.0 * (np.hypot(Y - 30, X - 30) < 5)[:64, :64]
    frames = denoise(rng.poisson(still + flash * (np.arange(20) == 9)[:, None, None]), axes="TYX") - still
    shares = [share_of(flash, frame) for frame in frames[8:11]]
    assert shares == pytest.approx([0, 1, 0], abs=0.2)


@pytest.mark.parametrize("stains", [2, 3])
def test_a_stain_does_not_show_where_only_another_is(stains, rng):
    marked = blobs(2, 2)
    light = np.array([5 + 200 * marked, 5 + 20 * marked * (X < 64), 5 + 15 * blobs(3, 5)])[:stains]
    empty = denoise(rng.poisson(light), axes="CYX")[1, :, 80:]
    assert abs(np.polyfit(marked[:, 80:].ravel(), empty.ravel(), 1)[0]) < 0.3


def test_a_series_of_volumes_beats_its_principal_components(rng):
    tissues = np.array([blobs(seed, 2, (5, 32, 32)) for seed in range(4)])
    clean = np.tensordot(rng.uniform(0, 20, (24, 4)), tissues, 1)
    noisy, flat = rng.normal(clean), estimate(rng.normal(0, 1, (128, 128)))
    left, values, right = np.linalg.svd(noisy.reshape(24, -1), full_matrices=False)
    peer = (left[:, :4] * values[:4] @ right[:4]).reshape(clean.shape)
    assert rms(denoise(noisy, flat, axes="TZYX") - clean) < 0.9 * rms(peer - clean)


def test_what_lies_below_an_extrapolated_zero_stays(rng):
    bright = estimate(exposure(3000 + 3000 * RAMP, rng))
    dark = 5 + 100 * RAMP**2
    noisy = exposure(dark, rng)
    with pytest.warns(UserWarning, match="varies less"):
        assert rms(denoise(noisy, bright) - 50 - 3 * dark) < 0.5 * rms(noisy - 50 - 3 * dark)
    wire = np.where(abs(X - 60) < 2, 10, 3000 + 3000 * RAMP)
    assert denoise(exposure(wire, rng))[:, 60].mean() == pytest.approx(80, abs=15)


def test_dark_areas_of_speckle_less_its_floor_keep_their_mean(rng):
    clean = quarters([[1, 200], [300, 4]])
    noisy = (clean + 6) * rng.gamma(4, 1 / 4, clean.shape) - 6
    for part in (np.s_[4:56, 4:56], np.s_[72:, 72:]):
        assert denoise(noisy)[part].mean() == pytest.approx(noisy[part].mean(), rel=0.05)


def test_clipping_is_undone_at_both_ends(rng):
    clean = quarters([[5, 128], [100, 248]])
    denoised = denoise(rng.normal(clean, 20).round().clip(0, 255).astype("u1"))
    assert [denoised[:56, :56].mean(), denoised[72:, 72:].mean()] == pytest.approx([5, 248], abs=1.2)


@pytest.mark.parametrize("coils", [1, 4])
def test_the_floor_of_a_magnitude_goes(coils, rng):
    channels = rng.normal(0, 10, (2 * coils, 128, 128))
    channels[0] += quarters([[15, 200], [0, 100]])
    denoised = denoise(np.linalg.norm(channels, axis=0), coils=coils)
    assert [denoised[:56, :56].mean(), denoised[72:, 72:].mean()] == pytest.approx([15, 100], abs=1.2)


def test_a_complex_image_stays_complex(rng):
    clean = quarters([[15, 200], [0, 100]]) * np.exp(1j * (X + Y) / 40)
    denoised = denoise(clean + rng.normal(0, 10, X.shape) + 1j * rng.normal(0, 10, X.shape))
    assert rms(np.abs(denoised - clean)) < 3


def test_a_faint_mosaic_keeps_its_tint(rng):
    denoised = denoise(rng.poisson(np.tile([[206, 200], [200, 194]], (64, 64))))
    assert (denoised[::2, ::2] - denoised[1::2, 1::2]).mean() == pytest.approx(12, abs=1)
    assert denoised[::2, ::2].std() < 3


@pytest.mark.parametrize("frames", [1, 8])
def test_a_ripple_goes(frames, rng):
    clean = 100 + 60 * blobs(4, 8)
    ripple = 10 * np.sin(0.8 * X + 0.5 * Y + rng.uniform(0, 7, (frames, 1, 1)))
    assert abs(share_of(ripple, denoise(rng.normal(clean + ripple, 12), axes="TYX") - clean)) < 0.1


@pytest.mark.parametrize("fill", [0, 120, -9999, np.finfo("f4").min])
def test_fill_of_any_shape_stays_and_does_no_harm(fill, rng):
    noisy = rng.normal(100 + 40 * RAMP, 5).astype("f4")
    is_fill = (np.hypot(Y - 64, X - 64) > 60) | (X == Y) | (rng.random(X.shape) < 0.01)
    denoised = denoise(np.where(is_fill, np.float32(fill), noisy))
    assert (denoised[is_fill] == fill).all() and rms((denoised - 100 - 40 * RAMP)[~is_fill]) < 1


def test_one_huge_pixel_stays_and_does_no_harm(rng):
    noisy = rng.normal(100 + 40 * RAMP, 5)
    flat, noisy[40, 40] = estimate(noisy), -3e38
    errors = denoise(noisy, flat) - 100 - 40 * RAMP
    assert errors[40, 40] == -3e38 and np.abs(np.delete(errors, 40 * 129)).max() < 5


def test_a_detectors_gaps_and_bad_pixels_stay(rng):
    counts = rng.poisson(3 + 30 * RAMP)
    counts[50:53], counts[10:120:9, 20] = -1, -2
    np.testing.assert_array_equal(denoise(counts)[counts < 0], counts[counts < 0])


def test_labels_and_all_outside_a_mask_stay(rng):
    labels = ndimage.label(blobs(5) > 0.5)[0]
    with pytest.warns(UserWarning, match="labels"):
        np.testing.assert_array_equal(denoise(labels), labels)
    noisy = rng.normal(100, 5, X.shape)
    denoised = denoise(noisy, mask=X < 70)
    assert (denoised == noisy)[:, 70:].all() and denoised[:, :70].std() < 1


def test_sparse_counts_keep_their_total_or_are_refused(run, rng):
    counts = rng.poisson(0.15 + beads(4)).astype("u1")
    Image.fromarray(counts).save("a.png")
    assert "float32" in run("denoise", "a.png", "b.tif", "--removed", "c.tif").stderr
    clean = tifffile.imread("b.tif")
    assert clean.sum() == pytest.approx(counts.sum(), rel=0.01) and rms(clean - 0.15 - beads(4)) < 0.15
    np.testing.assert_allclose(clean + tifffile.imread("c.tif"), counts, atol=1e-5)
    refusal = run("denoise", "a.png", "b.png")
    assert refusal.exit_code and ".tif" in refusal.stderr


def test_faint_things_that_all_frames_show_add_up(rng):
    cells = 0.6 * (beads(3) > 0.5)[:64, :64]
    assert (
        share_of(cells, denoise(rng.normal(50 + cells, 1, (30, 64, 64)), axes="TYX").mean(axis=0) - 50) > 0.75
    )


def test_outliers_on_one_side_are_the_scene(rng):
    points = 40.0 * (rng.random(X.shape) < 0.02)
    tails = estimate(rng.standard_t(1.5, X.shape))
    denoised = denoise(rng.normal(points), tails)
    assert share_of(points, denoised) > 0.95 and denoised[points == 0].std() < 0.8


def test_a_coast_in_speckle_gets_no_dark_rim(rng):
    clean = np.where(Y > 60 + X / 8, 100.0, 1.0)
    assert (denoise(clean * rng.exponential(size=X.shape)) / clean).min() > 0.1


def test_a_profile_that_is_far_too_strong_does_no_harm(camera, rng):
    clean = camera[60:220, 160:320]
    assert rms(denoise(rng.normal(clean, 8), estimate(rng.normal(130, 40, X.shape))) - clean) < 8


def test_rounding_keeps_the_mean_of_an_area(run, rng):
    noisy = rng.normal(np.where(X < 64, 100.35, 100.7), 1.5).round().astype("u2")
    np.save("a.npy", noisy)
    run("denoise", "a.npy", "b.npy")
    clean = np.load("b.npy")
    assert clean.dtype == noisy.dtype and clean.std() < 0.6
    assert [clean[:, :48].mean(), clean[:, 80:].mean()] == pytest.approx([100.35, 100.7], abs=0.06)
