import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure

from noiseest import add_noise, estimate, estimate_repeats
from noiseest.images.raster import array_raster
from noiseest.planes import planes_of
from noiseest.plots import canvas
from noiseest.report import sections
from noiseest.report.along import draw_along
from noiseest.report.curve import draw_transfer
from noiseest.report.index import short_names


@pytest.fixture
def drawn(monkeypatch):
    """Return a function from an image to its report's sections, with figures in place of their files."""
    for module in (sections, canvas):
        monkeypatch.setattr(module, "render", lambda figure, dpi: figure)

    def report(image):
        result = estimate(image)
        found = sections.report_sections(result, planes_of(array_raster(image), result.settings))
        return {section.title: section for section in (found.front, *found.others)}

    return report


@pytest.fixture
def ladder(rng):
    response = rng.normal(1, 0.02, (96, 96))
    levels = np.repeat([0, 200, 1000, 4000], 2)
    return np.array([100 + 2 * rng.normal(rng.poisson(level * response), 3) for level in levels]).round()


@pytest.mark.parametrize("shape", [(128, 200), (200, 96), (24, 400)])
def test_the_image_and_its_map_line_up_and_the_stretch_is_stated(drawn, camera, rng, shape):
    front = drawn(rng.normal(camera[: shape[0], : shape[1]], 8))["The image and its noise"]
    image, noise = (figure.axes[0] for figure in front.images)
    np.testing.assert_allclose(image.bbox.bounds, noise.bbox.bounds)
    assert image.figure.bbox.bounds == noise.figure.bbox.bounds and image.axis() == noise.axis()
    stated = re.search(r"black is (\S+), white is (\S+)\. ", front.note).groups()
    assert list(map(float, stated)) == pytest.approx(image.images[0].get_clim(), abs=0.5)


def test_every_point_lies_inside_its_axes(drawn, camera, rng):
    scene = camera[100:356, 150:406]
    report = drawn(rng.normal(scene, np.where(np.abs(scene - 140) < 15, 30, 3)))
    for title in ("Noise against brightness", "Residuals", "Spectrum"):
        axes = report[title].images[0].axes[0]
        x, y = np.array(axes.lines[0].get_data(), float)
        left, right, bottom, top = axes.axis()
        assert left < x.min() and x.max() < right and bottom < y.min() and y.max() < top


@pytest.mark.parametrize("blur", [0, 0.55])
def test_the_regions_are_folded_away_for_noise_that_is_not_white(drawn, blur):
    image = add_noise(np.full((256, 256), 100.0), sigma=5, blur=blur, rng=1)
    image[:64] = np.random.default_rng(2).normal(100, 5, (64, 256))  # so that some regions pass the test
    assert drawn(image)["Constant regions"].folded == bool(blur)


def test_the_regions_are_folded_away_for_noise_whose_level_varies(drawn, rng):
    assert drawn(rng.normal(100, np.linspace(3, 9, 256), (256, 256)))["Constant regions"].folded


def test_the_transfer_curve_shows_each_exposures_variance(ladder):
    axes = Figure().subplots()
    draw_transfer(axes, estimate_repeats(ladder).channels[0])
    pairs = ladder.reshape(4, 2, -1)
    expected = pairs.mean(axis=(1, 2)), pairs.var(axis=1, ddof=1).mean(axis=1)
    np.testing.assert_allclose(np.array(axes.lines[0].get_data(), float), expected, rtol=0.01)


def test_the_report_of_a_ladder_states_the_gain_and_shows_the_pattern(run, ladder):
    tifffile.imwrite("a.tif", ladder.astype("uint16"), imagej=True, metadata={"axes": "TYX"})
    (record,) = run("repeats", "a.tif", "--report", "a.html").records
    curve, page = record["channels"][0]["curve"], Path("a.html").read_text(encoding="utf-8")
    low, high = curve["gain_ci"]
    assert f"{curve['gain']:.2f} pixel values per electron (95 % interval {low:.2f} to {high:.2f})" in page
    assert f"The read noise is {curve['read_noise']:.3g} pixel values" in page
    assert (
        page.index('<img alt="The sensor"')
        < page.index('<img alt="The image')
        < page.index('<img alt="Fixed')
    )


def test_a_volume_has_a_line_for_each_channel(rng):
    level = np.outer([2, 6], [1, 1.5, 2])
    result = estimate_repeats(rng.normal(100, level[..., None, None], (3, 2, 3, 48, 48)), axes="TCZYX")
    axes = Figure().subplots()
    draw_along(axes, result, "slice")
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], level, rtol=0.04)


def test_colours_share_their_axes_and_have_no_grey_bar(drawn, camera, rng):
    report = drawn(rng.normal(camera[100:260, 150:310, None] * [1, 0.8, 0.5], [3, 6, 12]))
    for title in ("Noise against brightness", "Residuals"):
        assert len({figure.axes[0].axis() for figure in report[title].images}) == 1
    assert [len(figure.axes[0].child_axes) for figure in report["The image and its noise"].images] == [0, 1]


def test_short_names_stay_distinct():
    short = short_names({"/data/a/x.png", "/data/b/x.png", "/data/b/y.png"})
    assert [Path(short[name]) for name in sorted(short)] == [Path("a/x.png"), Path("b/x.png"), Path("y.png")]


def test_the_index_has_thumbnails_of_earlier_runs_too(run, noisy):
    iio.imwrite("a.png", noisy)
    iio.imwrite("b.png", noisy // 2)
    options = ["missing.png", "--aggregate", "geometric", "--report", "out", "-o", "out.json", "--resume"]
    run("estimate", "a.png", *options)
    run("estimate", "a.png", "b.png", *options)
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert len(set(re.findall(r'<img alt="" src="data:image/jpeg;base64,([^"]+)"', page))) == 2
