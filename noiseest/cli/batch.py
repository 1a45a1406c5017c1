"""Running a job on many inputs in worker processes: in their order, and surviving a worker's death."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any

from noiseest.cli.job import Job
from noiseest.cli.memory import importing, keep_freed_memory
from noiseest.cores import usable_cores
from noiseest.errors import NoiseEstError
from noiseest.records.record import Record

# Enough inputs under way that one slow image does not leave the other workers idle.
INPUTS_PER_WORKER = 4
# Memory to allow for each worker: a 24-megapixel colour image, with room to spare.
WORKER_BYTES = 2**29


@dataclass(frozen=True)
class Workers:
    """Local processes, or those of a cluster."""

    submit: Callable[..., Any]  # returns a future
    count: int
    death: type[BaseException]  # what a future raises if its worker died
    wait: Callable[[Any], Any] = lambda future: future.result()


StartWorkers = Callable[[], AbstractContextManager[Workers]]


def run_batch(work: Iterable[tuple[Job, str]], start: StartWorkers) -> Generator[Record, None, None]:
    """Yield the record of each job and input. Only a few are under way at a time, so memory stays bounded."""
    tasks = iter(work)
    waiting = deque(islice(tasks, 1))
    while waiting:
        with start() as workers:
            futures = deque[Future[Record]]()
            try:
                while waiting:
                    waiting.extend(islice(tasks, max(INPUTS_PER_WORKER * workers.count - len(waiting), 0)))
                    futures.extend(workers.submit(*task) for task in islice(waiting, len(futures), None))
                    record = result_of(futures.popleft(), workers)
                    waiting.popleft()
                    waiting.extend(islice(tasks, 1))
                    yield record
            except workers.death:
                pass
        # A death fails all the tasks under way. Running the first of them alone shows whether it is the cause.
        if waiting:
            yield run_alone(*waiting.popleft(), start)
            waiting.extend(islice(tasks, 1))


def result_of(future: Future[Record], workers: Workers) -> Record:
    try:
        return workers.wait(future)
    except (NoiseEstError, BrokenPipeError, workers.death):
        raise
    except Exception as error:  # the job catches all its own errors, so this one is the executor's
        raise NoiseEstError(
            f"The workers failed ({type(error).__name__}: {error}). Check that they run and have this version of "
            "noiseest, then continue with --resume."
        ) from None


def run_alone(job: Job, name: str, start: StartWorkers) -> Record:
    with start() as workers:
        try:
            return result_of(workers.submit(job, name), workers)
        except workers.death:
            return job.failure(
                name, "The worker process died on this file: it ran out of memory, or a decoder crashed."
            )


def default_worker_count() -> int:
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
    """Start this many local workers. Any error, and Ctrl-C, ends them at once."""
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
