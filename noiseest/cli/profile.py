"""`noiseest profile`."""

import sys
from typing import Any

import click

from noiseest.cli import options
from noiseest.cli.failures import as_usage, ending_cleanly


@click.command(cls=options.Grouped, short_help="Save an instrument's noise, from many images.")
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
    options.QUIET,
)
@options.group("The noise", options.NOISE, options.NU)
@options.pixels(frame=False)
@options.inputs
@options.group("Many files", options.JOBS)
@ending_cleanly()
def profile(**chosen: Any) -> None:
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
    from noiseest.cli.profiling import start

    with as_usage():
        run, job = start(chosen)
    sys.exit(run.execute(job))
