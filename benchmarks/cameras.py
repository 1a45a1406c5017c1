"""Score noiseest on camera noise: simulated pipelines, or a folder of real *_real and *_mean pairs."""

import io
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import imageio.v3 as iio
import numpy as np
from _tables import print_table
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.restoration import estimate_sigma

from noiseest import estimate

Pair = tuple[np.ndarray, np.ndarray]  # a noisy image, and the same without its noise
Process = Callable[[np.ndarray], np.ndarray]

SCENES = (data.astronaut, data.chelsea, data.coffee, data.rocket, data.immunohistochemistry)
# Photons in a white pixel, and the read noise in photons.
EXPOSURES, READ_NOISE = (150, 600), 2.0


def encode(light: np.ndarray) -> np.ndarray:
    """Apply sRGB's tone curve."""
    light = light.clip(0, 1)
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def demosaic(light: np.ndarray) -> np.ndarray:
    """Keep one colour of each pixel, in the Bayer pattern, and interpolate the others bilinearly."""
    site = np.add.outer(np.arange(light.shape[0]) % 2, np.arange(light.shape[1]) % 2)
    cross, box = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    planes = [
        ndimage.convolve(light[..., c] * (site == c), cross if c == 1 else box, mode="mirror")
        for c in range(3)
    ]
    return encode(np.dstack(planes))


def compress(light: np.ndarray, quality: int) -> np.ndarray:
    buffer = io.BytesIO()
    Image.fromarray(demosaic(light).round().astype(np.uint8)).save(buffer, "JPEG", quality=quality)
    return np.asarray(Image.open(buffer), float)


def enlarge(light: np.ndarray) -> np.ndarray:
    return ndimage.zoom(demosaic(light), (1.5, 1.5, 1), order=1)


PIPELINES: dict[str, Process] = {
    "demosaiced": demosaic,
    "demosaiced, JPEG 90": partial(compress, quality=90),
    "demosaiced, JPEG 70": partial(compress, quality=70),
    "demosaiced, enlarged 1.5 times": enlarge,
}


def simulated(process: Process) -> Iterator[Pair]:
    rng = np.random.default_rng(0)
    for scene in SCENES:
        light = (scene() / 255) ** 2.2
        for photons in EXPOSURES:
            shot = rng.normal(rng.poisson(light * photons), READ_NOISE) / photons
            yield process(shot).round().astype(np.uint8), process(light)


def real(folder: Path) -> Iterator[Pair]:
    for shot in sorted(folder.glob("*_real.*")):
        yield (
            iio.imread(shot),
            iio.imread(shot.with_name(shot.name.replace("_real.", "_mean."))).astype(float),
        )


def score(pair: Pair) -> tuple[float, float, bool, float]:
    noisy, clean = pair
    truth, result = np.sqrt((noisy - clean).var(axis=(0, 1)).mean()), estimate(noisy)
    with warnings.catch_warnings(action="ignore"):
        theirs = np.sqrt(np.mean(np.square(estimate_sigma(noisy, channel_axis=-1))))
    std = result.std or 0
    low, high = np.multiply(result.sigma_ci, std / result.sigma)
    return (
        100 * abs(std / truth - 1),
        100 * abs(theirs / truth - 1),
        low <= truth <= high,
        high / max(low, 1e-9),
    )


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path | None) -> None:
    cases = (
        {"real pairs": real(folder)}
        if folder
        else {name: simulated(step) for name, step in PIPELINES.items()}
    )
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, pairs in cases.items():
            scores = list(pool.map(score, pairs))
            if not scores:
                raise click.UsageError(f"{folder} holds no *_real files.")
            ours, theirs, covered, span = np.array(scores).T
            errors = ["{:.0f} ({:.0f})".format(*np.percentile(error, [50, 90])) for error in (ours, theirs)]
            rows.append([name, len(ours), *errors, f"{covered.mean():.0%}", f"{np.median(span):.1f}"])
    header = [
        "noise",
        "images",
        "noiseest",
        "estimate_sigma",
        "truth in interval",
        "its high end over its low",
    ]
    print_table("Error of the standard deviation in percent: median (90th percentile)", header, rows)


if __name__ == "__main__":
    main()
