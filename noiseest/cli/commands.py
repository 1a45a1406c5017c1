"""The commands, with their options and their help. Each returns its exit status.

The code that does the work is imported only when it is needed, so that `--help` loads nothing heavier than Click.
"""

import math
from typing import Any

import click

from noiseest.cli import options
from noiseest.cli.memory import importing


@click.command(cls=options.GroupedCommand, short_help="Measure the noise of each image.")
@options.images
@options.noise_kind
@options.noise_model
@options.pixels(frame=True)
@options.records
@options.pictures(*options.PICTURES)
@options.inputs
@options.batches
@options.means
def estimate(**chosen: Any) -> int:
    """Estimate the noise of each IMAGE: a file, a folder, or - for standard input.

    With several inputs, the PATH of a picture is a folder. The exit status is 0 if every input has an
    estimate, 1 if some has none, 2 for wrong usage, and 3 if some misses a limit.

    \b
    Examples:
      noiseest estimate photo.png --format text --report photo.html
      noiseest estimate archive/ --recursive -o noise.jsonl --resume
    """
    with importing():
        from noiseest.cli.measuring.estimate import run_estimate

    return run_estimate(chosen)


@click.command(cls=options.GroupedCommand, short_help="Measure the noise from several exposures.")
@options.images
@options.noise_model
@options.pixels(frame=False)
@options.records
@options.pictures("map", "spectrum", "overlay", "report")
@options.inputs
def repeats(**chosen: Any) -> int:
    """Measure the temporal noise of one frame from several exposures of one scene.

    All frames of all the IMAGEs count, and give one record. It needs no flat area. On a flat field it gives
    the fixed pattern too. A ladder of flat fields, two or more at each exposure from dark to saturated, gives the
    sensor's data sheet.

    \b
    Examples:
      noiseest repeats first.tif second.tif --format text
      noiseest repeats ladder/ --format text --report sensor.html
    """
    from noiseest.cli.measuring.estimate import run_estimate

    return run_estimate(chosen | {"together": True})


@click.command(cls=options.GroupedCommand, short_help="Save an instrument's noise, from many images.")
@options.images
@options.group(
    "The profile",
    (
        "-o --output",
        "The profile's file, such as camera.json. A folder, such as camera/, gets one for each camera and ISO.",
        options.FILE | {"required": True, "metavar": "PATH"},
    ),
    (
        "--repeats together",
        "The images are exposures of one scene, or a ladder of such exposures.",
        options.FLAG,
    ),
    options.QUIET_FLAG,
)
@options.group("The noise", options.NOISE, options.FIXED_NU)
@options.pixels(frame=False)
@options.inputs
@options.group("Many files", options.JOBS)
def profile(**chosen: Any) -> int:
    """Measure one noise profile from many images of one instrument at one setting, or one for each camera and ISO.

    Each IMAGE is a file or a folder. It adds the intensities that it shows, and counts by its precision. One that
    does not belong is named and left out. Give the profile as --like to denoise, stabilize and add-noise. The exit
    status is 1 if a file cannot be read, though the others still make the profile.

    \b
    Examples:
      noiseest profile photos/ -o camera.json
      noiseest profile mixed/ -o cameras/
      noiseest profile ladder/ --repeats -o sensor.json
    """
    from noiseest.cli.measuring.profile import run_profile

    return run_profile(chosen)


@click.command(cls=options.GroupedCommand, short_help="Remove the noise of an image or a folder.")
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
def denoise(**chosen: Any) -> int:
    """Remove the noise of an image, or of each image in a folder.

    Only what looks like the measured noise goes, so nothing needs tuning. What stands out of the noise keeps its
    height, and an area keeps its mean. OUTPUT has the type, channels and frames of INPUT.

    \b
    Examples:
      noiseest denoise photo.jpg clean.png
      noiseest denoise dwi.nii.gz clean.nii.gz --coils 1 --removed noise.nii.gz
      noiseest denoise scans/ clean/ --like scanner.json
    """
    from noiseest.cli.converting.denoise import DenoiseJob

    return DenoiseJob.run(chosen)


@click.command(cls=options.GroupedCommand, short_help="Make the noise the same at every intensity.")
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
def stabilize(inverse: bool, **chosen: Any) -> int:
    """Map an image's values so that its noise has a std of 1 at every intensity.

    That suits any denoiser which expects one level of noise. INPUT and OUTPUT may be folders. OUTPUT holds
    floats, so name a .tif, .npy or .fits file. It carries its transform, for the way back.

    \b
    Examples:
      noiseest stabilize cells.tif even.tif --like microscope.json
      noiseest stabilize denoised.tif back.tif --like even.tif --inverse
    """
    from noiseest.cli.converting.stabilize import StabilizeJob
    from noiseest.cli.converting.unstabilize import UnstabilizeJob

    return (UnstabilizeJob if inverse else StabilizeJob).run(chosen | {"as_float": True})


@click.command("add-noise", cls=options.GroupedCommand, short_help="Add known noise to an image or a folder.")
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
def add_noise(**chosen: Any) -> int:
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
    from noiseest.cli.converting.add_noise import AddNoiseJob

    return AddNoiseJob.run(chosen)
