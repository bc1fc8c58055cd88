"""MATLAB files: version 5 through SciPy, and version 7.3 as HDF5 with its axes reversed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.variables import choose_variable, find_wavelengths

_NUMERIC = {"double": "f8", "single": "f4", "logical": "?"}


def read(path: Path, *, variable: str | None = None) -> Stored:
    if _is_hdf5(path):
        from napari_l3.io.readers import hdf5

        stored = hdf5.read(path, variable=variable)
        return replace(stored, data=view(stored.data, order=range(stored.data.ndim)[::-1]))
    with naming_damage(path, scipy.io.matlab.MatReadError):
        listed = scipy.io.whosmat(path, appendmat=False)
        nested = _load(path, [name for name, _, kind in listed if kind == "struct"])
        arrays = {name: value for name, value in nested.items() if is_numeric(value)}
        shapes = {name: shape for name, shape, kind in listed if kind in _NUMERIC or "int" in kind}
        shapes |= {name: value.shape for name, value in arrays.items()}

        def load(name: str) -> np.ndarray:
            return arrays[name] if name in arrays else _load(path, [name])[name]

        image = choose_variable(path, shapes, variable and variable.replace(".", "/"))
        wavelengths = find_wavelengths(shapes, image, lambda name: (load(name), None))
        return Stored(load(image), facts={"wavelengths": wavelengths})


def load_variables(path: Path) -> dict[str, Any]:
    """Every variable, with the fields of structs as ``"struct/field"``."""
    with naming_damage(path, scipy.io.matlab.MatReadError):
        return _load_hdf5(path) if _is_hdf5(path) else _load(path, None)


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(10) == b"MATLAB 7.3"


def is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "buif"


def _load(path: Path, names: list[str] | None) -> dict[str, Any]:
    if names == []:
        return {}
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if names is None or name in names:
            check_unpacked(path, shape, kind if "int" in kind else _NUMERIC.get(kind, "f8"))
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=names, struct_as_record=False)
    return dict(_flatten({name: value for name, value in loaded.items() if name[:2] != "__"}))


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        single = isinstance(value, np.ndarray) and value.dtype == object and value.size == 1
        if single and isinstance(struct := value.item(), scipy.io.matlab.mat_struct):
            fields = {field: getattr(struct, field) for field in struct._fieldnames}
            yield from _flatten(fields, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def _load_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    from napari_l3.io.readers.hdf5 import numeric_datasets

    with h5py.File(path, "r") as file:
        datasets = numeric_datasets(file)
        check_unpacked(path, [sum(dataset.nbytes for dataset in datasets.values())])
        variables = {name: dataset[()].T for name, dataset in datasets.items()}
        for name, cell in file.items():
            if isinstance(cell, h5py.Dataset) and h5py.check_dtype(ref=cell.dtype):
                items = [file[reference] for reference in cell[()].ravel()]
                if all(item.attrs.get("MATLAB_class") == b"char" for item in items):
                    variables[name] = ["".join(map(chr, item[()].ravel())) for item in items]
        return variables
