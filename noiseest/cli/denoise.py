"""`noiseest denoise` and `noiseest stabilize`."""

import sys
from typing import Any

import click

from noiseest.checks import check_amount
from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly

LIKE = "The noise: a profile, or another image to measure. By default INPUT itself is measured."


@click.command(cls=options.Grouped, short_help="Remove the noise of an image or a folder.")
@options.input_and_output
@options.group(
    "The noise",
    *options.like(LIKE),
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
    from noiseest.cli.conversions import Denoising

    sys.exit(Denoising(strength=strength, **chosen).execute())


@click.command(cls=options.Grouped, short_help="Make the noise the same at every intensity.")
@options.input_and_output
@options.group(
    "The noise",
    *options.like(LIKE),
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
    from noiseest.cli.conversions import Stabilising

    sys.exit(Stabilising(inverse=inverse, as_float=True, **chosen).execute())
