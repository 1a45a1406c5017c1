"""`noiseest denoise`."""

import sys
from typing import Any

import click

from noiseest.checks import check_amount
from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly


@click.command(cls=options.Grouped, short_help="Remove the noise of an image or a folder.")
@options.input_and_output
@options.group(
    "The noise",
    *options.like(options.OWN_OR_LIKE),
    (
        "--strength",
        "Take the noise to be this many times as strong as measured. More smooths more.",
        {"default": 1.0, "metavar": "FACTOR"},
    ),
)
@options.group("Pixels", options.NODATA, options.BAYER)
@options.reading
@options.converting("Write float32, neither rounded nor clipped.")
@ending_cleanly()
def denoise(strength: float, **chosen: Any) -> None:
    """Remove the noise of an image, or of each image in a folder.

    The noise's level, spectrum, colours and tails are measured, so nothing needs tuning. OUTPUT has the type,
    channels and frames of INPUT. It replaces only an earlier output of denoise or stabilize.

    \b
    Examples:
      noiseest denoise photo.jpg clean.png
      noiseest denoise scans/ clean/ --like scanner.json
    """
    with as_usage():
        check_amount("--strength", strength)
        chosen = options.with_settings(chosen)
    from noiseest.cli.denoising import Denoising

    sys.exit(Denoising(strength=strength, **chosen).execute())
