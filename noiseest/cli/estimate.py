"""`noiseest estimate`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from noiseest import __version__
from noiseest.checks import ACCELERATIONS, ALGORITHMS
from noiseest.errors import InputError, NoEstimateError, NoiseEstError
from noiseest.settings import AGGREGATES, Settings


@click.command()
@click.argument("images", nargs=-1, required=True)
@click.option("--alpha", default=Settings.alpha)
@click.option("--block-size", default=Settings.block_size)
@click.option("--min-block-size", default=Settings.min_block_size)
@click.option("--min-regions", default=Settings.min_regions)
@click.option("--aggregate", type=click.Choice(AGGREGATES), default=Settings.aggregate)
@click.option("--algorithm", type=click.Choice(ALGORITHMS), default=Settings.algorithm)
@click.option("--accelerate", type=click.Choice(ACCELERATIONS), default=Settings.accelerate)
@click.option("--nu", type=float)
@click.option("--range", type=(float, float))
@click.option("--format", "style", type=click.Choice(["json", "text"]), default="json")
@click.option("--regions", is_flag=True)
@click.option("--overlay", type=Path)
@click.option("--histograms", type=Path)
def estimate(
    images: tuple[str, ...],
    style: str,
    regions: bool,
    overlay: Path | None,
    histograms: Path | None,
    **options: Any,
) -> None:
    """Estimate the noise of each image."""
    from noiseest.estimation.pipeline import estimate_raster
    from noiseest.estimation.planes import planes_of
    from noiseest.io.reading import open_image

    try:
        settings = Settings(**options)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    failed = False
    for name in images:
        record: dict[str, Any] = {"schema": 1, "version": __version__, "file": name}
        try:
            with open_image(name) as raster:
                result = estimate_raster(raster, settings)
            record |= result.to_dict(regions)
            if overlay or histograms:
                from noiseest.plots.canvas import render
                from noiseest.plots.histograms import histograms_figure
                from noiseest.plots.overlay import overlay_figure
            if overlay:
                overlay.write_bytes(render(overlay_figure(result, planes_of(raster, settings), name)))
            if histograms:
                histograms.write_bytes(render(histograms_figure(result, name)))
        except NoiseEstError as error:
            failed = True
            record |= {
                "status": "no_estimate" if isinstance(error, NoEstimateError) else "error",
                "error": str(error),
            }
        text = record.get("error") or f"sigma {result.sigma:.4g}, nu {result.nu:.3g}"
        click.echo(json.dumps(record, allow_nan=False) if style == "json" else f"{name}: {text}")
    sys.exit(failed)
