"""`noiseest stabilize`."""

import sys
from typing import Any

import click

from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly


@click.command(cls=options.Grouped, short_help="Make the noise the same at every intensity.")
@options.input_and_output
@options.group(
    "The noise",
    *options.like(options.OWN_OR_LIKE),
    ("--inverse", "Map stabilised and denoised values back, without bias. Needs --like.", options.FLAG),
)
@options.group("Pixels", options.NODATA, options.BAYER)
@options.reading
@options.converting(None)
@ending_cleanly()
def stabilize(inverse: bool, **chosen: Any) -> None:
    """Map an image's values so that its noise has a std of 1 at every intensity.

    That suits any denoiser which expects one level of noise. INPUT and OUTPUT may be folders. OUTPUT is float32,
    so name a .tif, .npy or .fits file. It replaces only an earlier output of denoise or stabilize.

    \b
    Examples:
      noiseest stabilize cells.tif even.tif --like microscope.json
      noiseest stabilize denoised.tif back.tif --like microscope.json --inverse
    """
    if inverse and not chosen["like"]:
        raise click.UsageError(
            "--inverse needs --like, with the profile or the image that was used to stabilise."
        )
    with as_usage():
        chosen = options.with_settings(chosen)
    from noiseest.cli.stabilising import Stabilising

    sys.exit(Stabilising(inverse=inverse, as_float=True, **chosen).execute())
