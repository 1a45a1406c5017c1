"""`noiseest add-noise`."""

import math
from pathlib import Path

import click

from noiseest.errors import InputError, NoiseEstError


@click.command("add-noise")
@click.argument("source", default="-")
@click.argument("target", default="-")
@click.option("--nu", type=float, default=math.inf)
@click.option("--sigma", type=float, required=True)
@click.option("--seed", type=click.IntRange(0))
@click.option("--float", "as_float", is_flag=True)
def add_noise(source: str, target: str, nu: float, sigma: float, seed: int | None, as_float: bool) -> None:
    """Add Student-t noise to an image."""
    import imageio.v3 as iio
    import numpy as np

    from noiseest import synthesis
    from noiseest.io.reading import open_image

    try:
        with open_image(source) as raster:
            noisy = synthesis.add_noise(raster.load(0).pixels.squeeze(), nu, sigma, rng=seed)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    except NoiseEstError as error:
        raise click.ClickException(str(error)) from None
    stored, clipped = synthesis.store_as(noisy, np.dtype("float32" if as_float else raster.dtype))
    with click.open_file(target, "wb") as stream:
        stream.write(
            iio.imwrite("<bytes>", stored, extension=Path(target).suffix or (".tif" if as_float else ".png"))
        )
    click.echo(f"{clipped / stored.size:.2%} of the pixels were clipped.", err=True)
