import numpy as np
import pytest
from scipy import ndimage

from noiseest.survey.blocks import bell, filter_lines


@pytest.mark.parametrize("length", [1, 5, 32, 33, 200])
def test_filtering_agrees_with_scipy(rng, length):
    grid, kernel = rng.normal(size=(2, 3, length)), bell(2.0)
    expected = ndimage.correlate1d(grid, kernel.astype(float), mode="constant")
    np.testing.assert_allclose(filter_lines(grid, kernel), expected, atol=1e-5)
