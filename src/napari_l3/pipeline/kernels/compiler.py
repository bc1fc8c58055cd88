"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event

_logger = logging.getLogger(__name__)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the result on disk where a folder is writable.

    Kernels are serial: numba's own threads can abort the process when Dask's threads call them.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


@cache
def _announce() -> None:
    _logger.info("Compiling for this processor. This takes a few seconds, on first use only.")


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("napari_l3."):
            _announce()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
