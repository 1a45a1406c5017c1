"""`noiseest add-noise`."""

import math
import sys
from typing import Any

import click

from noiseest.checks import check_amount, check_noise
from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly


@click.command("add-noise", cls=options.Grouped, short_help="Add known noise to an image or a folder.")
@options.input_and_output
@options.group(
    "The noise",
    ("--nu", "Degrees of freedom: inf is Gaussian, 1 is Cauchy.", {"default": math.inf}),
    (
        "--sigma",
        "The noise's scale, in the image's units. Needed unless --camera, --like or --impulses is given.",
        {"type": float},
    ),
    ("--gain", "Also add photon noise, of variance G times the intensity.", {"default": 0.0, "metavar": "G"}),
    (
        "--blur",
        "Correlate the noise with a Gaussian of S pixels, at the same level.",
        {"default": 0.0, "metavar": "S"},
    ),
    ("--impulses", "Set this share of the pixels to salt or pepper.", {"default": 0.0, "metavar": "SHARE"}),
    ("--camera", "Photograph the image with a simulated camera, drawn at random.", options.FLAG),
    *options.like("Add noise like that of a profile, a folder of profiles, or another image."),
    ("--strength", "Make the noise K times as strong.", {"default": 1.0, "metavar": "K"}),
    (
        "--seed",
        "Makes the noise repeatable. Each file of a folder still gets a draw of its own.",
        {"type": click.IntRange(0), "metavar": "N"},
    ),
)
@options.reading
@options.converting("Write float32, neither rounded nor clipped.")
@ending_cleanly()
def add_noise(sigma: float | None, **chosen: Any) -> None:
    """Add Student-t noise of known parameters to an image, or another image's, or a simulated camera's.

    INPUT and OUTPUT are files or folders, and default to standard input and output. The output keeps the input's
    type, channels, frames and alpha. Its format follows its extension.

    \b
    Examples:
      noiseest add-noise clean.png noisy.png --nu 5 --sigma 10 --seed 1
      noiseest add-noise clean.png twin.png --like photo.png
      noiseest add-noise clean.png shot.png --camera --seed 1
      noiseest add-noise --nu 5 --sigma 10 <clean.png | noiseest estimate -
    """
    law = {key: chosen.pop(key) for key in ("nu", "gain", "blur", "impulses", "strength")}
    check_source_of_noise(sigma, chosen["camera"], chosen["like"], law)
    law["sigma"] = sigma or 0.0
    with as_usage():
        check_noise(law["nu"], sigma or 0.0, law["gain"], law["blur"], law["impulses"])
        check_amount("--strength", law["strength"])
        chosen = options.with_settings(chosen)
    from noiseest.cli.adding import AddingNoise

    sys.exit(AddingNoise(law=law, **chosen).execute())


def check_source_of_noise(sigma: float | None, camera: bool, like: str | None, law: dict[str, Any]) -> None:
    described = sigma is not None or law["nu"] != math.inf or law["gain"] or law["blur"]
    if like and (described or camera):
        raise click.UsageError(
            "--like copies a file's noise. Leave out --sigma, --nu, --gain, --blur and --camera. "
            "To scale it, give --strength."
        )
    if camera and (described or law["strength"] != 1):
        raise click.UsageError(
            "The camera makes its own noise. Leave out --sigma, --nu, --gain, --blur and --strength."
        )
    if sigma is None and not (camera or like or law["impulses"]):
        raise click.UsageError("Missing option '--sigma'. Give it, or --like, or --camera.")
