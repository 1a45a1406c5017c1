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
    (
        "--inverse",
        "Map stabilised and denoised values back, without bias. If another program has written INPUT, "
        "--like names the stabilised file that it read.",
        options.FLAG,
    ),
)
@options.group("Pixels", options.NODATA, options.BAYER)
@options.reading
@options.converting(None)
@ending_cleanly()
def stabilize(inverse: bool, **chosen: Any) -> None:
    """Map an image's values so that its noise has a std of 1 at every intensity.

    That suits any denoiser which expects one level of noise. INPUT and OUTPUT may be folders. OUTPUT holds
    floats, so name a .tif, .npy or .fits file. It carries its transform, for the way back.

    \b
    Examples:
      noiseest stabilize cells.tif even.tif --like microscope.json
      noiseest stabilize denoised.tif back.tif --like even.tif --inverse
    """
    with as_usage():
        chosen = options.with_settings(chosen)
    from noiseest.cli.stabilising import Stabilising
    from noiseest.cli.unstabilising import Unstabilising

    sys.exit((Unstabilising if inverse else Stabilising)(as_float=True, **chosen).execute())
