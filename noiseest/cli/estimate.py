"""`noiseest estimate`."""

import sys
from typing import Any

import click

from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly
from noiseest.cli.memory import importing


@click.command(cls=options.Grouped, short_help="Measure the noise of each image.")
@options.images
@options.kind
@options.law
@options.pixels(frame=True)
@options.records
@options.pictures(*options.PICTURES)
@options.inputs
@options.batches
@options.means
@ending_cleanly()
def estimate(**chosen: Any) -> None:
    """Estimate the noise of each IMAGE: a file, a folder, or - for standard input.

    With several inputs, the PATH of a picture is a folder. The exit status is 0 if every input has an
    estimate, 1 if some has none, 2 for wrong usage, and 3 if some misses a limit.

    \b
    Examples:
      noiseest estimate photo.png --format text --report photo.html
      noiseest estimate archive/ --recursive -o noise.jsonl --resume
    """
    with importing():
        from noiseest.cli.session import start

    with as_usage():
        run, job = start(chosen)
    sys.exit(run.execute(job))
