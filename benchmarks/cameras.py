"""Score noiseest on camera noise: simulated pipelines, or a folder of real *_real and *_mean pairs."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import imageio.v3 as iio
import numpy as np
from _scores import Case, print_scores
from PIL import Image
from scipy import ndimage
from skimage import data

Process = Callable[[np.ndarray], np.ndarray]

# The network saw none of these scenes in training, and none of these pipelines.
SCENES = (
    lambda: data.stereo_motorcycle()[0],
    lambda: np.dstack([data.moon()] * 3),
    lambda: np.dstack([data.camera()] * 3),
)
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


def simulated(process: Process) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for scene in SCENES:
        light = (scene() / 255) ** 2.2
        for photons in EXPOSURES:
            shot = rng.normal(rng.poisson(light * photons), READ_NOISE) / photons
            again = rng.normal(rng.poisson(light * photons), READ_NOISE) / photons
            yield (
                process(shot).round().astype(np.uint8),
                float(np.std(process(shot) - process(again)) / 2**0.5),
            )


def real(folder: Path, inflation: float) -> Iterator[Case]:
    for shot in sorted(folder.glob("*_real.*")):
        noisy, mean = iio.imread(shot), iio.imread(shot.with_name(shot.name.replace("_real.", "_mean.")))
        yield shot, float(np.sqrt((noisy.astype(float) - mean).var(axis=(0, 1)).mean())) / inflation


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--inflation", default=1.0, help="The factor by which the means' own error raises the truth.")
@click.option("--quick", is_flag=True, help="Score the quick mode.")
def main(folder: Path | None, inflation: float, quick: bool) -> None:
    if folder and not any(folder.glob("*_real.*")):
        raise click.UsageError(f"{folder} holds no *_real files.")
    print_scores(
        {folder.name: real(folder, inflation)}
        if folder
        else {name: simulated(step) for name, step in PIPELINES.items()},
        quick,
    )


if __name__ == "__main__":
    main()
