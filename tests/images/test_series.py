"""Files that together make one image."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import writers as w

from noiseest import InputError, estimate
from noiseest.images.inputs import opened
from noiseest.images.reading import open_image
from noiseest.settings import MAX_PIXELS, Settings


@pytest.fixture
def volumes(run, rng):
    Path("scans").mkdir()
    return rng.normal(500, 5, (2, 3, 32, 40)).round().astype("u2")


def write_scans(stack, series="1.2.3", echo=1):
    """Sagittal slices, whose names and instance numbers both run against their position."""
    for time, depth in np.ndindex(stack.shape[:2]):
        tags = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImagePositionPatient": [-2.5 * depth, 0, 0]}
        tags |= {"SeriesInstanceUID": series, "EchoNumbers": echo, "InstanceNumber": 10 * time + 9 - depth}
        Path(f"scans/{series}-{echo}-{9 - time}{9 - depth}").write_bytes(w.dicom(stack[time, depth], **tags))


def array_of(folder, **options):
    with opened(folder, Settings(series=True, **options), MAX_PIXELS) as raster:
        return raster.axes, raster.restore(
            np.stack([raster.load(index).pixels for index in range(raster.count)])
        )


def test_a_dicom_series_is_sorted_by_time_place_and_echo(volumes):
    write_scans(volumes), write_scans(volumes + 1, echo=2)
    axes, pixels = array_of("scans")
    assert axes == "FZCYX"
    np.testing.assert_array_equal(pixels, np.stack([volumes, volumes + 1], 2))


def test_each_dicom_series_gives_one_record_and_resumes(run, volumes):
    write_scans(volumes[:1]), write_scans(3 * volumes[1:], "1.2.4")
    records = run("estimate", "scans", "--series", "-j2").records
    assert [one["std"] for one in records] == [
        estimate(v, axes="ZYX").std for v in (volumes[0], 3 * volumes[1])
    ]
    assert records[0]["files"] == [f"scans/1.2.3-1-9{9 - depth}" for depth in range(3)]
    for _ in range(2):
        assert not run("estimate", "scans", "--series", "-j1", "-o", "out", "--resume", "-q").stderr
    assert len(Path("out").read_text().splitlines()) == 2
    assert run("estimate", "scans", "-o", "out", "--resume").exit_code == 2
    assert "must name a folder" in run("estimate", "scans", "--series", "--map", "map.npy").stderr
    with pytest.raises(InputError, match="holds 2 series"):
        estimate("scans", series=True)


def test_an_unfinished_series_is_explained(run, volumes):
    write_scans(volumes)
    Path("scans/1.2.3-1-88").unlink()
    (record,) = run("estimate", "scans", "--series").records
    assert "have 2 files, and others 1" in record["error"]


def test_a_slice_tells_where_it_lies(volumes):
    write_scans(volumes)
    places = set()
    for path in Path("scans").iterdir():
        with open_image(str(path)) as raster:
            places.add(raster.slice_of)
    assert sorted((series, place[0]) for series, place in places) == [("1.2.3", z) for z in (0, 2.5, 5)]


def test_numbered_images_are_a_volume_in_natural_order(run, volumes):
    for number, pixels in zip((2, 10, 100), volumes[0], strict=True):
        iio.imwrite(f"scans/z{number}.png", pixels)
    axes, pixels = array_of("scans")
    assert (axes, pixels.tolist()) == ("ZYX", volumes[0].tolist())
    assert array_of("scans", axes="TYX")[0] == "FYX"
    (record,) = run("estimate", "scans", "--series", "--map", "map.npy").records
    assert (record["file"], np.load("map.npy").shape) == ("scans/z2.png", (3, 32, 40))
    (record,) = run("repeats", "scans", "--series").records
    assert record["std"] == pytest.approx(5, rel=0.06)
    assert "slices" not in [warning["code"] for warning in record["warnings"]]
    assert run("estimate", "scans", "--series", "-o", "scans/z10.png").exit_code == 2


def test_images_that_differ_make_no_series(run, volumes):
    iio.imwrite("scans/1.png", volumes[0, 0]), iio.imwrite("scans/2.png", volumes[0, 0, :20])
    result = run("estimate", "scans", "--series", "-j1")
    assert len(result.records) == 2 and "scans/2.png is 20x40 of uint16" in result.stderr
