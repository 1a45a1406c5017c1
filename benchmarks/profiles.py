"""Score profiles on real photographs: one that is interpolated in ISO, and the colour noise of a copy.

FOLDER holds *_real and *_mean pairs. For the interpolation their names must give a camera and an ISO, as Nam's do.
"""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import click
import imageio.v3 as iio
import numpy as np
from _tables import print_table
from scipy import ndimage

from noiseest import NoiseProfile, add_noise, estimate, measure_profile
from noiseest.profile.interpolation import interpolated


def pair(shot: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return a photograph's noise and its scene."""
    mean = iio.imread(shot.with_name(shot.name.replace("_real.", "_mean."))).astype(float)
    return iio.imread(shot) - mean, mean


def level_error(profile: NoiseProfile, shot: Path) -> float:
    """Return by what share the profile's level, over the photograph's intensities, exceeds that of its noise."""
    noise, mean = pair(shot)
    levels = [profile.std_at(mean[::2, ::2, colour])[..., colour] for colour in range(3)]
    return float(np.sqrt(np.mean(np.square(levels)) / noise.var(axis=(0, 1)).mean()) - 1)


def summary(errors: list[float]) -> list[str]:
    sizes = np.abs(errors)
    return [f"{np.mean(errors):+.1%}", f"{np.median(sizes):.1%}", f"{sizes.max():.1%}"]


def interpolation(shots: list[Path], camera: str, isos: tuple[int, int, int]) -> None:
    groups = {
        iso: [one for one in shots if re.search(rf"{camera}_iso_?{iso}_", one.name, re.I)] for iso in isos
    }
    if not all(groups.values()):
        return
    results = {shot: estimate(shot) for group in groups.values() for shot in group}

    def pooled(iso: int, without: Path | None = None) -> NoiseProfile:
        profile = measure_profile(results[shot] for shot in groups[iso] if shot != without)
        return replace(profile, metadata={"iso": iso})

    low, middle, high = isos
    fixed = {
        f"interpolated from {low} and {high}": interpolated(pooled(low), pooled(high), middle),
        f"that of {low}, as it is": pooled(low),
        f"that of {high}, as it is": pooled(high),
    }
    errors = {
        name: [level_error(profile, shot) for shot in groups[middle]] for name, profile in fixed.items()
    }
    errors[f"measured at {middle}, on the other photographs"] = [
        level_error(pooled(middle, shot), shot) for shot in groups[middle]
    ]
    counts = ", ".join(f"{len(group)} at ISO {iso}" for iso, group in groups.items())
    print_table(
        f"Error of the level at ISO {middle}. Photographs: {counts}",
        ["profile", "bias", "median", "worst"],
        ([name, *summary(own)] for name, own in errors.items()),
    )


def blotches(noise: np.ndarray) -> float:
    """Return the std of red less blue, in means of 4x4 pixels."""
    return float(ndimage.uniform_filter(noise @ [1, 0, -1], 4).std())


def colour_noise(shots: list[Path]) -> None:
    errors: dict[str, list[float]] = {
        "with the chroma spectrum": [],
        "with one correlation of the colours": [],
    }
    for shot in shots:
        (noise, mean), profile = pair(shot), estimate(shot).to_profile()
        for own, like in zip(errors.values(), (profile, replace(profile, chroma=None)), strict=True):
            own.append(blotches(add_noise(mean, like=like, rng=0) - mean) / blotches(noise) - 1)
    print_table(
        f"Error of a copy's red less blue over 4x4 pixels, from each of {len(shots)} photographs alone",
        ["copy", "bias", "median", "worst"],
        ([name, *summary(own)] for name, own in errors.items()),
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--camera", default="d800", show_default=True)
@click.option(
    "--isos",
    nargs=3,
    type=int,
    default=(1600, 3200, 6400),
    show_default=True,
    help="The middle one is interpolated.",
)
def main(folder: Path, camera: str, isos: tuple[int, int, int]) -> None:
    if not (shots := sorted(folder.glob("*_real.*"))):
        raise click.UsageError(f"{folder} holds no *_real files.")
    with warnings.catch_warnings(action="ignore"):
        interpolation(shots, camera, isos)
        colour_noise(shots)


if __name__ == "__main__":
    main()
