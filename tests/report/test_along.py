"""The noise along a stack, in the text, the table and the report."""

import csv
import io

import numpy as np
import pytest
import tifffile
import xarray
from astropy.io import fits
from matplotlib.figure import Figure

from noiseest import estimate
from noiseest.estimation.results import shown_channels
from noiseest.report.along import directions_of, draw_along

NAMES = ["=450 nm", "$x_1$", "<b>", "650 nm", "NIR"]


@pytest.fixture
def cube(rng):
    return rng.normal(100, np.arange(1, 6)[:, None, None], (5, 48, 48)).astype("f4")


def drawn(result, direction):
    axes = Figure().subplots()
    draw_along(axes, result, direction)
    return axes


def test_each_dialect_gives_its_band_names(run, cube):
    tifffile.imwrite("a.ome.tif", cube, metadata={"axes": "CYX", "Channel": {"Name": NAMES}})
    tifffile.imwrite("b.tif", cube, imagej=True, metadata={"axes": "CYX", "Labels": NAMES})
    items = (
        f'<Item sample="{i}" role="description">{name.replace("<", "&lt;")}</Item>'
        for i, name in enumerate(NAMES)
    )
    tags = [(42112, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>")]
    tifffile.imwrite("c.tif", cube, photometric="minisblack", planarconfig="separate", extratags=tags)
    bands = (
        fits.ImageHDU(band, fits.Header({"FILTER": name}), "SCI")
        for band, name in zip(cube, NAMES, strict=True)
    )
    fits.HDUList([fits.PrimaryHDU(), *bands]).writeto("d.fits")
    files = "a.ome.tif", "b.tif", "c.tif", "d.fits"
    records = run("estimate", *files, "-j", 1, "--quick").records
    assert [record["band_names"] for record in records] == 4 * [NAMES]
    assert "channel 4 (NIR)" in run("estimate", "b.tif", "--format", "text", "--report", "b.html").stdout
    with open("b.html") as page:
        assert "channel 2 (&lt;b&gt;)" in page.read()
    rows = csv.DictReader(io.StringIO(run("estimate", "c.tif", "--format", "csv").stdout))
    assert [(row["band_name"], round(float(row["std_max"]))) for row in rows][:2] == [
        ("'=450 nm", 5),
        ("$x_1$", 5),
    ]


def test_bands_are_drawn_under_their_names(cube):
    result = estimate(xarray.DataArray(cube, {"band": NAMES}, ("band", "y", "x")))
    assert directions_of(result) == ["band"]
    axes = drawn(result, "band")
    assert [label.get_text() for label in axes.get_xticklabels()] == NAMES
    assert axes.lines[0].get_ydata() == pytest.approx(np.arange(1, 6), rel=0.06)


def test_a_series_of_volumes_is_drawn_against_time_and_slice(rng):
    levels = np.outer([1, 1, 2, 2], [3, 4])
    result = estimate(rng.normal(100, levels[..., None, None], (4, 2, 96, 96)), axes="TZYX")
    assert directions_of(result) == ["frame", "slice"]
    for direction, axis in (("frame", 1), ("slice", 0)):
        expected = np.sqrt(np.mean(levels**2, axis=axis))
        assert drawn(result, direction).lines[0].get_ydata() == pytest.approx(expected, rel=0.05)


def test_the_planes_that_are_shown_are_typical(rng):
    levels = np.where(np.isin(np.arange(15), (0, 7)), 20, 4)
    shown = shown_channels(estimate(rng.normal(100, levels[:, None, None], (15, 48, 48)), axes="TYX"))
    assert [round(plane.std) for plane in shown] == [4, 4, 4]


def test_the_text_states_one_gain_for_each_channel(run, rng, cells):
    light = 30 * cells[:128, :128] * np.ones((10, 2, 1, 1))
    np.save("a.npy", rng.poisson(light) * np.array([2, 5])[:, None, None])
    text = " ".join(run("estimate", "a.npy", "--axes", "TCYX", "--curve", "--format", "text").stdout.split())
    gains = [float(part.split()[0]) for part in text.split("the gain is ")[1:]]
    assert gains == pytest.approx([2, 5], rel=0.04) and "In channel 1, the gain" in text
