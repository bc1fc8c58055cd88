"""The container of every stored model: a zip of one JSON header and plain ``.npy`` arrays."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.atomic import PathLike, as_path, atomic_file, check_kind
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import NewerVersion, StoredFormat

T = TypeVar("T")

MAX_UNPACKED_BYTES = 2 << 30
_HEADER = "header.json"
_FIRST_NAME_AT = 30
"""Where a zip file has the name of its first member."""
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    L3Error,
)


class ArchiveFormat(StoredFormat):
    """A stored format whose files are archives."""

    def save(
        self, path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        """Write atomically, over nothing but a file of this format. Equal contents, equal bytes."""
        check_kind(path, self.name, self._wrote)
        text = json.dumps({**self.mark(), **header}, indent=1)
        with atomic_file(path, overwrite=True) as temporary, zipfile.ZipFile(temporary, "w") as out:
            out.writestr(zipfile.ZipInfo(_HEADER), text, zipfile.ZIP_DEFLATED)
            for name, array in arrays.items():
                buffer = io.BytesIO()
                np.save(buffer, np.asarray(array, order="C"), allow_pickle=False)
                out.writestr(
                    zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED
                )

    def load(
        self, path: PathLike, build: Callable[[dict[str, Any], dict[str, np.ndarray]], T]
    ) -> T:
        """Read a file and hand its header and arrays to `build`, whose errors count as damage."""
        source = as_path(path)
        if not os.path.isfile(source):  # noqa: PTH113 - pathlib's raises for a long name.
            raise L3Error(f"There is no file {source}. Check the path.")
        try:
            with zipfile.ZipFile(source) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise ValueError("it unpacks to more than 2 GiB")
                header = json.loads(archive.read(_HEADER))
                self.check(header, source)
                members = (name for name in archive.namelist() if name.endswith(".npy"))
                return build(header, {name[:-4]: _parse(archive.read(name)) for name in members})
        except NewerVersion:
            raise
        except _DAMAGE as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise L3Error(
                f"{source} is damaged or is no {self.name} ({cause}). Copy or save it again."
            ) from error

    def _wrote(self, path: Path) -> bool:
        """A damaged archive counts, if it still starts as ours do: saving again is its cure."""
        try:
            with zipfile.ZipFile(path) as archive, archive.open(_HEADER) as header:
                return f'"format": "{self.name}"'.encode() in header.read(256)
        except _DAMAGE:
            with path.open("rb") as stream:
                return stream.read(64).startswith(_HEADER.encode(), _FIRST_NAME_AT)


def array_group(arrays: Mapping[str, np.ndarray], folder: str) -> dict[str, np.ndarray]:
    """The arrays of an archive that lie in `folder`, by their names within it."""
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def narrowed(array: np.ndarray) -> np.ndarray:
    """`array` in half precision, if that loses nothing."""
    with np.errstate(over="ignore"):
        half = array.astype(np.float16)
    return half if np.array_equal(half, array) else array


def _parse(content: bytes) -> np.ndarray:
    """Read ``.npy`` bytes without trusting the header for how much to allocate."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "buif":
        raise ValueError("an array holds something other than numbers")
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran_order else "C").copy()
