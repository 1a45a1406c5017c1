import numpy as np
import pytest

from noiseest import estimate

Y, X = np.mgrid[:384, :384]


def check(image, code, *truths, **options):
    result = estimate(image, **options)
    assert code in [warning.code for warning in result.warnings]
    assert all(0.97 * result.sigma_ci[0] < truth < 1.06 * result.sigma_ci[1] for truth in truths)


@pytest.mark.parametrize("shape", [(384, 1), (1, 384)])
def test_stripes_are_part_of_the_noise(rng, shape):
    image = rng.normal(0, 10, X.shape) + rng.normal(0, 5, shape)
    check(image, "striped", 125**0.5, noise="white")
    check(image, "striped", 125**0.5)


def test_clipping_is_not_taken_for_uneven_noise(rng, camera):
    result = estimate(rng.normal(camera, 50).round().clip(0, 255))
    assert [warning.code for warning in result.warnings] == ["clipped"]


def test_a_mosaic_is_pointed_to_bayer(rng):
    mosaic = rng.normal(1000 + 300 * (X % 2) + 200 * (Y % 2), 10)
    check(mosaic, "mosaic")
    assert estimate(mosaic, bayer=True).warnings == ()
