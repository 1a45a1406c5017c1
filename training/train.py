"""Simulate instruments, train the ensemble on them, and write its weights."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

# Each process has a core to itself.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import click
import numpy as np
import torch
from model import Network, loss
from samples import BLOCKS, INSTRUMENTS, sample

from noiseest.arrays import Array
from noiseest.cli.memory import keep_freed_memory
from noiseest.methods.learned.network import ABOVE, BELOW, PROCESSED, Weights, memberships, summary_of

WEIGHTS = Path(__file__).parents[1] / "noiseest" / "methods" / "learned" / "weights.npz"
Samples = dict[str, Array]
NETWORKS, BATCH, RATE, DECAY = 2, 32, 3e-3, 0.05
# Each step sees this many blocks of each image, so that the network copes with any number.
SEEN = (12, 48, 96, 96, 128, 128, 160)
# The last this share of the samples is only scored.
HELD = 0.04


def simulate(folder: Path, count: int, seed: int) -> None:
    with ProcessPoolExecutor(initializer=keep_freed_memory) as pool:
        stores: Samples = {}
        for index, made in enumerate(pool.map(sample, ((seed, i) for i in range(count)), chunksize=20)):
            for key, values in made.items():
                if key not in stores:
                    stores[key] = np.lib.format.open_memmap(
                        folder / f"{key}.npy", "w+", values.dtype, (count, *values.shape)
                    )
                stores[key][index] = values


def load(folder: Path) -> Samples:
    return {path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")}


def batch(samples: Samples, images: Array, blocks: slice, turn: int = 0) -> tuple[torch.Tensor, ...]:
    """Return the features, both memberships, the true log variances and the labels. `turn` flips the places."""
    features, places, truth = (
        torch.from_numpy(samples[key][images, blocks]).float()
        for key in ("features", "places", "log_variance")
    )
    y, x = np.moveaxis(np.abs(places.numpy() - np.array([turn % 2, turn // 2 % 2], np.float32)), -1, 0)[
        :: 1 - turn // 4 * 2
    ]
    groups = map(torch.from_numpy, memberships(features.numpy(), y, x))
    return features, *groups, truth, torch.from_numpy(samples["labels"][images])


def fit(samples: Samples, steps: int, seed: int) -> Network:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), Network(samples["features"].shape[-1])
    optimiser = torch.optim.AdamW(network.parameters(), RATE, weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=steps, pct_start=0.15)
    for _ in range(steps):
        seen = int(rng.choice(SEEN))
        first = int(rng.integers(BLOCKS - seen + 1))
        images = rng.integers(int((1 - HELD) * len(samples["labels"])), size=BATCH)
        features, by_brightness, by_place, truth, labels = batch(
            samples, images, slice(first, first + seen), int(rng.integers(8))
        )
        optimiser.zero_grad()
        local, row = network(features, (by_brightness, by_place))
        loss(local, row, truth, labels)[0].backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1, foreach=True)
        optimiser.step()
        schedule.step()
    return network


def export(network: Network) -> Weights:
    return {name: values.numpy() for name, values in network.state_dict().items()}


def train_one(folder: Path, steps: int, seed: int) -> tuple[Weights, str]:
    """Return a network's weights, and its scores on the samples that were held back."""
    keep_freed_memory()
    torch.set_flush_denormal(True)
    samples = load(folder)
    network, count = fit(samples, steps, seed), len(samples["labels"])
    with torch.no_grad():
        features, by_brightness, by_place, truth, labels = batch(
            samples, np.arange(int((1 - HELD) * count), count), slice(None)
        )
        local, row = network(features, (by_brightness, by_place))
        error = loss(local, row, truth, labels)[1]
    inside = (-(row[:, BELOW] - 2).exp() < error) & (error < (row[:, ABOVE] - 2).exp())
    lines = []
    for kind, name in enumerate(INSTRUMENTS):
        if (own := labels[:, 3] == kind).any():
            median, tail = 100 * error[own].abs().quantile(torch.tensor([0.5, 0.9]))
            shares = (f"{flags[own].float().mean():.0%}" for flags in (inside, row[:, PROCESSED] > 0))
            lines.append(
                f"  {name:11}{median:5.1f} ({tail:.0f})  "
                + "in interval {}, called processed {}".format(*shares)
            )
    return export(network), "\n".join(lines)


def training_set(samples: Samples) -> Weights:
    """Return the centre and the whitening that put all but one image in a thousand within a distance of 1."""
    summaries = np.array(
        [summary_of(features.astype(np.float32)) for features in samples["features"][:20_000]], float
    )
    centre = summaries.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(summaries.T))
    whitening = directions / np.sqrt(variances + 1e-3)
    return {
        "centre": centre,
        "whitening": whitening / np.quantile(np.linalg.norm((summaries - centre) @ whitening, axis=1), 0.999),
    }


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--samples", "count", default=36_000, show_default=True, help="Simulated images.")
@click.option("--steps", default=26_000, show_default=True, help="Steps of each network.")
@click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the samples here, or reuse those that are.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default=WEIGHTS,
    help="By default the package's own.",
)
def main(seed: int, count: int, steps: int, cache: Path | None, output: Path) -> None:
    started = time.monotonic()
    with TemporaryDirectory() as scratch:
        folder = cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "complete").exists():
            click.echo(f"Simulating {count} images ...")
            simulate(folder, count, seed)
            (folder / "complete").touch()
        click.echo(f"Training, after {time.monotonic() - started:.0f} s ...")
        parts = {"training": training_set(load(folder))}
        with ProcessPoolExecutor() as pool:
            runs = [
                pool.submit(train_one, folder, steps, NETWORKS * seed + index) for index in range(NETWORKS)
            ]
            for index, run in enumerate(runs):
                parts[str(index)], scores = run.result()
                click.echo(f"Network {index}, error in percent: median (90th percentile)\n{scores}")
    arrays = {
        f"{owner}/{name}": values.astype(np.float16)
        for owner, part in parts.items()
        for name, values in part.items()
    }
    with open(output, "wb") as stream:
        np.savez(stream, allow_pickle=False, **arrays)
    click.echo(f"Wrote {output} after {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
