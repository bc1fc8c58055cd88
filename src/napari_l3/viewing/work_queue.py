"""Background work that is done in order of urgency, and dropped when nobody wants it."""

import heapq
import itertools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from napari_l3.tiling.threads import count_workers

_NICENESS = 5
"""The window gets three quarters of a core that it shares. More would starve the GIL's holder."""


class WorkQueue:
    """A thread pool that takes the lowest rank first. Cancel a future to drop its work."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = count_workers(workers)
        self._pool = ThreadPoolExecutor(self.workers, "napari-l3-tiles", _give_way)
        self._waiting: list[tuple[float, int, Future, Callable[[], Any]]] = []
        self._order, self._lock = itertools.count(), threading.Lock()

    def submit(self, rank: float, work: Callable[[], Any]) -> Future:
        future: Future = Future()
        with self._lock:
            heapq.heappush(self._waiting, (rank, next(self._order), future, work))
        self._pool.submit(self._run_next)
        return future

    def _run_next(self) -> None:
        with self._lock:
            *_, future, work = heapq.heappop(self._waiting)
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:  # noqa: BLE001 - its owner looks at the future.
                future.set_exception(error)


def _give_way() -> None:
    """Only on Linux is this the thread's priority, and not that of the whole process."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)
