"""Where a batch runs: worker processes or a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from noiseest.cli.memory import importing, keep_freed_memory
from noiseest.cores import usable_cores
from noiseest.errors import NoiseEstError
from noiseest.extras import require

# Seconds that a scheduler has to answer, and then to have a worker.
CONNECT_SECONDS, WORKER_SECONDS = 5, 30
# Seconds that a running batch waits without any worker. A nanny restarts one in less.
RESTART_SECONDS = 8
# Memory to allow for each worker: a 24-megapixel colour image, with room to spare.
WORKER_BYTES = 2**29


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Any]  # returns a future
    count: int
    death: type[BaseException]  # what a future raises if its worker died
    wait: Callable[[Any], Any] = lambda future: future.result()


def helpful_workers() -> int:
    """Return how many processes the cores and the memory can keep busy."""
    count = usable_cores()
    with suppress(AttributeError, ValueError, OSError):
        count = min(count, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // WORKER_BYTES)
    return max(count, 1)


def prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    fork = sys.platform == "linux"
    if fork:
        # Once here, and not once in each worker. NumPy imports the second on its first median.
        with importing():
            for name in ("noiseest.estimation.pipeline", "numpy.ma"):
                import_module(name)
            gc.freeze()  # or each worker's collector would touch, and so copy, all their pages
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if fork else "spawn")
    with ProcessPoolExecutor(count, context, prepare_worker) as executor:
        try:
            yield Workers(executor.submit, count, BrokenProcessPool)
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def connected(distributed: Any, address: str) -> Any:
    """Return a client of the Dask scheduler at this address."""
    import asyncio

    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)

    async def greet() -> None:
        async with distributed.rpc(address) as scheduler:
            await scheduler.identity()

    try:
        # The client's own timeout does not cover a port that accepts and then stays silent.
        asyncio.run(asyncio.wait_for(greet(), CONNECT_SECONDS))
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each of Dask's transports has errors of its own
        raise NoiseEstError(
            f"No Dask scheduler answers at {address} ({str(error) or 'timed out'}). Check the address and that it runs."
        ) from None


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    import asyncio

    distributed = require("distributed", "dask", "--scheduler")
    client = connected(distributed, address)

    def count_threads() -> int:
        try:
            if client.status == "running":
                return sum(client.sync(client.scheduler.ncores, callback_timeout=CONNECT_SECONDS).values())
        except Exception:
            pass
        raise NoiseEstError(
            f"Lost the Dask scheduler at {address}. Start it again, and continue with --resume."
        )

    def wait(future: Any) -> Any:
        staffed = time.monotonic()
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                staffed = time.monotonic() if count_threads() else staffed
            except (Exception, asyncio.CancelledError):
                count_threads()
                raise
            if time.monotonic() - staffed > RESTART_SECONDS:
                raise NoiseEstError(
                    f"The Dask cluster at {address} has lost its last worker. Start one, and continue with --resume."
                )

    def submit(*task: Any) -> Any:
        try:
            return client.submit(*task, pure=False)
        except Exception:
            count_threads()
            raise

    try:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise NoiseEstError(
                f"The scheduler at {address} has no workers. Start some with `dask worker`."
            ) from None
        yield Workers(submit, max(count_threads(), 1), distributed.KilledWorker, wait)
    finally:
        with suppress(Exception):  # a lost scheduler cannot be told
            client.close(timeout=1)
