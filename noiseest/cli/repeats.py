"""`noiseest repeats`."""

import sys
from typing import Any

import click

from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly


@click.command(cls=options.Grouped, short_help="Measure the noise from several exposures.")
@options.images
@options.law
@options.pixels(frame=False)
@options.records
@options.pictures("map", "spectrum", "overlay", "report")
@options.inputs
@ending_cleanly()
def repeats(**chosen: Any) -> None:
    """Measure the temporal noise of one frame from several exposures of one scene.

    All frames of all the IMAGEs count, and give one record. It needs no flat area. On a flat field it gives
    the fixed pattern too. A ladder of flat fields, two or more at each exposure from dark to saturated, gives the
    sensor's data sheet.

    \b
    Examples:
      noiseest repeats first.tif second.tif --format text
      noiseest repeats ladder/ --format text --report sensor.html
    """
    from noiseest.cli.session import start

    with as_usage():
        run, job = start(chosen | {"together": True})
    sys.exit(run.execute(job))
