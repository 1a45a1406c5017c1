"""Simulate stacks, train the stack network on them, and write its weights."""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

# Each process has a core to itself.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
if __name__ == "__main__":
    os.environ["NOISEEST_SIMULATED_SIDE"] = "80"

import click
import numpy as np
import torch
from optimiser import Optimiser
from parallel import trained
from stacks.model import StackBatch, StackNetwork, level_errors, loss
from stacks.samples import KINDS, sample
from store import Samples, cache_option, load, output_option, save_weights, simulate

from noiseest.arrays import Array, Seed
from noiseest.network.layers import shipped
from noiseest.stack.network import memberships

WEIGHTS = Path(__file__).parents[1] / "noiseest" / "stack" / "weights.npz"
# A step sees no more tiles of each stack than a number drawn from these, and as many stacks as give the last figure.
SEEN_TILES, BATCH_TILES = (40, 60, 60, 90, 130, 220), 2800
# The last this share of the samples is only scored.
HELD = 0.03


def batch(samples: Samples, stacks: Array, tiles: slice = slice(None), turn: int = 0) -> StackBatch:
    """`turn`, from 0 to 7, flips and transposes the tiles' places."""
    readings, context, places, truth = (
        torch.from_numpy(samples[key][stacks, tiles]).float()
        for key in ("readings", "context", "places", "truth")
    )
    plane, place, *position, _ = np.moveaxis(places.numpy(), -1, 0)
    y, x = (np.abs(one - turn // bit % 2) for one, bit in zip(position, (1, 2), strict=True))
    groups = memberships(plane, place, context[..., 0].numpy(), *((x, y) if turn >= 4 else (y, x)))
    whole = torch.from_numpy(samples["whole"][stacks])
    return StackBatch(readings, context, places[..., -1:], [*map(torch.from_numpy, groups)], truth, whole)


def first_network(samples: Samples, seed: int, from_shipped: bool) -> StackNetwork:
    torch.manual_seed(seed)
    network = StackNetwork(samples["readings"].shape[-1], samples["context"].shape[-1])
    for name, weight in network.weights().items() if from_shipped else ():
        weight.detach().copy_(torch.from_numpy(shipped("noiseest.stack")[name]))
    return network


def fit(network: StackNetwork, samples: Samples, stacks: Array, steps: int, seed: Seed) -> Iterator[int]:
    """Train the network in place, and yield the number of steps done after each."""
    rng, optimiser = np.random.default_rng(seed), Optimiser(network, steps)
    sizes = np.count_nonzero(samples["places"][stacks, :, -1], axis=1)
    for index in range(steps):
        # Small stacks are padded, so a step that sees many tiles takes the large ones.
        seen = min(int(rng.choice(SEEN_TILES)), sizes.max())
        chosen = rng.choice(
            np.flatnonzero(sizes >= 0.6 * seen * (seen > min(SEEN_TILES))), BATCH_TILES // seen
        )
        first = int(rng.integers(max(sizes[chosen].min() - seen, 0) + 1))
        drawn = batch(samples, stacks[chosen], slice(first, first + seen), int(rng.integers(8)))
        loss(network(drawn), drawn).backward()
        optimiser.step(index)
        yield index + 1


def start(
    path: Path, stacks: Array, steps: int, seed: int, from_shipped: bool, worker: int
) -> tuple[StackNetwork, Iterator[int]]:
    samples = load(path, sample)
    network = first_network(samples, seed, from_shipped)
    return network, fit(network, samples, stacks, steps, np.random.SeedSequence([seed, worker]))


@torch.no_grad()
def scores(network: StackNetwork, samples: Samples, stacks: Array) -> str:
    """Return a line for each kind: the median error of std in percent, and the 90th percentile."""
    batches = (batch(samples, part) for part in np.array_split(stacks, len(stacks) // 50 + 1))
    errors = 100 * torch.cat([level_errors(network(one)[0][-1], one)[0] for one in batches]).abs().numpy()
    members = dict(zip(KINDS, samples["kinds"][stacks].T, strict=True)) | {"all": np.ones(len(stacks), bool)}
    return "\n".join(
        "  {:18}{:5.1f} ({:.0f})".format(name, *np.quantile(errors[own], [0.5, 0.9]))
        for name, own in members.items()
        if own.any()
    )


def export(network: StackNetwork) -> dict[str, Array]:
    """Return the weights as the package ships them. The calibration then sets the `widening`."""
    weights = {name: np.ascontiguousarray(one.detach().numpy()) for name, one in network.weights().items()}
    return weights | {"widening": np.array(1.0)}


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--samples", "count", default=66_000, show_default=True, help="Simulated stacks.")
@click.option("--steps", default=16_000, show_default=True, help="Steps of training.")
@click.option(
    "--from-shipped", is_flag=True, help="Go on from the package's weights, and not from random ones."
)
@cache_option
@output_option(default=WEIGHTS)
def main(seed: int, count: int, steps: int, from_shipped: bool, cache: Path | None, output: Path) -> None:
    started = time.monotonic()
    with TemporaryDirectory() as scratch:
        path = (cache or Path(scratch)) / f"stacks-{seed}"
        path.parent.mkdir(parents=True, exist_ok=True)
        click.echo(f"Simulating {count} stacks ...")
        simulate(path, sample, count, seed, [])
        click.echo(f"Training, after {time.monotonic() - started:.0f} s ...")
        samples = load(path, sample)
        taught, held = np.split(np.arange(count), [int((1 - HELD) * count)])
        network = trained(partial(start, path, taught, steps, seed, from_shipped), steps)
        click.echo("Error in percent on stacks that were held back: median (90th percentile)")
        click.echo(scores(network, samples, held))
    save_weights(output, export(network))
    click.echo(f"Wrote {output} after {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
