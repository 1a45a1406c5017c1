"""Score the whole estimate on kinds of image that its network was never trained on.

First train without them, and then give the weights and the same kinds:

\b
  python run.py train images --leave-out crystal --leave-out speckle -o without.npz
  python run.py benchmark unforeseen without.npz crystal speckle
"""

import math
import sys
from collections import defaultdict
from functools import partial
from itertools import count
from pathlib import Path

import click
import numpy as np
from _scores import Case, print_scores

from noiseest.network import layers
from noiseest.synthesis.camera import Dice

sys.path.append(str(Path(__file__).parents[1] / "training"))
from samples import KINDS, simulate

# These have no plain truth: it is that before clipping, or leaves out some pixels, or is next to no noise.
UNSCORED = {"clipped", "masked", "defects", "overlaid", "faint", "student"}


def use_weights(path: Path) -> None:
    weights = {name: values.astype(np.float32) for name, values in np.load(path).items()}
    layers.shipped = lambda: weights


def cases(kinds: tuple[str, ...], images: int, seed: int) -> dict[str, list[Case]]:
    """Return simulated images with one of these kinds, and as many with none, and the std between two exposures."""
    groups = defaultdict(list)
    for index in count():
        simulation = simulate(Dice(np.random.default_rng((seed, index))))
        first, second = simulation.shots.pair[:, :, *simulation.window].astype(float)
        name = "left out" if set(kinds) & set(simulation.kinds) else "trained on"
        truth = math.sqrt(np.mean(np.square(first - second)) / 2)
        scored = truth > 1 and simulation.usable is None and simulation.shots.tail == 0
        if scored and not UNSCORED & set(simulation.kinds) and len(groups[name]) < images:
            groups[name].append((np.moveaxis(simulation.image, 0, -1).squeeze(), truth))
        if len(groups["left out"]) == images:
            return groups


@click.command(help=__doc__)
@click.argument("weights", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("kinds", nargs=-1, required=True, type=click.Choice(sorted(set(KINDS) - UNSCORED)))
@click.option("--images", default=300, show_default=True)
@click.option("--seed", default=1000, show_default=True, help="It must differ from that of the training.")
def main(weights: Path, kinds: tuple[str, ...], images: int, seed: int) -> None:
    print_scores(cases(kinds, images, seed), prepare=partial(use_weights, weights))


if __name__ == "__main__":
    main()
