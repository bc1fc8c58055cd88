"""Arrays that a file or a library hands out one plane at a time."""

import importlib
import itertools
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.file_array import Box, FileArray, box_shape


class PlaneArray(FileArray):
    """An array whose first `leading` axes count planes. The file is open only during a read."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike, leading: int) -> None:
        super().__init__(path, shape, dtype)
        self.leading = leading

    @abstractmethod
    def _open(self) -> AbstractContextManager: ...

    @abstractmethod
    def _read_plane(self, file: Any, index: tuple[int, ...], box: Box) -> np.ndarray: ...

    def _read(self, box: Box) -> np.ndarray:
        result = np.empty(box_shape(box), self.dtype)
        spans = (range(span.start, span.stop, span.step) for span in box[: self.leading])
        planes = result.reshape(-1, *result.shape[self.leading :])
        with self._open() as file:
            for number, index in enumerate(itertools.product(*spans)):
                planes[number] = self._read_plane(file, index, box[self.leading :])
        return result


def microscopy_library(module: str, path: Path, title: str) -> ModuleType:
    """A library of the extra `microscopy`, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise L3Error(
            f"{path.name} is a {title} file, which needs {module.partition('.')[0]}: "
            "pip install 'napari-l3[microscopy]'."
        ) from error
