"""Telling whether two runs have the same input and pipeline, also across processes.

Arrays in memory count by their values, files by their size and time, and other objects by what
they are made of.
"""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3 import __version__
from napari_l3.core.arrays import is_dask
from napari_l3.io.writers.origins import files_behind, graph_leaves
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.crops import sample_crops

_HASHED_AT_ONCE = 1 << 22
_LARGEST_HASHED_MAP = 1 << 28
_PLAIN = str, bytes, int, float, complex, slice, range, np.generic, np.dtype, type, type(None)


def fingerprint(value: object) -> str:
    """A digest of `value` and of this release's version."""
    digest = hashlib.sha256(__version__.encode())
    for part in _flatten(value, ()):
        digest.update(part)
    return digest.hexdigest()


def _flatten(value: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    if isinstance(value, _PLAIN):
        yield f"{value!r},".encode()
    elif isinstance(value, np.ndarray) and not _is_large_map(value):
        yield f"{value.shape}{value.dtype}".encode()
        flags: Any = "external_loop", "buffered", "zerosize_ok", "refs_ok"
        runs: Any = np.nditer(value, flags, order="C", buffersize=_HASHED_AT_ONCE)
        yield from (run.tobytes() for run in runs)
    elif id(value) not in within:
        yield f"{type(value).__name__}(".encode()
        for part in _parts(value):
            yield from _flatten(part, (*within, id(value)))
        yield b")"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__qualname__, value.__code__.co_code, value.__defaults__, held]
    if isinstance(value, np.ufunc) or hasattr(value, "__qualname__"):
        return [value.__name__]
    if is_dataclass(value):
        return [getattr(value, each.name) for each in fields(value)]
    if is_dask(value):
        return _graph_parts(value)
    if isinstance(value, Computed) and hasattr(value, "array"):
        return [value.array]
    if hasattr(value, "shape") and not isinstance(value, Computed):
        # The sample tells apart two ways of reading one file, or two arrays in it.
        return [value.shape, value.dtype, _stamps(value), _sample(value)]
    return [
        (name, member)
        for name, member in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    ]


def _graph_parts(array: Any) -> list[Any]:
    """Dask names an array by its recipe, but not by what its files hold."""
    from dask.utils import key_split

    ours, others = graph_leaves(array)
    if not ours:
        return [array.name, _stamps(array)]
    # Our layers have a new name each time, and so has all that follows them.
    steps = sorted(map(key_split, array.dask.layers))
    return [steps, sorted(map(fingerprint, ours + others)), _sample(array)]


def _stamps(array: Any) -> list[tuple[int, int]]:
    paths = files_behind(array)
    files = (file for path in paths for file in (path, *path.rglob("*")) if file.is_file())
    return sorted((stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files))


def _sample(array: Any) -> np.ndarray | None:
    if len(array.shape) < 2:
        return None
    cube = len(array.shape) > 2 and array.shape[-1] < array.shape[-3]
    return sample_crops(array, cube=cube, side=16, count=16)


def _is_large_map(array: np.ndarray) -> bool:
    return isinstance(array, np.memmap) and array.mode != "c" and array.nbytes > _LARGEST_HASHED_MAP
