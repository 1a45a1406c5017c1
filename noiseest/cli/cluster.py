"""Workers on a Dask cluster, and one clear line when that cannot be reached or is lost."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from noiseest.cli.batch import Workers
from noiseest.errors import NoiseEstError
from noiseest.extras import require

# Seconds that a scheduler has to answer, and then to have a worker.
CONNECT_SECONDS, WORKER_SECONDS = 5, 30
# Seconds that a running batch waits without any worker. A nanny restarts one in less.
RESTART_SECONDS = 8


def connected(distributed: Any, address: str) -> Any:
    """Return a client of the Dask scheduler at this address."""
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
def dask_workers(address: str) -> Iterator[Workers]:
    """Use the workers of the scheduler at this address."""
    distributed = require("distributed", "dask", "--scheduler")
    client = connected(distributed, address)

    def count_threads() -> int:
        """Ask the scheduler for its workers' threads, and raise if it is gone."""
        try:
            if client.status == "running":
                return sum(client.sync(client.scheduler.ncores, callback_timeout=CONNECT_SECONDS).values())
        except Exception:
            pass
        raise NoiseEstError(
            f"Lost the Dask scheduler at {address}. Start it again, and continue with --resume."
        )

    def wait(future: Any) -> Any:
        """Return a result, unless the workers are gone. Dask itself would wait for ever."""
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                last_seen = time.monotonic() if count_threads() else last_seen
            except (Exception, asyncio.CancelledError):
                count_threads()
                raise
            if time.monotonic() - last_seen > RESTART_SECONDS:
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
