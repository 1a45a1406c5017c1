import numpy as np
import pytest

from noiseest import add_noise, estimate
from noiseest.images.raster import array_raster
from noiseest.planes import planes_of
from noiseest.plots.canvas import render
from noiseest.report.histograms import histograms_figure
from noiseest.report.overlay import overlay_figure
from noiseest.report.shown import shown_planes


@pytest.fixture(scope="module")
def case(camera):
    image = add_noise(16 * camera[:256, :256], 1, 100, rng=0).round().clip(0, 65535).astype("uint16")
    return image, estimate(image)


def test_overlay_shows_the_scene_despite_outliers_and_marks_both_areas(case):
    image, result = case
    figure = overlay_figure(
        shown_planes(result, planes_of(array_raster(image), result.settings)), r"$\nosuch{$.png"
    )
    axes, channel = figure.axes[0], result.channels[0]
    assert image.max() == 65535 and axes.images[0].get_clim()[1] < 4500
    assert [len(c.get_paths()) for c in axes.collections] == [channel.n_regions]
    opacity, best = axes.images[1].get_array()[..., 3], channel.evidence.weights.argmax()
    assert opacity[channel.evidence.tops[best], channel.evidence.lefts[best]] == 0 < opacity.max()
    assert render(figure, dpi=30).startswith(b"\x89PNG")  # the name would not parse as mathematics


def test_histograms_mark_the_means_and_residuals_follow_the_law(case):
    _, result = case
    nu, sigma, residuals = histograms_figure(result).axes
    marked = [line.get_xdata()[0] for line in sigma.lines]
    assert marked == pytest.approx([result.arithmetic.sigma, result.geometric.sigma, result.sigma])
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in (nu, sigma, residuals))
    x, density = residuals.lines[0].get_data()
    cauchy = 100 / np.pi / (100**2 + np.array(x, float) ** 2)
    assert residuals.get_yscale() == "log"
    assert np.median(np.array(density, float) / cauchy) == pytest.approx(1, abs=0.1)
