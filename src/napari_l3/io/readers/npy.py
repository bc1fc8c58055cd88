"""NumPy's ``.npy`` and ``.npz``. Pickled objects are never loaded."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers import headerless
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.limits import MAX_HEADER_BYTES, check_unpacked
from napari_l3.io.readers.packing import PACKINGS, UNPACKED_BITS
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.variables import choose_variable, find_wavelengths

_MOST_BYTES_A_PIXEL = 4
"""A last axis of bytes this short holds those of one pixel, and is no row."""


def read(
    path: Path,
    *,
    variable: str | None = None,
    width: int | None = None,
    height: int | None = None,
    dtype: str | None = None,
    byte_order: str | None = None,
    packing: str | None = None,
    stride: int | None = None,
) -> Stored:
    """The array as saved; or, given a layout, the samples in a camera's buffer of bytes."""
    layout = {"width": width, "height": height, "dtype": dtype, "packing": packing}
    layout |= {"byte_order": byte_order, "stride": stride}
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"PK"
        stream.seek(0)
        if zipped and any(layout.values()):
            raise L3Error(f"{path.name} is an archive. To unpack a buffer, save it with np.save.")
        if zipped:
            return _read_archive(path, variable)
        shape, fortran_order, kind = _header(stream)
        offset = stream.tell()
    if variable is not None:
        raise L3Error(f"{path.name} holds one array, so variable= does not apply. Leave it out.")
    if any(layout.values()):
        if fortran_order:
            raise L3Error(
                f"{path.name} is in Fortran order, so it is no buffer. Save it in C order."
            )
        return _read_buffer(BinaryArray(path, shape, kind, offset), layout)
    if not fortran_order:
        return Stored(BinaryArray(path, shape, kind, offset))
    reverse = range(len(shape))[::-1]
    return Stored(view(BinaryArray(path, shape[::-1], kind, offset), order=reverse))


def _read_buffer(buffer: BinaryArray, layout: dict[str, Any]) -> Stored:
    """Camera libraries hand out a frame as ``(height, stride)``, or as one run of bytes."""
    size, shape = buffer.dtype.itemsize, buffer.shape
    if size > 1 and not layout["dtype"] and layout["packing"] not in PACKINGS:
        layout["dtype"] = buffer.stored.str
    if size == 1 and len(shape) > 2 and shape[-1] <= _MOST_BYTES_A_PIXEL:
        shape = *shape[:-2], shape[-2] * shape[-1]
    if len(shape) > 1 and layout["stride"] in (None, shape[-1] * size):
        rows, layout["stride"] = shape[-2], shape[-1] * size
        layout["width"] = layout["width"] or _pixels_in_row(layout)
        height, layout["height"] = layout["height"] or rows, rows
        stored = headerless.read(buffer.path, offset=buffer.offset, **layout)
        if height > rows:
            raise L3Error(f"{buffer.path.name} has {rows} rows. Give a height= of at most that.")
        return replace(stored, data=view(stored.data, {1: slice(height)}))
    return headerless.read(buffer.path, offset=buffer.offset, **layout)


def _pixels_in_row(layout: dict[str, Any]) -> int:
    if packing := PACKINGS.get(layout["packing"]):
        return layout["stride"] // packing.group_bytes * len(packing.pixels)
    default = "uint8" if UNPACKED_BITS.get(layout["packing"]) == 8 else "uint16"
    return layout["stride"] // np.dtype(layout["dtype"] or default).itemsize


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    start = stream.tell()
    if int.from_bytes(stream.read(4), "little") > MAX_HEADER_BYTES:
        raise ValueError("its header is past the limit")
    stream.seek(start)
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
