"""Running tasks on a Dask cluster. Nothing is imported unless one is in use."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import Any, TypeVar

from napari_l3.core.errors import L3Error

R = TypeVar("R")

CONNECT_SECONDS = 10
"""Enough for a busy scheduler, and short enough to report a mistyped address soon."""
WORKER_SECONDS = 60
"""How long a cluster may have no worker: enough for one to start or restart."""
_MOST_IN_FLIGHT = 64
"""Bounds the results that wait in memory, at the price of idling a very large cluster."""


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Within the block, exports and training run on the cluster at `address`, if one is given."""
    if address is None:
        yield
        return
    try:
        import distributed
    except ImportError as error:
        raise L3Error("A cluster needs distributed. Install 'napari-l3[cluster]'.") from error
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise L3Error(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with "
            "'dask scheduler' and give the address that it prints."
        ) from error
    with client:
        yield


def active_client() -> Any:
    """The `distributed.Client` that Dask would compute on, or None."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    import dask

    if dask.config.get("scheduler", "distributed") not in ("distributed", "dask.distributed"):
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def map_cluster(
    client: Any, function: Callable[..., R], calls: Iterable[tuple]
) -> Generator[R, None, None]:
    """``function(*call)`` for each call, in order, with a bounded number in flight.

    `function` travels once, with all that it holds. It is the result of a task and not scattered,
    so the scheduler can make it again when a worker dies.
    """
    import distributed

    waiting: deque = deque()
    try:
        slots = _wait_for_threads(client)
        shared = client.submit(partial(_itself, function), pure=False)
        # Left alone, the scheduler would put every task beside the first copy of `function`.
        for worker, call in zip(cycle(slots), calls):
            place = {"workers": [worker], "allow_other_workers": True}
            waiting.append(client.submit(_call, shared, *call, pure=False, **place))
            if len(waiting) >= min(2 * len(slots), _MOST_IN_FLIGHT):
                yield _result(client, waiting.popleft())
        while waiting:
            yield _result(client, waiting.popleft())
    except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
        raise L3Error(
            f"The cluster failed ({type(error).__name__}). Check its logs and memory, "
            "and run again."
        ) from error
    finally:
        for future in waiting:
            future.release()


def _wait_for_threads(client: Any) -> list[str]:
    """Each worker's address, once for each of its threads."""
    deadline = time.monotonic() + WORKER_SECONDS
    while not (threads := client.nthreads()):
        if time.monotonic() > deadline:
            raise L3Error(
                f"The cluster has had no worker for {WORKER_SECONDS} s. Start one with "
                f"'dask worker {client.scheduler.address}'."
            )
        time.sleep(0.1)
    turns = range(max(threads.values()))
    return [worker for turn in turns for worker, count in threads.items() if turn < count]


def _result(client: Any, future: Any) -> Any:
    while True:
        try:
            return future.result(timeout=5)
        except TimeoutError:
            if future.status == "error":
                raise
            _wait_for_threads(client)


def _itself(function: Callable[..., R]) -> Callable[..., R]:
    return function


def _call(function: Callable[..., R], *arguments: Any) -> R:
    return function(*arguments)
