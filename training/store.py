"""The files of a training: simulated samples as records of one size, and the finished weights."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from patterns import add_photographs

from noiseest.arrays import Array
from noiseest.cli.memory import keep_freed_memory

Samples = dict[str, Array]
Sampler = Callable[[tuple[int, ...]], Samples]  # from a seed to one sample

# The options by which both training scripts name these files.
cache_option = click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the samples here, or reuse those that are.",
)
output_option = partial(
    click.option,
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="By default the package's own.",
)


def record_type(sample: Sampler) -> np.dtype:
    return np.dtype([(key, values.dtype, values.shape) for key, values in sample((0, 0)).items()], align=True)


def prepare_process(pictures: list[Path]) -> None:
    keep_freed_memory()
    add_photographs(pictures)


def simulate(path: Path, sample: Sampler, count: int, seed: int, pictures: list[Path]) -> None:
    """Append records to a file until it has this many. An interrupted run goes on where it stopped."""
    record = record_type(sample)
    pool = ProcessPoolExecutor(initializer=prepare_process, initargs=(pictures,))
    with open(path, "ab") as stream, pool:
        done = stream.tell() // record.itemsize
        stream.truncate(done * record.itemsize)
        for made in pool.map(sample, ((seed, index) for index in range(done, count)), chunksize=20):
            stream.write(np.array(tuple(made.values()), record).tobytes())


def load(path: Path, sample: Sampler) -> Samples:
    records = np.asarray(np.memmap(path, record_type(sample), "r"))
    return {key: records[key] for key in records.dtype.names or ()}


def save_weights(path: Path, weights: dict[str, Array]) -> None:
    with open(path, "wb") as stream:
        np.savez(
            stream, allow_pickle=False, **{name: one.astype(np.float16) for name, one in weights.items()}
        )
