"""Score stacks beside DIPY's mppca and a regression across the planes, for error and time."""

import math
import sys
import time
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
from _tables import print_table
from dipy.denoise.localpca import mppca
from scipy import ndimage, signal
from skimage import data
from speed import cost

from noiseest import estimate

SIDE, PLANES, LEVEL = 80, 24, 6.0
DIFFERENCES = (
    "import sys, numpy as np; frames = np.load(sys.argv[1], mmap_mode='r')\n"
    "print(np.mean([np.var(b.astype('f4') - a) / 2 for a, b in zip(frames, frames[1:])]) ** 0.5)"
)


def crop(picture: np.ndarray, rng: np.random.Generator, side: int = SIDE) -> np.ndarray:
    top, left = rng.integers(min(picture.shape) - side, size=2)
    return picture[top : top + side, left : left + side].astype(float)


def bands(rng: np.random.Generator) -> np.ndarray:
    """Four textured materials with smooth spectra."""
    materials = [crop(picture(), rng) for picture in (data.grass, data.gravel, data.brick, data.moon)]
    spectra = ndimage.gaussian_filter1d(rng.normal(size=(PLANES, 4)), 3, axis=0)
    return np.tensordot(0.6 * np.exp(spectra), materials, 1)


def decays(rng: np.random.Generator) -> np.ndarray:
    """A texture that fades at a rate of its own in each place, as in relaxometry."""
    rates = crop(data.camera(), rng) / 100
    return 3 * crop(data.gravel(), rng) * np.exp(-np.multiply.outer(np.linspace(0, 1, PLANES), rates))


def drift(rng: np.random.Generator) -> np.ndarray:
    scene, step = (
        ndimage.gaussian_filter(3 * crop(data.grass(), rng, SIDE + 40), 0.8),
        rng.uniform(-0.7, 0.7, 2),
    )
    return np.array([ndimage.shift(scene, index * step)[20:-20, 20:-20] for index in range(PLANES)])


def unit(noise: np.ndarray) -> np.ndarray:
    return noise / noise.std()


# Each takes the scene and white noise of variance 1, and returns noise of variance 1.
NOISES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "white": lambda scene, white: white,
    "following the brightness": lambda scene, white: unit(white * np.sqrt(scene.clip(0) + 10)),
    "shared by pixels": lambda scene, white: unit(ndimage.gaussian_filter(white, (0, 0.7, 0.7))),
    "shared by planes": lambda scene, white: unit(signal.lfilter([1, 0.7], 1, white, axis=0)),
}


def by_mppca(stack: np.ndarray) -> float:
    with warnings.catch_warnings(action="ignore"):
        sigma = mppca(stack.T[:, :, None], patch_radius=np.array([3, 3, 0]), return_sigma=True)[1]
    return math.sqrt(np.mean(np.square(sigma)))


def by_regression(stack: np.ndarray) -> float:
    """Predict each plane from all the others by least squares, as HySime does (Bioucas-Dias and Nascimento, 2008)."""
    return math.sqrt(np.mean(1 / np.diag(np.linalg.inv(np.cov(stack.reshape(len(stack), -1))))))


METHODS: dict[str, Callable[[np.ndarray], float]] = {
    "noiseest": lambda stack: estimate(stack, axes="TYX").std or 0,
    "mppca": by_mppca,
    "regression": by_regression,
}


def print_errors(draws: int) -> None:
    rows, seconds = [], {name: [] for name in METHODS}
    for (number, make), (noise, shape) in product(enumerate((bands, decays, drift)), NOISES.items()):
        errors: dict[str, list[float]] = {name: [] for name in METHODS}
        for draw in range(draws):
            rng = np.random.default_rng([number, draw])
            scene = make(rng)
            stack = scene + LEVEL * shape(scene, rng.normal(size=scene.shape))
            for name, method in METHODS.items():
                started = time.perf_counter()
                errors[name].append(100 * (method(stack) / LEVEL - 1))
                seconds[name].append(time.perf_counter() - started)
        rows.append([make.__name__, noise, *(f"{np.median(found):+.1f}" for found in errors.values())])
    rows.append(["seconds for one stack", "", *(f"{np.median(found):.3f}" for found in seconds.values())])
    print_table("Median error of std in percent", ["scene", "noise", *METHODS], rows)


def print_movie() -> None:
    rng, scene, rows = np.random.default_rng(0), 100 + 4.0 * data.camera(), []
    with TemporaryDirectory() as folder:
        for count in (100, 1000):
            path = Path(folder) / "movie.npy"
            np.save(path, [rng.normal(scene, np.sqrt(scene)).astype("uint16") for _ in range(count)])
            commands = [
                ["-m", "noiseest", command, str(path), "--axes", "TYX"] for command in ("estimate", "repeats")
            ]
            costs = cost(
                1, *([sys.executable, *command] for command in (*commands, ["-c", DIFFERENCES, str(path)]))
            )
            rows.append([count, *(f"{seconds:.1f} s, {memory:.0f} MiB" for seconds, memory in costs)])
    print_table("Whole processes", ["frames", "estimate", "repeats", "the script"], rows)


@click.command(help=__doc__)
@click.option("--draws", default=5, show_default=True)
@click.option("--movie", is_flag=True, help="Time a long movie instead.")
def main(draws: int, movie: bool) -> None:
    print_movie() if movie else print_errors(draws)


if __name__ == "__main__":
    main()
