import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from noiseest import InputError, estimate


@pytest.mark.parametrize(("shape", "axis"), [((64, 80, 3), 2), ((3, 64, 80), 0), ((64, 3, 80), 1)])
def test_the_map_has_the_images_axes(rng, shape, axis):
    sigma = np.expand_dims([1, 3, 9], [other for other in range(3) if other != axis])
    found = estimate(rng.normal(0, sigma, shape), channel_axis=1 if axis == 1 else None).noise_map()
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, np.broadcast_to(sigma, shape), rtol=0.06)


def test_a_mosaics_map_is_interleaved(rng):
    sigma = np.tile([[1, 2], [3, 4]], (80, 90))
    np.testing.assert_allclose(estimate(rng.normal(0, sigma), bayer=True).noise_map(), sigma, rtol=0.05)


def test_nothing_counts_outside_the_roi_and_the_mask(noisy):
    mask = np.ones(noisy.shape, bool)
    mask[30:40, 50:53] = False
    counted = np.isfinite(estimate(noisy, roi=(10, 5, 100, 80), mask=mask).noise_map())
    mask[:5] = mask[85:] = mask[:, :10] = mask[:, 110:] = False
    assert np.array_equal(counted, mask)


def test_the_means_have_no_map(noisy):
    with pytest.raises(InputError, match="refined"):
        estimate(noisy, aggregate="geometric").noise_map()


def test_snr_needs_a_true_zero(noisy):
    assert estimate(noisy).snr == pytest.approx(noisy.mean() / noisy.std(), rel=0.02)
    assert estimate(noisy - np.linspace(0, 200, 128)).snr is None


@pytest.mark.parametrize(
    ("suffix", "read"), [("npy", np.load), ("tif", tifffile.imread), ("fits", fits.getdata)]
)
def test_the_command_writes_the_librarys_map(run, noisy, suffix, read):
    iio.imwrite("a.png", noisy)
    run("estimate", "a.png", "--nodata", 120, "--map", f"map.{suffix}")
    np.testing.assert_array_equal(read(f"map.{suffix}"), estimate(noisy, nodata=120).noise_map())
