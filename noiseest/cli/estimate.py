"""`noiseest estimate`."""

import os
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from noiseest.checks import ACCELERATIONS, ALGORITHMS
from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly
from noiseest.cli.job import EXTENSIONS, Job
from noiseest.errors import InputError, NoiseEstError, ReadError
from noiseest.settings import AGGREGATES, NOISES, Settings

PATH = click.Path(readable=False)


@click.command()
@click.argument("images", metavar="IMAGE...", nargs=-1, type=click.Path(allow_dash=True, readable=False))
@click.option(
    "--aggregate",
    type=click.Choice(AGGREGATES),
    default=Settings.aggregate,
    help="Which result is the headline. The two means skip the refinement.",
)
@click.option("--nu", type=float, help="Hold nu fixed: inf is Gaussian, 1 is Cauchy.")
@click.option(
    "--noise",
    type=click.Choice(NOISES),
    default=Settings.noise,
    help="The kind of noise, if you know it.",
)
@click.option("--curve", is_flag=True, help="Also fit the noise as a function of intensity.")
@click.option(
    "--range",
    type=(float, float),
    metavar="LO HI",
    help="Where the sensor clips. Found from the data if not given.",
)
@click.option("--roi", type=(int, int, int, int), metavar="X Y W H", help="Use only this rectangle.")
@click.option("--mask", type=PATH, metavar="FILE", help="Use only the pixels where this image is not zero.")
@click.option(
    "--nodata",
    type=float,
    multiple=True,
    metavar="VALUE",
    help="Pixels of this value hold no data. Repeatable.",
)
@options.channel_axis
@click.option("--frame", type=int, metavar="N", help="Use only this frame or band, counting from 0.")
@click.option("--layer", metavar="NAME", help="The FITS extension, NPZ array or OpenEXR layer to read.")
@click.option("--bayer", is_flag=True, help="Treat the image as a 2x2 mosaic of four planes.")
@options.max_pixels
@click.option(
    "--alpha", default=Settings.alpha, help="Level of each of the four Kendall tests. Higher is stricter."
)
@click.option("--block-size", default=Settings.block_size, help="Side of the first blocks tested.")
@click.option(
    "--min-block-size", default=Settings.min_block_size, help="Side at which the blocks stop shrinking."
)
@click.option("--min-regions", default=Settings.min_regions, help="How many constant regions are enough.")
@click.option(
    "--algorithm",
    type=click.Choice(ALGORITHMS),
    default=Settings.algorithm,
    help="The fit of each constant region.",
)
@click.option(
    "--accelerate", type=click.Choice(ACCELERATIONS), default=Settings.accelerate, help="Its acceleration."
)
@click.option("-o", "--output", type=PATH, metavar="FILE", default="-", help="Where the records go.")
@click.option(
    "--format", "style", type=click.Choice(["json", "csv", "text"]), default="json", help="Their format."
)
@click.option("--regions", is_flag=True, help="List every constant region in the JSON.")
@click.option(
    "--map",
    type=PATH,
    help="Write the local noise: as an array (.npy, .tif, .fits) or a picture (.png, .pdf, .svg).",
)
@click.option("--overlay", type=PATH, help="Draw the image with the areas used.")
@click.option("--histograms", type=PATH, help="Draw the regions' nu and sigma, and the residuals.")
@click.option("--report", type=PATH, help="Write an HTML page with the result and all pictures.")
@click.option("-r", "--recursive", is_flag=True, help="Search folders' subfolders too.")
@click.option(
    "--files-from",
    type=PATH,
    metavar="FILE",
    help="Also take names from this list, or from standard input if -.",
)
@click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Worker processes. By default as many as help."
)
@click.option(
    "--resume", is_flag=True, help="Skip the inputs that the -o file already holds, and add the rest."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here.")
@click.option("-q", "--quiet", is_flag=True, help="Print no progress and no warnings, only errors.")
@ending_cleanly()
def estimate(**chosen: Any) -> None:
    """Estimate the noise of each IMAGE: a file, a folder, or - for standard input.

    With several inputs, the PATH of a picture is a folder. The exit status is 0 if every input has an
    estimate, 1 if some has none, and 2 for wrong usage.

    \b
    Examples:
      noiseest estimate photo.png --format text --report photo.html
      noiseest estimate archive/ --recursive -o noise.jsonl --resume
    """
    from noiseest.cli.session import Run

    chosen["style_given"] = (
        click.get_current_context().get_parameter_source("style") != ParameterSource.DEFAULT
    )
    with as_usage():
        run = Run(**{field.name: chosen.pop(field.name) for field in fields(Run)})
        job = make_job(chosen, run.several)
    sys.exit(0 if run.execute(job) else 1)


def make_job(chosen: dict[str, Any], several: bool) -> Job:
    """Sort the options into the estimate's settings and the rest."""
    pictures = {kind: path for kind in EXTENSIONS if (path := chosen.pop(kind))}
    folders = {
        kind for kind, path in pictures.items() if several or os.path.isdir(path) or path.endswith(os.sep)
    }
    mask, max_pixels, regions = chosen.pop("mask"), chosen.pop("max_pixels"), chosen.pop("regions")
    if mask:
        from noiseest.arrays import mask_digest
        from noiseest.images.reading import read_mask

        try:
            if mask == "-":
                raise ReadError("It must be a file.")
            chosen["mask"] = mask_digest(read_mask(mask, max_pixels))
        except NoiseEstError as error:
            raise ReadError(f"Cannot use the mask {mask}. {error}") from None
    if "map" in pictures and chosen["aggregate"] != "refined":
        raise InputError("The paper's means give no map. Use --aggregate refined.")
    paths = {kind: Path(path) for kind, path in pictures.items()}
    return Job(Settings(**chosen), max_pixels, mask, regions, paths, frozenset(folders))
