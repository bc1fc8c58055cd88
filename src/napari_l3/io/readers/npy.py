"""NumPy's ``.npy`` and ``.npz``. Pickled objects are never loaded."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.variables import choose_variable, find_wavelengths


def read(path: Path, *, variable: str | None = None) -> Stored:
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"PK"
        stream.seek(0)
        if zipped:
            return _read_archive(path, variable)
        shape, fortran_order, dtype = _header(stream)
        offset = stream.tell()
    if variable is not None:
        raise L3Error(f"{path.name} holds one array, so variable= does not apply. Leave it out.")
    if not fortran_order:
        return Stored(BinaryArray(path, shape, dtype, offset))
    reverse = range(len(shape))[::-1]
    return Stored(view(BinaryArray(path, shape[::-1], dtype, offset), order=reverse))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _read_archive(path: Path, variable: str | None) -> Stored:
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                headers[member.removesuffix(".npy")] = _header(stream)
        shapes = {name: shape for name, (shape, _, kind) in headers.items() if kind.kind in "buif"}

        def load(name: str) -> np.ndarray:
            check_unpacked(path, shapes[name], headers[name][2])
            with archive.open(f"{name}.npy") as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)

        image = choose_variable(path, shapes, variable)
        wavelengths = find_wavelengths(shapes, image, lambda name: (load(name), None))
        return Stored(load(image), facts={"wavelengths": wavelengths})
