"""Score noiseest on instruments: simulated ones, or a FOLDER of real images.

The folder has a file NAME, or NAME.tif, for each entry of its truth.json: {"NAME": {"group": "mri", "std": 7.6}, ...}.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
from _scores import Case, print_scores
from scipy import ndimage

Instrument = Callable[[np.ndarray, np.random.Generator], np.ndarray]
SIDE, DRAWS = 256, 20


def specimen(rng: np.random.Generator) -> np.ndarray:
    """Return blobs and fibres behind a microscope's blur, with a mean of 1."""
    blobs, fibres = (
        ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), rng.uniform(3, 10)) for _ in range(2)
    )
    scene = (blobs / blobs.std()).clip(0) ** 2 + rng.uniform(0, 4) * (np.abs(fibres) < 0.1 * fibres.std())
    scene = ndimage.gaussian_filter(scene, rng.uniform(1, 2.5)) + rng.uniform(0.01, 0.5)
    return scene / scene.mean()


def vignetting() -> np.ndarray:
    y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    return 1 + (x * x + y * y) / 2


INSTRUMENTS: dict[str, Instrument] = {
    "counter, 0.3 photons": lambda scene, rng: rng.poisson(0.3 * scene),
    "counter that shares charge": lambda scene, rng: ndimage.convolve(
        rng.poisson(2 * scene) * 1.0, [[0.84, 0.08], [0.08, 0]]
    ),
    "photomultiplier, 3 photons": lambda scene, rng: ndimage.convolve(
        rng.normal(50 + rng.gamma(2 * rng.poisson(3 * scene), 5), 1), [[0.85, 0.15]]
    ).round(),
    "camera, 15 photons": lambda scene, rng: rng.normal(100 + 2.2 * rng.poisson(15 * scene), 3).round(),
    "camera, 500 photons": lambda scene, rng: rng.normal(100 + 0.5 * rng.poisson(500 * scene), 3).round(),
    "the same, flat-fielded": lambda scene, rng: rng.poisson(500 * scene / vignetting()) * vignetting(),
}


def simulated(instrument: Instrument, seed: int) -> Iterator[Case]:
    """The truth comes from further exposures of each scene."""
    rng = np.random.default_rng(seed)
    for _ in range(DRAWS):
        scene = specimen(rng)
        frames = np.array([instrument(scene, rng) for _ in range(8)])
        yield frames[0], float(np.sqrt(frames.var(axis=0, ddof=1).mean()))


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seed", default=0, show_default=True)
@click.option("--quick", is_flag=True, help="Score the quick mode.")
def main(folder: Path | None, seed: int, quick: bool) -> None:
    if folder is None:
        print_scores({name: simulated(instrument, seed) for name, instrument in INSTRUMENTS.items()}, quick)
        return
    if not (folder / "truth.json").is_file():
        raise click.UsageError(f"{folder} holds no truth.json.")
    groups = defaultdict(list)
    for name, truth in json.loads((folder / "truth.json").read_text()).items():
        path = folder / name if (folder / name).is_file() else folder / f"{name}.tif"
        groups[truth["group"]].append((path, truth["std"]))
    print_scores(groups, quick)


if __name__ == "__main__":
    main()
