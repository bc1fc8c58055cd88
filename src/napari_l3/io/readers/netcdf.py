"""Classic NetCDF, versions 1 and 2. NetCDF-4 is HDF5."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from napari_l3.io.readers.cf_facts import cf_facts, cf_labels
from napari_l3.io.readers.cf_values import UNWRITTEN, sample_type
from napari_l3.io.readers.file_array import Box, FileArray
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.variables import attribute_facts, choose_variable, find_wavelengths


class _Bounded(io.BufferedReader):
    """SciPy asks for as many bytes as a header claims, and Python would set them all aside."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= os.fstat(self.fileno()).st_size:
            raise ValueError(f"its header claims an entry of {size} bytes")
        return super().read(size)


class _Variable(FileArray):
    """The file is mapped only while a slice is read."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(path, shape, dtype)
        self.name = name

    def _read(self, box: Box) -> np.ndarray:
        with netcdf_file(self.path) as file:
            return file.variables[self.name].data[box].astype(self.dtype)


def read(path: Path, *, variable: str | None = None) -> Stored:
    # SciPy cannot close the file while anything refers to its variables, so only copies leave it.
    with _Bounded(io.FileIO(path)) as stream, netcdf_file(stream, mmap=True) as file:
        notes = {name: _attributes(each) for name, each in file.variables.items()}
        layouts = {n: (v.data.shape, v.data.dtype, v.dimensions) for n, v in file.variables.items()}
        small = {n: v.data.copy() for n, v in file.variables.items() if v.data.ndim < 2}
        facts = attribute_facts(_attributes(file))
    shapes = {name: shape for name, (shape, kind, _) in layouts.items() if kind.kind in "if"}
    shape, dtype, dimensions = layouts[image := choose_variable(path, shapes, variable)]

    def find(name: str) -> tuple[np.ndarray, dict[str, Any]] | None:
        return (small[name], notes[name]) if name in small else None

    vectors = {name: each for name, each in shapes.items() if name in small or name == image}
    found = find_wavelengths(vectors, image, lambda name: (small[name], notes[name].get("units")))
    facts = {"wavelengths": found} | facts | attribute_facts(notes[image])
    facts["no_data"] = UNWRITTEN if dtype.kind == "f" else None
    facts |= cf_facts(notes[image], dtype, dimensions, find)
    axes = name_axes(cf_labels(dimensions), len(shape))
    return Stored(_Variable(path, image, shape, sample_type(notes[image], dtype)), axes, facts)


def _attributes(owner: Any) -> dict[str, Any]:
    return dict(vars(owner)["_attributes"])
