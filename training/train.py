"""Simulate instruments, train the network on them, and write its weights."""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

# Each process has a core to itself.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import click
import numpy as np
import torch
from detectors import DETECTORS
from model import Batch, Network, interval_of, level_errors, loss
from optimiser import Optimiser
from parallel import trained
from samples import KINDS, sample
from store import Samples, cache_option, load, output_option, save_weights, simulate

from noiseest.arrays import Array, Seed
from noiseest.network.layers import MOST_SEEN, Weights, memberships, summary_of

WEIGHTS = Path(__file__).parents[1] / "noiseest" / "network" / "weights.npz"
PICTURE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg")
# Each step sees this many blocks of each image, so that the network copes with any number.
SEEN = (8, 32, 64, 64, 96, 96, 144, 144)
# And as many images as give about this many blocks, up to the second figure.
BATCH_BLOCKS, MOST_IMAGES = 4096, 96
# The last this share of the samples is only scored.
HELD = 0.03
# An image is unfamiliar if it lies further from the training set's centre than this share of that set.
FAMILIAR = 0.999


def pictures_in(folder: Path) -> list[Path]:
    found = sorted(path for path in folder.rglob("*") if path.suffix.lower() in PICTURE_SUFFIXES)
    if not found:
        raise click.BadParameter(f"{folder} holds no PNG, TIFF or JPEG file.", param_hint="--pictures")
    return found


def batch(samples: Samples, images: Array, blocks: slice = slice(None), turn: int = 0) -> Batch:
    """`turn`, from 0 to 7, flips and transposes the blocks' places."""
    features, places, truth = (
        torch.from_numpy(samples[key][images, blocks]).float() for key in ("features", "places", "blocks")
    )
    flipped = np.abs(places.numpy()[..., :2] - np.array([turn % 2, turn // 2 % 2], np.float32))
    y, x = np.moveaxis(flipped[..., ::-1] if turn >= 4 else flipped, -1, 0)
    by_brightness, by_place = map(torch.from_numpy, memberships(features.numpy(), y, x))
    whole = torch.from_numpy(samples["whole"][images])
    return Batch(features, (by_brightness, by_place), places[..., 2], truth, whole)


def untrained(samples: Samples, images: Array, seed: int) -> Network:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    some = batch(samples, images[:2000], slice(16)).features
    return Network(some.mean((0, 1)), some.std((0, 1)).clamp(min=0.3))


def fit(network: Network, samples: Samples, images: Array, steps: int, seed: Seed) -> Iterator[int]:
    """Train the network in place, and yield the number of steps done after each."""
    rng, optimiser = np.random.default_rng(seed), Optimiser(network, steps)
    for index in range(steps):
        seen = int(rng.choice(SEEN))
        first = int(rng.integers(MOST_SEEN - seen + 1))
        chosen = rng.choice(images, min(BATCH_BLOCKS // seen, MOST_IMAGES, len(images)))
        drawn = batch(samples, chosen, slice(first, first + seen), int(rng.integers(8)))
        loss(network(drawn), drawn).backward()
        optimiser.step(index)
        yield index + 1


def start(path: Path, images: Array, steps: int, seed: int, worker: int) -> tuple[Network, Iterator[int]]:
    samples = load(path, sample)
    network = untrained(samples, images, seed)
    return network, fit(network, samples, images, steps, np.random.SeedSequence([seed, worker]))


def export(network: Network) -> Weights:
    """Return the weights as the NumPy `forward` takes them."""
    tensors = network.state_dict()
    tensors["read.weight"], tensors["read.bias"] = network.first_layer()
    return {name: np.ascontiguousarray(values.detach().numpy().T) for name, values in tensors.items()}


@torch.no_grad()
def scores(network: Network, samples: Samples, images: Array, kinds: list[str]) -> str:
    """Return a line for each kind: the median error, the 90th percentile, and how often the interval holds."""
    errors, inside = [], []
    for part in np.array_split(images, len(images) // 200 + 1):
        drawn = batch(samples, part)
        blocks, whole, _ = network(drawn)
        error, (below, above) = level_errors(blocks, drawn)[0], interval_of(whole).T
        errors += (100 * error.abs()).tolist()
        inside += ((-below < error) & (error < above)).tolist()
    members = {name: samples["kinds"][images, KINDS.index(name)] for name in kinds}
    return "\n".join(
        "  {:18}{:5.1f} ({:.0f})".format(name, *np.quantile(np.array(errors)[own], [0.5, 0.9]))
        + f"  in interval {np.array(inside)[own].mean():.0%}"
        for name, own in {**members, "all": np.ones(len(images), bool)}.items()
        if own.any()
    )


def training_set(samples: Samples, images: Array) -> Weights:
    """Return the centre and the whitening that put the familiar images within a distance of 1."""
    summaries = np.array([summary_of(samples["features"][index].astype(float)) for index in images[:20_000]])
    centre = summaries.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(summaries.T))
    whitening = directions / np.sqrt(variances + 1e-3)
    distances = np.linalg.norm((summaries - centre) @ whitening, axis=1)
    return {"centre": centre, "whitening": whitening / np.quantile(distances, FAMILIAR)}


@click.command(help=__doc__)
@click.option(
    "--pictures",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of clean photographs to use as scenes, with its subfolders. docs/model.md names a source.",
)
@click.option("--seed", default=0, show_default=True)
@click.option("--samples", "count", default=120_000, show_default=True, help="Simulated images.")
@click.option("--steps", default=24_000, show_default=True, help="Steps of training.")
@click.option("--leave-out", type=click.Choice(KINDS), multiple=True, help="Train on no image of this kind.")
@cache_option
@output_option(default=WEIGHTS)
def main(
    pictures: Path | None,
    seed: int,
    count: int,
    steps: int,
    leave_out: tuple[str, ...],
    cache: Path | None,
    output: Path,
) -> None:
    started = time.monotonic()
    with TemporaryDirectory() as scratch:
        path = (cache or Path(scratch)) / f"samples-{seed}"
        path.parent.mkdir(parents=True, exist_ok=True)
        click.echo(f"Simulating {count} images ...")
        simulate(path, sample, count, seed, pictures_in(pictures) if pictures else [])
        click.echo(f"Training, after {time.monotonic() - started:.0f} s ...")
        samples = load(path, sample)
        images = np.flatnonzero(~samples["kinds"][:count, np.isin(KINDS, leave_out)].any(axis=1))
        taught, held = np.split(images, [int((1 - HELD) * len(images))])
        network = trained(partial(start, path, taught, steps, seed), steps)
        click.echo("Error in percent on images that were held back: median (90th percentile)")
        click.echo(scores(network, samples, held, list(DETECTORS.kinds)))
        weights = export(network) | training_set(samples, taught)
    save_weights(output, weights)
    click.echo(f"Wrote {output} after {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
