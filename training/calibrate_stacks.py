"""Fit the factor on the stack network's intervals, and store it with the weights.

The stacks are of kinds that were left out of the training, and show photographs that it did not use.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
if __name__ == "__main__":
    os.environ["NOISEEST_SIMULATED_SIDE"] = "80"

import click
import numpy as np
from calibrate import OUTSIDE
from patterns import use_unseen_photographs
from stacks.changes import LEFT_OUT
from stacks.samples import sample
from store import save_weights

from noiseest.arrays import Array
from noiseest.network.layers import shipped
from noiseest.stack.network import forward, memberships

WEIGHTS = Path(__file__).parents[1] / "noiseest" / "stack" / "weights.npz"


def trial(kind: str, seed: tuple[int, int]) -> Array:
    """Return how far one plane's truth lies below its estimate and above it, in lengths of the interval's two arms."""
    made = {key: values.astype(np.float32) for key, values in sample(seed, (kind,)).items()}
    plane, place, y, x, present = made["places"].T
    groups = memberships(plane, place, made["context"][:, 0], y, x)
    guesses, ends, _ = forward(
        shipped("noiseest.stack"), made["readings"], made["context"], present[:, None], groups
    )
    truth, estimate = (
        present * (plane == plane[0]) @ np.exp(logs[:, 0]) for logs in (made["truth"], guesses[-1])
    )
    return np.log(truth / estimate) / 2 * np.array([-1, 1]) / ends[int(plane[0])]


def widening(trials: Array) -> float:
    """Return the least factor that leaves at most `OUTSIDE` beyond either end, as in split conformal prediction."""
    return float(np.quantile(trials, 1 - OUTSIDE, axis=0).max())


@click.command(help=__doc__)
@click.option("--stacks", default=600, show_default=True, help="Simulated stacks of each kind.")
@click.option("--seed", default=1000, show_default=True, help="It must differ from that of the training.")
def main(stacks: int, seed: int) -> None:
    with ProcessPoolExecutor(initializer=use_unseen_photographs) as pool:
        seeds = [(seed, index) for index in range(stacks)]
        trials = [list(pool.map(partial(trial, kind), seeds, chunksize=20)) for kind in LEFT_OUT]
    # A new kind of stack may be as hard as the hardest of these.
    factor = max(widening(np.array(own)) for own in trials)
    save_weights(WEIGHTS, shipped("noiseest.stack") | {"widening": np.array(factor)})
    click.echo(f"Wrote {WEIGHTS}: the intervals reach {factor:.2f} times as far as the network says.")


if __name__ == "__main__":
    main()
