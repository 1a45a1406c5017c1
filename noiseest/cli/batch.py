"""Running a job on many inputs: in their order, with a bounded number under way, and surviving a dead worker."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from itertools import islice
from typing import Protocol

from noiseest.cli.executors import Workers
from noiseest.errors import NoiseEstError
from noiseest.records.record import Record

Start = Callable[[], AbstractContextManager[Workers]]

# Inputs under way for each worker. Enough that one slow image does not leave the others idle.
AHEAD = 4


class Job(Protocol):
    def __call__(self, name: str) -> Record: ...

    def failure(self, name: str, error: str) -> Record: ...


Task = tuple[Job, str]


def run_batch(work: Iterable[Task], start: Start) -> Generator[Record, None, None]:
    tasks = iter(work)
    waiting = deque[Task](islice(tasks, 1))
    while waiting:
        with start() as workers:
            futures = deque[Future[Record]]()
            try:
                while waiting:
                    waiting.extend(islice(tasks, max(AHEAD * workers.count - len(waiting), 0)))
                    futures.extend(workers.submit(*task) for task in islice(waiting, len(futures), None))
                    record = outcome_of(futures.popleft(), workers)
                    waiting.popleft()
                    waiting.extend(islice(tasks, 1))
                    yield record
            except workers.death:
                pass
        # A death fails all the tasks under way. Running the first of them alone shows whether it is the cause.
        if waiting:
            yield run_alone(waiting.popleft(), start)
            waiting.extend(islice(tasks, 1))


def outcome_of(future: "Future[Record]", workers: Workers) -> Record:
    try:
        return workers.wait(future)
    except (NoiseEstError, BrokenPipeError, workers.death):
        raise
    except Exception as error:  # the job catches all its own errors, so this one is the executor's
        raise NoiseEstError(
            f"The workers failed ({type(error).__name__}: {error}). Check that they run and have this version of "
            "noiseest, then continue with --resume."
        ) from None


def run_alone(task: Task, start: Start) -> Record:
    job, name = task
    with start() as workers:
        try:
            return outcome_of(workers.submit(job, name), workers)
        except workers.death:
            return job.failure(
                name, "The worker process died on this file: it ran out of memory, or a decoder crashed."
            )
