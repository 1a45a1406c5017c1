import pytest

from noiseest.records.csv import FIELDS


@pytest.mark.parametrize(
    ("count", "last"), [(28, "settings"), (39, "image_method"), (57, "version"), (81, "axes")]
)
def test_no_column_comes_between_those_of_a_release(count, last):
    assert FIELDS[count - 1] == last
