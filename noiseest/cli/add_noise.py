"""`noiseest add-noise`."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from noiseest.checks import check_noise
from noiseest.cli import options
from noiseest.cli.advice import applicable
from noiseest.cli.failures import as_usage, ending_cleanly
from noiseest.errors import NoiseEstError
from noiseest.records.wording import printable
from noiseest.settings import Settings

if TYPE_CHECKING:
    from noiseest.estimation.results import NoiseEstimate
    from noiseest.images.format import Format
    from noiseest.images.raster import Frame


@click.command("add-noise")
@click.argument("source", metavar="[INPUT]", default="-", type=click.Path(allow_dash=True, readable=False))
@click.argument("target", metavar="[OUTPUT]", default="-", type=click.Path(allow_dash=True, readable=False))
@click.option("--nu", default=math.inf, help="Degrees of freedom: inf is Gaussian, 1 is Cauchy.")
@click.option(
    "--sigma",
    type=float,
    help="The noise's scale, in the image's units. Needed unless --camera, --like or --impulses is given.",
)
@click.option(
    "--gain", default=0.0, metavar="G", help="Also add photon noise, of variance G times the intensity."
)
@click.option(
    "--blur",
    default=0.0,
    metavar="S",
    help="Correlate the noise with a Gaussian of S pixels, at the same level.",
)
@click.option(
    "--impulses", default=0.0, metavar="SHARE", help="Set this share of the pixels to salt or pepper."
)
@click.option("--camera", is_flag=True, help="Photograph the image with a simulated camera, drawn at random.")
@click.option(
    "--like",
    type=options.PATH,
    metavar="FILE",
    help="Measure the noise of this image, and add noise like it.",
)
@click.option("--like-layer", metavar="NAME", help="Which image to measure, if that file holds several.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Makes the noise repeatable.")
@click.option("--float", "as_float", is_flag=True, help="Write float32, neither rounded nor clipped.")
@options.reading
@ending_cleanly()
def add_noise(
    source: str,
    target: str,
    seed: int | None,
    as_float: bool,
    sigma: float | None,
    camera: bool,
    like: str | None,
    like_layer: str | None,
    layer: str | None,
    axes: str | None,
    channel_axis: int | None,
    max_pixels: int,
    **law: Any,
) -> None:
    """Add Student-t noise of known parameters to an image, or another image's, or a simulated camera's.

    INPUT and OUTPUT default to standard input and output. The output keeps the input's type, channels,
    frames and alpha. Its format follows its extension.

    \b
    Examples:
      noiseest add-noise clean.png noisy.png --nu 5 --sigma 10 --seed 1
      noiseest add-noise clean.png twin.png --like photo.png
      noiseest add-noise clean.png shot.png --camera --seed 1
      noiseest add-noise --nu 5 --sigma 10 <clean.png | noiseest estimate -
    """
    check_source_of_noise(sigma, camera, like, law)
    check_streams(source, target)
    law["sigma"] = sigma or 0.0

    from noiseest.arrays import Array, generator
    from noiseest.images import outputs, writing
    from noiseest.images.reading import open_image
    from noiseest.synthesis import noise as synthesis

    with as_usage():
        check_noise(**law)
        axes = Settings(axes=axes, channel_axis=channel_axis).axes
        kind = None
        if target != "-":
            outputs.check_separate([Path(target)], [source, *filter(None, [like])])
            kind = writing.format_for(Path(target))
            outputs.check_writable(Path(target))

    random = generator(seed)
    noise: Callable[[Array], Array] = partial(
        synthesis.add_noise,
        rng=random,
        channel_axis=-1,
        like=measured(like, like_layer, max_pixels) if like else None,
        **law,
    )
    if camera:
        noise = session = synthesis.CameraSession(random, law["impulses"])
    with open_image(source, channel_axis, max_pixels, layer, axes) as raster:
        loaded = map(raster.load, range(raster.count))
        frames, clipped = zip(
            *(
                synthesis.noisy_frame(f, noise, "float32" if as_float else raster.rounded_to, raster.limits)
                for f in loaded
            ),
            strict=True,
        )
    kind = kind or writing.fitting_format(frames, raster)
    data = writing.encode(kind, frames, raster)
    if target == "-":
        with outputs.writing("standard output"):
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
    else:
        outputs.write_whole(Path(target), [data])

    if camera:
        click.echo(f"The camera's noise has a std of {session.std:.4g}, by a second exposure.", err=True)
    elif not as_float:
        click.echo(
            f"{sum(clipped) / sum(f.pixels.size for f in frames):.2%} of the pixels were clipped.", err=True
        )
    warn_of_losses(kind, frames, None if as_float else raster.limits)


def check_source_of_noise(sigma: float | None, camera: bool, like: str | None, law: dict[str, Any]) -> None:
    described = sigma is not None or law["nu"] != math.inf or law["gain"] or law["blur"]
    if like and (described or camera):
        raise click.UsageError(
            "--like copies a file's noise. Leave out --sigma, --nu, --gain, --blur and --camera."
        )
    if camera and described:
        raise click.UsageError("The camera makes its own noise. Leave out --sigma, --nu, --gain and --blur.")
    if sigma is None and not (camera or like or law["impulses"]):
        raise click.UsageError("Missing option '--sigma'. Give it, or --like, or --camera.")


def check_streams(source: str, target: str) -> None:
    if source == "-" and sys.stdin.isatty():
        raise click.UsageError("Standard input is a terminal. Name an INPUT file, or pipe an image in.")
    if target == "-" and sys.stdout.isatty():
        raise click.UsageError("Standard output is a terminal. Name an OUTPUT file, or pipe the image on.")
    from noiseest.images.listing import is_folder_of_images

    if is_folder_of_images(source):
        raise click.UsageError(
            f"{printable(source)} is a folder. add-noise takes one image, so run it once for each."
        )


def measured(path: str, layer: str | None, max_pixels: int) -> "NoiseEstimate":
    """Measure the image whose noise is to be copied, and pass on any doubt about it."""
    from noiseest.estimation.pipeline import estimate

    try:
        result = estimate(path, layer=layer, max_pixels=max_pixels)
    except NoiseEstError as error:
        raise NoiseEstError(f"Cannot copy the noise of {printable(path)}. {for_like(str(error))}") from None
    for warning in result.warnings:
        if warning.kind == "doubt":
            click.echo(printable(f"{path}: {warning.code}: {for_like(warning.message)}"), err=True)
    return result


def for_like(message: str) -> str:
    """The other options apply only to INPUT."""
    return applicable(message, ("--layer", "--max-pixels")).replace("--layer", "--like-layer")


def warn_of_losses(kind: "Format", frames: "Sequence[Frame]", limits: tuple[float, float] | None) -> None:
    from noiseest.images.writing import loses

    if loses(kind, frames):
        click.echo(f"Warning: {kind.name} is lossy and changes the noise. PNG and TIFF keep it.", err=True)
    if limits and limits[1] < 255 and kind.name != "PNM":
        click.echo(f"Warning: the values 0 to {limits[1]} are stored in 8 bits, and look dark.", err=True)
