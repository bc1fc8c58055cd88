"""HDF5, which NetCDF-4 and MATLAB 7.3 files are too."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.cf_facts import cf_facts, cf_labels
from napari_l3.io.readers.cf_values import UNWRITTEN, sample_type
from napari_l3.io.readers.file_array import Box, FileArray
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.units import positive, to_pixel_size
from napari_l3.io.readers.variables import (
    as_text,
    attribute_facts,
    axis_labels,
    choose_variable,
    find_wavelengths,
)


class _Dataset(FileArray):
    """The file is open only while a slice is read, so that others may write to it meanwhile."""

    def __init__(self, path: Path, dataset: h5py.Dataset, dtype: np.dtype | None = None) -> None:
        super().__init__(path, dataset.shape, dataset.dtype if dtype is None else dtype)
        check_unpacked(path, dataset.chunks or (), dataset.dtype)
        self.name = dataset.name

    def _read(self, box: Box) -> np.ndarray:
        with h5py.File(self.path, "r") as file:
            return file[self.name][box].astype(self.dtype, copy=False)


def read(path: Path, *, variable: str | None = None) -> Stored:
    with h5py.File(path, "r") as file:
        datasets = numeric_datasets(file)
        shapes = {name: dataset.shape for name, dataset in datasets.items()}
        dataset = datasets[image := choose_variable(path, shapes, variable)]

        def load(name: str) -> tuple[np.ndarray, str | None]:
            notes = {key.lower(): datasets[name].attrs[key] for key in datasets[name].attrs}
            return datasets[name][()], notes.get("units", notes.get("unit"))

        facts: dict[str, Any] = {"wavelengths": find_wavelengths(shapes, image, load)}
        for owner in (file, dataset.parent, dataset):
            facts |= attribute_facts(owner.attrs)
        if np.size(sides := dataset.attrs.get("element_size_um", ())) > 1:
            facts["pixel_size"] = to_pixel_size(sides[-2], sides[-1], "um")
            facts["z_step"] = positive(sides[-3]) if np.size(sides) > 2 else None

        def find(name: str) -> tuple[np.ndarray, Any] | None:
            """In the image's own group, or else in the only one that has such a name."""
            beside = f"{dataset.parent.name}/{name}".strip("/")
            paths = [each for each in datasets if each.rpartition("/")[2] == name]
            other = file.get(paths[0] if len(paths) == 1 else beside) if name else None
            if not isinstance(other, h5py.Dataset) or other.ndim > 1:
                return None
            check_unpacked(path, other.shape or (), other.dtype)
            return other[()], other.attrs

        labels = axis_labels(dataset.attrs) or [_label(axis) for axis in dataset.dims]
        if dataset.dtype.kind == "f" and float(dataset.fillvalue) == UNWRITTEN:
            facts["no_data"] = UNWRITTEN
        facts |= cf_facts(dataset.attrs, dataset.dtype, labels, find)
        dtype = sample_type(dataset.attrs, dataset.dtype)
        data = _array(path, dataset) if dtype == dataset.dtype else _Dataset(path, dataset, dtype)
        return Stored(data, name_axes(cf_labels(labels), dataset.ndim), facts)


def numeric_datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """The arrays of numbers in `file`, without MATLAB's text and bookkeeping."""
    found = {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "buif":
            text = as_text(item.attrs.get("MATLAB_class", "")) == "char"
            if not (text or name.startswith("#")):
                found[name] = item

    file.visititems(visit)
    return found


def _label(axis: Any) -> str:
    return axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")


def _array(path: Path, dataset: h5py.Dataset) -> FileArray:
    """Contiguous data is read without the library, whose lock lets one thread in at a time."""
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    if offset is None or dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        return _Dataset(path, dataset)
    return BinaryArray(path, dataset.shape, dataset.dtype, offset)
