import numpy as np
import pytest
from scipy import stats

from noiseest.detection.kendall import as_codes, count_inversions, kendall


@pytest.mark.parametrize("n", [6, 28, 33, 500, 2016])
@pytest.mark.parametrize("kind", ["float", "uint8", "int16", "few levels"])
def test_agrees_with_scipy(rng, n, kind):
    x = rng.normal(0, 20, (4, n))
    y = 0.1 * x + rng.normal(0, 20, x.shape)
    convert = {
        "float": lambda v: v,
        "uint8": lambda v: (v + 128).astype("uint8"),
        "int16": lambda v: v.astype("int16"),
        "few levels": lambda v: (v / 10).round(),
    }[kind]
    x, y = convert(x), convert(y)
    ours = kendall(as_codes(x), as_codes(y))
    theirs = np.array([stats.kendalltau(a, b, method="asymptotic") for a, b in zip(x, y, strict=True)])
    np.testing.assert_allclose(np.column_stack([ours.tau, ours.p_value]), theirs, rtol=1e-9, atol=1e-12)


def test_long_rows_agree_with_scipy(rng):
    x, y = rng.normal(size=(2, 1, 140_000))
    assert kendall(as_codes(x), as_codes(y)).tau[0] == pytest.approx(stats.kendalltau(x[0], y[0])[0])


def test_inversions_equal_a_brute_force_count(rng):
    rows = rng.integers(0, 9, (5, 77), dtype="uint32")
    assert count_inversions(rows)[0].tolist() == [np.triu(row[:, None] > row).sum() for row in rows]
