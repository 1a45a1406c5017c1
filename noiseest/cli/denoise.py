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
        "Take the noise to be this many times as strong. More smooths more. It also accepts a profile of another ISO.",
        {"type": float, "metavar": "FACTOR"},
    ),
    (
        "--coils",
        "The image is an MRI magnitude from N coils: return the signal without the noise's floor.",
        {"type": int, "metavar": "N"},
    ),
)
@options.group(
    "Pixels",
    ("--mask", "Measure and denoise only the pixels where this image is not zero.", options.FILE),
    options.NODATA,
    options.BAYER,
)
@options.reading
@options.group(
    "Output", ("--removed", "Also write the input less the output, as float32.", {"type": options.PATH})
)
@options.converting("Write float32, without rounding.")
@ending_cleanly()
def denoise(strength: float | None, **chosen: Any) -> None:
    """Remove the noise of an image, or of each image in a folder.

    Only what looks like the measured noise goes, so nothing needs tuning. What stands out of the noise keeps its
    height, and an area keeps its mean. OUTPUT has the type, channels and frames of INPUT.

    \b
    Examples:
      noiseest denoise photo.jpg clean.png
      noiseest denoise dwi.nii.gz clean.nii.gz --coils 1 --removed noise.nii.gz
      noiseest denoise scans/ clean/ --like scanner.json
    """
    with as_usage():
        check_amount("--strength", 1 if strength is None else strength)
        chosen = options.with_settings(chosen)
    from noiseest.cli.denoising import Denoising

    sys.exit(Denoising(strength=strength, **chosen).execute())
