"""Running tasks on threads, in order and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from napari_l3.core.errors import L3Error

T = TypeVar("T")
R = TypeVar("R")


def map_threads(
    function: Callable[[T], R], items: Iterable[T], workers: int | None = None, *, ahead: int = 64
) -> Generator[R, None, None]:
    """`map` on threads, in order. Work not yet started is dropped when the caller stops.

    No more than `ahead` items a thread are taken before their results are, which bounds memory.
    """
    workers = count_workers(workers)
    _keep_freed_memory()
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > ahead * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each tile's memory to the system, only to fault it in again.

    It keeps twice the largest block that was ever freed, for blocks of up to 32 MiB.
    """
    np.empty(30 << 20, np.uint8)


def count_workers(workers: int | None = None) -> int:
    """`workers`, or the number of cores that this process may use."""
    if workers is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise L3Error(f"workers is {workers!r}. Give a whole number, 1 or more.")
    return int(workers)
