"""Score --coils beside DIPY's piesno and estimate_sigma, on simulated MRI magnitudes."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import click
import numpy as np
from _tables import print_table
from dipy.denoise.noise_estimate import estimate_sigma, piesno
from scipy import ndimage

from noiseest import estimate

SHAPE, SIGMA = (96, 96, 50), 20.0


def head(air: bool, rng: np.random.Generator) -> np.ndarray:
    """Return two kinds of folded tissue, at 10 and 15 times the noise, in air or filling the volume."""
    folds = ndimage.gaussian_filter(rng.normal(size=SHAPE), 5)
    axes = np.meshgrid(*(np.linspace(-1.3, 1.3, length) for length in SHAPE), indexing="ij")
    inside = np.sum(np.square(axes), axis=0) < 1 if air else 1
    return SIGMA * ndimage.gaussian_filter(np.where(folds > 0, 15.0, 10.0) * inside, 0.6)


def trial(case: tuple[int, bool, int]) -> list[float]:
    coils, air, _ = case
    rng = np.random.default_rng(case)
    squares = sum(
        rng.normal(head(air, rng) if part == 0 else 0, SIGMA, SHAPE) ** 2 for part in range(2 * coils)
    )
    volume = np.sqrt(squares)
    with warnings.catch_warnings(action="ignore"):
        found = estimate(volume, coils=coils).std, piesno(volume, coils), estimate_sigma(volume, N=coils)
    return [100 * abs(float(np.mean(value)) / SIGMA - 1) for value in found]


@click.command(help=__doc__)
@click.option("--draws", default=5, show_default=True)
def main(draws: int) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for coils, air in product((1, 4, 8), (True, False)):
            errors = np.median(list(pool.map(trial, [(coils, air, seed) for seed in range(draws)])), axis=0)
            rows.append([coils, "yes" if air else "no", *(f"{error:.2f}" for error in errors)])
    print_table(
        "Median error of sigma in percent", ["coils", "air", "noiseest", "piesno", "estimate_sigma"], rows
    )


if __name__ == "__main__":
    main()
