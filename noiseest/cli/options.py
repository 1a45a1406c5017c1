"""The options, in the groups that `--help` shows them in. The commands share most of them."""

from collections.abc import Callable
from dataclasses import fields
from itertools import groupby
from typing import Any

import click

from noiseest.checks import ACCELERATIONS, ALGORITHMS
from noiseest.settings import AGGREGATES, MAX_PIXELS, NOISES, Settings

Decorator = Callable[[Any], Any]
OptionSpec = tuple[str, str, dict[str, Any]]  # an option's names, its help, and Click's other keywords
PATH = click.Path(readable=False)


class GroupedOption(click.Option):
    """An option that knows its heading in `--help`."""

    def __init__(self, *arguments: Any, group: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.group = group


class GroupedCommand(click.Command):
    """A command whose help lists its options under their headings, and whose function returns the exit status."""

    def invoke(self, ctx: click.Context) -> None:
        from noiseest.cli.messages import ending_cleanly

        with ending_cleanly():
            ctx.exit(super().invoke(ctx))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, members in groupby(
            (member for member in self.get_params(ctx) if isinstance(member, click.Option)),
            lambda member: getattr(member, "group", "Help"),
        ):
            if rows := [row for member in members if (row := member.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)


def group(title: str, *members: OptionSpec) -> Decorator:
    """Return a decorator that gives a command these options, under one heading."""

    def decorate(command: Any) -> Any:
        for names, text, keywords in reversed(members):
            command = click.option(*names.split(), cls=GroupedOption, group=title, help=text, **keywords)(
                command
            )
        return command

    return decorate


def choice(values: Any, default: str) -> dict[str, Any]:
    return {"type": click.Choice(values), "default": default}


MEANS_HEADING = "Means over constant regions (Hasannasab, Hertrich, Laus and Steidl)"
FLAG: dict[str, Any] = {"is_flag": True}
FILE: dict[str, Any] = {"type": PATH, "metavar": "FILE"}
CHANNEL_AXIS = (
    "--channel-axis",
    "The axis of an array that counts its channels or bands.",
    {"type": int, "metavar": "N"},
)
LAYER = (
    "--layer",
    "Which image to read, of a file that holds several: a dataset, scene, extension or layer.",
    {"metavar": "NAME"},
)
AXIS_LETTERS = (
    "--axes",
    "A letter for each stored axis, such as TCZYX: T exposures, C channels, Z slices, Y rows, X columns.",
    {"metavar": "LETTERS"},
)
PIXEL_LIMIT = (
    "--max-pixels",
    "Refuse larger images.",
    {"type": click.IntRange(1), "default": MAX_PIXELS, "metavar": "N"},
)
NODATA = (
    "--nodata",
    "Pixels of this value hold no data. Repeatable.",
    {"type": float, "multiple": True, "metavar": "VALUE"},
)
FRAME = ("--frame", "Use only this frame, slice or band, counting from 0.", {"type": int, "metavar": "N"})
BAYER = ("--bayer", "Treat the image as a 2x2 mosaic of four planes.", FLAG)
NOISE = ("--noise", "The kind of noise, if you know it.", choice(NOISES, Settings.noise))
FIXED_NU = (
    "--nu",
    "Hold the Student-t degrees of freedom fixed: inf is Gaussian, 1 is Cauchy.",
    {"type": float},
)
QUIET_FLAG = ("-q --quiet", "Print no progress and no warnings, only errors.", FLAG)
OVERWRITE = ("--overwrite", "Let an image, a map or a picture replace any file but an input.", FLAG)
SERIES = ("--series", "Read the files of a DICOM series, or a folder's numbered images, as one stack.", FLAG)
RECURSIVE = ("-r --recursive", "Search subfolders too.", FLAG)
JOBS = (
    "-j --jobs",
    "How many cores to use. The default is all of them, or fewer if memory is short.",
    {"type": click.IntRange(1), "metavar": "N"},
)
OWN_OR_LIKE = "The noise: a profile, a folder of them, or another image. By default INPUT itself is measured."
PICTURES = {
    "map": "Write the local noise: as an image (.tif, .fits, .nii.gz, .mrc, .dcm, .npy) "
    "or a picture (.png, .pdf, .svg).",
    "spectrum": "Write the noise power spectrum: as an array for BM3D (.npy, .tif), as a table against frequency "
    "(.csv), or as a plot (.png, .pdf, .svg).",
    "report": "Write an HTML page with the result and all pictures.",
    "overlay": "Draw the image with the areas used.",
    "histograms": "Draw nu and sigma of the constant regions, and the distribution of the noise.",
}

images = click.argument(
    "images", metavar="IMAGE...", nargs=-1, type=click.Path(allow_dash=True, readable=False)
)
reading = group("Pixels", LAYER, AXIS_LETTERS, CHANNEL_AXIS, PIXEL_LIMIT)
noise_kind = group(
    "The noise",
    NOISE,
    ("--quick", "Screen fast: only the neural network's answer, from a sample of the image.", FLAG),
    (
        "--coils",
        "The image is an MRI magnitude from N coils: give the noise of one channel.",
        {"type": int, "metavar": "N"},
    ),
)
noise_model = group(
    "The noise",
    ("--curve", "Also give the noise as a function of intensity, with the gain and its interval.", FLAG),
    FIXED_NU,
    (
        "--offset",
        "The pixel value of no signal, from which the SNR counts.",
        {"type": float, "metavar": "VALUE"},
    ),
)
records = group(
    "Records",
    ("-o --output", "Where the records go.", FILE | {"default": "-"}),
    (
        "--format style",
        "Their format. The default is text on a terminal, and json for a pipe or a file.",
        {"type": click.Choice(["json", "csv", "text"])},
    ),
    (
        "--require",
        "A limit on std, sigma, snr, mean, nu, std_max or another figure, such as 'std<8' or 'snr>20'. "
        "The exit status is 3 if a record fails it. Repeatable.",
        {"multiple": True, "metavar": "'KEY<VALUE'"},
    ),
    (
        "--fail-above",
        "Exit with status 3 if any image's std, or its sigma without one, exceeds this.",
        {"type": float, "metavar": "STD"},
    ),
    QUIET_FLAG,
)
inputs = group(
    "Many files",
    RECURSIVE,
    SERIES,
    ("--files-from", "Also take names from this list, or from standard input if -.", FILE),
)
batches = group(
    "Many files",
    JOBS,
    ("--resume", "Skip the inputs that the -o file already holds, and add the rest.", FLAG),
    ("--scheduler", "Run on the Dask cluster whose scheduler is here.", {"metavar": "ADDRESS"}),
)
means = group(
    MEANS_HEADING,
    (
        "--aggregate",
        "What sigma, nu and std report: the full estimate (refined), or a mean of the regions' fits.",
        choice(AGGREGATES, Settings.aggregate),
    ),
    ("--regions", "List every constant region in the JSON.", FLAG),
    ("--alpha", "Level of each of the four Kendall tests. Higher is stricter.", {"default": Settings.alpha}),
    ("--block-size", "Side of the first blocks tested.", {"default": Settings.block_size}),
    ("--min-block-size", "Side at which the blocks stop shrinking.", {"default": Settings.min_block_size}),
    ("--min-regions", "How many constant regions are enough.", {"default": Settings.min_regions}),
    ("--algorithm", "The fit of each constant region.", choice(ALGORITHMS, Settings.algorithm)),
    ("--accelerate", "Its acceleration.", choice(ACCELERATIONS, Settings.accelerate)),
)


def pixels(frame: bool) -> Decorator:
    """The options that say which pixels are measured, with or without --frame."""
    return group(
        "Pixels",
        (
            "--roi",
            "Use only this rectangle. Give it several times to measure each region apart.",
            {"type": (int, int, int, int), "multiple": True, "metavar": "X Y W H"},
        ),
        ("--mask", "Use only the pixels where this image is not zero.", FILE),
        NODATA,
        (
            "--range",
            "Where the sensor clips. Found from the data if not given.",
            {"type": (float, float), "metavar": "LO HI"},
        ),
        *[FRAME] if frame else [],
        (
            "--frames",
            "Use only these frames, as a Python slice counts them: 100:200, or ::10 for every tenth.",
            {"metavar": "START:STOP[:STEP]"},
        ),
        LAYER,
        AXIS_LETTERS,
        BAYER,
        CHANNEL_AXIS,
        PIXEL_LIMIT,
    )


def input_and_output(command: Any) -> Any:
    for name, shown in (("target", "[OUTPUT]"), ("source", "[INPUT]")):
        path = click.Path(allow_dash=True, readable=False)
        command = click.argument(name, metavar=shown, default="-", type=path)(command)
    return command


def like(text: str) -> tuple[OptionSpec, OptionSpec]:
    layer = "--like-layer", "Which image to measure, if that file holds several.", {"metavar": "NAME"}
    return ("--like", text, FILE), layer


def converting(as_float: str | None) -> Decorator:
    """The options of a command that writes images. `as_float` is the help of --float, if it has that."""
    return group(
        "Output",
        *[("--float as_float", as_float, FLAG)] if as_float else [],
        OVERWRITE,
        RECURSIVE,
        SERIES,
        JOBS,
        QUIET_FLAG,
    )


def pictures(*kinds: str) -> Decorator:
    return group("Pictures", *((f"--{name}", PICTURES[name], {"type": PATH}) for name in kinds), OVERWRITE)


def take_fields(chosen: dict[str, Any], kind: type) -> dict[str, Any]:
    """Remove from the chosen options those that are fields of a dataclass, and return them."""
    return {field.name: chosen.pop(field.name) for field in fields(kind) if field.name in chosen}
