"""Patterns as CSV: a row for each frame, and a column for each source."""

import re

import numpy as np

from napari_l3.core.atomic import PathLike, as_path, atomic_file
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.readers.table_cells import text_rows
from napari_l3.io.readers.text import peek_text

_FORMAT = StoredFormat("napari-l3 patterns", 1)


def write_patterns(path: PathLike, patterns: np.ndarray, *, overwrite: bool) -> None:
    with atomic_file(path, overwrite=overwrite) as temporary:
        np.savetxt(temporary, patterns, "%g", ",", header=f"{_FORMAT.name} v{_FORMAT.version}")


def read_patterns(path: PathLike) -> np.ndarray:
    """Ours, or any table of numbers. It may have comments, and one row of headings."""
    path = as_path(path)
    if not path.is_file():
        raise L3Error(f"There is no file {path}. Give the CSV file of the patterns.")
    if mark := re.match(rf"\W*{_FORMAT.name} v([1-9]\d{{0,8}})", peek_text(path)):
        _FORMAT.check({"format": _FORMAT.name, "version": int(mark[1])}, path.name)
    rows = [row for row in text_rows(path) if not row.comment]
    if rows and all(isinstance(cell, str) for cell in rows[0].cells):
        rows = rows[1:]
    if not rows:
        raise L3Error(f"{path.name} holds no patterns. Give a row of numbers for each frame.")
    for row in rows:
        if len(row.cells) != len(rows[0].cells) or any(isinstance(c, str) for c in row.cells):
            raise L3Error(
                f"In {path.name}, {row.place} is no pattern. Give one number for each source in "
                "each row, and nothing else."
            )
    return np.array([row.cells for row in rows], float)
