"""The `noiseest` command. Heavy modules are imported only once there is work to do."""

import atexit
import gc
import os
import shlex

import click

from noiseest.cli.commands import add_noise, denoise, estimate, profile, repeats, stabilize
from noiseest.cli.memory import keep_freed_memory
from noiseest.version import __version__


class CommandGroup(click.Group):
    """The commands, and a hint for a user who names a file without one."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        first = args[0]
        if first not in self.commands and (
            first == "-" or os.path.exists(first) or os.path.splitext(first)[1]
        ):
            ctx.fail(f"Name a command first. To measure the noise, run: noiseest estimate {shlex.join(args)}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=CommandGroup,
    commands=[estimate, repeats, profile, denoise, stabilize, add_noise],
    name="noiseest",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.version_option(__version__, prog_name="noiseest")
def main() -> None:
    """Measure the noise in an image from that image alone.

    \b
    Examples:
      noiseest estimate photo.png --format text
      noiseest repeats first.tif second.tif --format text
      noiseest profile photos/ -o camera.json
      noiseest denoise photo.png clean.png --like camera.json
      noiseest add-noise --nu 5 --sigma 10 <clean.png | noiseest estimate -
    """
    # The matrices are small, so BLAS threads only cost time. One thread also rounds alike in every process.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    keep_freed_memory()
    atexit.register(gc.freeze)  # or the collector walks all the modules once more as the process ends
