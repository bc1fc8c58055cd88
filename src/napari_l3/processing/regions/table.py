"""The result of `measure`, and its CSV file."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_l3.core.atomic import PathLike, atomic_file

COLUMNS = "count", "mean", "sd", "standard_error", "clipped", "missing"
COUNTS = "count", "clipped", "missing"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"(true|false)\s*$|({_MONTHS})[a-z]*[\s./,-]*\d", re.IGNORECASE)
"""Words that a spreadsheet takes for a truth value or a date, such as SEPT2."""
_SPREADSHEET_DIGITS = 15


@dataclass(frozen=True, eq=False, repr=False)
class RegionTable:
    """What `measure` found. All but the first three attributes are ``(..., region, band)``.

    Attributes
    ----------
    labels : (region,) array
        The regions' labels, rising.
    bands : tuple of str
        The names of the bands.
    axes : tuple of str
        The names of a stack's leading axes.
    count : array of int
        How many values the mean has: a cube's pixels, or a mosaic's samples of that band.
    mean, sd : array
        Their mean and their standard deviation (with ``count - 1``), in true units. Those of
        a polarisation angle are circular, so that 179 and 1 degrees have the mean 0.
    standard_error : array
        The error of `mean` as an estimate of the true mean over all pixels of the region.
    clipped : array of int
        How many of the values are at the white level. They make the mean too low.
    missing : array of int
        How many values are NaN, infinite or marked as no data. They are left out.

    Examples
    --------
    >>> table = l3.measure(l3.Cube([[[1.0], [3.0], [8.0]]]), [[5, 5, 0]])
    >>> table.labels.tolist(), table.mean.tolist(), table.standard_error.tolist()
    ([5], [[2.0]], [[1.0]])
    """

    labels: np.ndarray
    bands: tuple[str, ...]
    axes: tuple[str, ...]
    count: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    standard_error: np.ndarray
    clipped: np.ndarray
    missing: np.ndarray

    def to_csv(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write one row for each frame, region and band. The file appears whole or not at all.

        A name that a spreadsheet would take for a formula, a number or a date gets an apostrophe
        in front, and so does a label of more than 15 digits. An unknown value is an empty cell.

        Parameters
        ----------
        path : str or Path
            The file, which is written in UTF-8.
        overwrite : bool
            Whether an existing file may be replaced.

        Examples
        --------
        >>> l3.measure(l3.Cube([[[1.0], [3.0]]], ["GFP"]), [[5, 5]]).to_csv("regions.csv")
        >>> print(open("regions.csv").read(), end="")
        label,band,count,mean,sd,standard_error,clipped,missing
        5,GFP,2,2.0,1.4142135623730951,1.0,0,0
        """
        write_tables(path, {None: self}, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<RegionTable of {len(self.labels)} regions, shape {self.mean.shape}>"


def table_at(table: RegionTable, index: tuple[int, ...]) -> RegionTable:
    """The table of one frame of a stack."""
    return replace(table, axes=(), **{name: getattr(table, name)[index] for name in COLUMNS})


def write_tables(path: PathLike, tables: Mapping[Any, RegionTable], *, overwrite: bool) -> None:
    """One CSV file. Unless the only key is None, each key is the name of its table's file."""
    names = [name for key, each in tables.items() for name in (key or "", *each.axes, *each.bands)]
    # Excel needs a byte order mark to read other letters, and other programs do not want one.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with (
        atomic_file(path, overwrite=overwrite) as temporary,
        temporary.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        csv.writer(file).writerows(_rows(tables))


def table_text(table: RegionTable) -> str:
    """The cells of the CSV file, parted by tabs, as spreadsheets take them from the clipboard."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(_rows({None: table}))
    return text.getvalue()


def _rows(tables: Mapping[Any, RegionTable]) -> Iterator[list[Any]]:
    axes = max((table.axes for table in tables.values()), key=len)
    yield [*["file"] * (None not in tables), *map(_as_text, axes), "label", "band", *COLUMNS]
    for key, table in tables.items():
        start = [] if key is None else [_as_text(key)]
        start += [""] * (len(axes) - len(table.axes))
        bands = [*map(_as_text, table.bands)]
        labels = [n if n < 10**_SPREADSHEET_DIGITS else f"'{n}" for n in table.labels.tolist()]
        for index in np.ndindex(table.mean.shape[:-1]):
            columns = (getattr(table, name)[index].tolist() for name in COLUMNS)
            for band, *values in zip(bands, *columns, strict=True):
                cells = ("" if value != value else value for value in values)
                yield [*start, *index[:-1], labels[index[-1]], band, *cells]


def _as_text(name: str) -> str:
    # Where a semicolon or a tab parts the cells, what follows one would start a cell of its own.
    name = re.sub(r"(?<=[;\t\r\n])(?=[\s\"]*[=+@-])", "'", name)
    return name if name[:1].isalpha() and not _NOT_TEXT.match(name) else f"'{name}"
