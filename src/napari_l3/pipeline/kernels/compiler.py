"""The one way in which kernels are compiled."""

import logging
import math
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event

COMPILING = "Compiling for this processor. This takes a few seconds, on first use only."
_LULL_SECONDS = 1
"""A shorter pause between two kernels still counts as compiling, so a notice does not flicker."""
_logger = logging.getLogger(__name__)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use, and keep the result on disk where a folder is writable.

    Kernels are serial: numba's own threads can abort the process when Dask's threads call them.
    `options` are numba's.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def is_compiling() -> bool:
    """Whether any thread is compiling. Loading a kernel from disk does not count."""
    return _announcer.depth > 0 or time.monotonic() < _announcer.ended + _LULL_SECONDS


@cache
def _announce() -> None:
    _logger.info(COMPILING)


class _Announcer(event.Listener):
    """numba compiles under one lock, so one thread at a time calls this."""

    depth, ended = 0, -math.inf

    def on_start(self, started: event.Event) -> None:
        if _is_ours(started):
            self.depth += 1
            _announce()

    def on_end(self, ended: event.Event) -> None:
        if _is_ours(ended):
            self.depth, self.ended = self.depth - 1, time.monotonic()


def _is_ours(compiling: event.Event) -> bool:
    return compiling.data["dispatcher"].py_func.__module__.startswith("napari_l3.")


event.register("numba:compile", _announcer := _Announcer())
