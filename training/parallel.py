"""Training on two cores: each process trains a copy of the network on other batches, and the copies are averaged."""

from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Barrier

import click
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from noiseest.cli.memory import keep_freed_memory

# There are so many copies, and they are averaged after every so many steps.
WORKERS, AVERAGED_EVERY = 2, 10
# From a worker's number to the untrained network, which is the same for all, and its training, which yields each step.
Start = Callable[[int], tuple[nn.Module, Iterator[int]]]


def work(worker: int, copies: torch.Tensor, barrier: Barrier, start: Start, steps: int) -> None:
    """Train one copy. Row `worker` of the shared `copies` holds its weights whenever they are averaged."""
    keep_freed_memory()
    torch.set_flush_denormal(True)
    network, training = start(worker)
    for done in training:
        if done % AVERAGED_EVERY == 0 or done == steps:
            copies[worker] = parameters_to_vector(network.parameters()).detach()
            barrier.wait()
            vector_to_parameters(copies.mean(0), network.parameters())
            barrier.wait()
        if worker == 0 and done % (steps // 10 + 1) == 0:
            click.echo(f"  {done} of {steps} steps")


def trained(start: Start, steps: int) -> nn.Module:
    network, _ = start(0)
    copies = parameters_to_vector(network.parameters()).detach().repeat(WORKERS, 1).share_memory_()
    barrier = torch.multiprocessing.get_context("spawn").Barrier(WORKERS)
    torch.multiprocessing.spawn(work, (copies, barrier, start, steps), WORKERS)
    vector_to_parameters(copies.mean(0), network.parameters())
    return network
