"""Finding the wavelengths, the curves and their names in a table as people lay one out."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.table_rows import Cell, Row, cell_at, is_label, text_at, wavelength_of
from napari_l3.io.readers.units import is_spectral_unit, to_nanometres
from napari_l3.sensor.spectra import Spectra

logger = logging.getLogger(__name__)

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\u2014"}
_TOTALS = "total", "totals", "sum"
_LIGHT_NM = 10, 100_000
"""Wide, since it only keeps a word such as "m" in a header from being taken for the unit."""


@dataclass(frozen=True)
class _Table:
    """Rows whose wavelengths, `grid`, run down `column`.

    Attributes
    ----------
    headers : list of Row
        The rows above, nearest first.
    strays : list of Row
        Rows among the others that have values but no wavelength.
    """

    body: list[Row]
    headers: list[Row]
    column: int
    grid: list[float]
    unit: str | None
    strays: list[Row]

    @cached_property
    def columns(self) -> list[tuple[Cell, ...]]:
        return list(zip_longest(*(row.cells for row in self.body), fillvalue=""))

    @cached_property
    def wavelengths(self) -> np.ndarray | None:
        return to_nanometres(self.grid, self.unit)

    @cached_property
    def orderly(self) -> bool:
        steps = np.sign(np.diff(self.grid))
        return self.wavelengths is not None and len(np.unique(steps[steps != 0])) == 1


def find_curves(rows: list[Row], name: str, unit: str | None, curves_in: str | None) -> Spectra:
    """The curves in `rows`. `name` says where they are from, in messages."""
    columns = _locate(rows, unit) if curves_in != "rows" else None
    across = _locate(_transposed(rows, unit), unit) if curves_in != "columns" else None
    table = _choose(columns, across, name) if columns and across else columns or across
    if table is None:
        raise L3Error(
            f"Found no spectra in {name}. It needs a column or a row of two or more wavelengths, "
            "with values beside it."
        )
    if (wavelengths := table.wavelengths) is None:
        raise L3Error(
            f"The wavelengths in {name} run from {min(table.grid):g} to {max(table.grid):g}, which "
            "is neither nm nor micrometres. Head their column 'wavelength', or give unit=."
        )
    values = {column: _curve(table, column, name) for column in _value_columns(table, name)}
    if not values:
        raise L3Error(f"Found wavelengths in {name}, but no values. Put them side by side.")
    stacked = np.array(list(values.values()))
    unique, first, owner = np.unique(wavelengths, return_index=True, return_inverse=True)
    for index in np.flatnonzero(first[owner] != np.arange(len(owner))):
        row = table.body[index]
        if not np.array_equal(stacked[:, index], stacked[:, first[owner[index]]], equal_nan=True):
            raise L3Error(
                f"In {name}, {row.place} repeats the wavelength {table.grid[index]:g} with other "
                "values. Give each wavelength once, and each curve a column."
            )
    return Spectra(unique, stacked[:, first], _names(table, list(values)))


def _locate(rows: list[Row], unit: str | None) -> _Table | None:
    """The table whose wavelengths run down the column headed so, or else down the first."""
    plain = [row for row in rows if not row.comment]
    worded = (row for row in rows[:200] if str in map(type, row.cells))
    labelled = (
        c
        for row in worded
        for c, cell in enumerate(row.cells)
        if type(cell) is str and is_label(cell)
    )
    leftmost = Counter(0 if row.cells[0] != "" else _first_filled(row) for row in plain)
    for column in dict.fromkeys([*labelled, *(c for c, _ in leftmost.most_common(1))]):
        held = [
            index
            for index, row in enumerate(rows)
            if not row.comment and wavelength_of(cell_at(row, column)) is not None
        ]
        # A lone number at either end is a count or a year.
        paired = [index for index in held if _values_beside(rows[index], column, _is_number)]
        if len(paired) > 1:
            inside = range(paired[0], paired[-1] + 1)
            held = [i for i in held if i in inside or _values_beside(rows[i], column, _is_missing)]
            return _table(rows, held, column, unit)
    return None


def _first_filled(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell != "")


def _values_beside(row: Row, column: int, test: Callable[[Cell], bool]) -> bool:
    return any(map(test, row.cells[column + 1 :])) or any(map(test, row.cells[:column]))


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float)


def _table(rows: list[Row], held: list[int], column: int, unit: str | None) -> _Table:
    headers = rows[: held[0]][::-1]
    above = [row.texts for row in headers]
    strays = [
        row
        for index, row in enumerate(rows[held[0] :], held[0])
        if not row.comment
        and wavelength_of(cell_at(row, column)) is None
        and row.texts not in above
        and (index < held[-1] or text_at(row, column)[:1].isdigit())
        and any(isinstance(cell, float) for cell in row.cells)
    ]
    if headers and _lost_its_wavelength(headers, column):
        strays.insert(0, headers[0])
    body = [rows[index] for index in held]
    grid = [wavelength_of(cell_at(row, column)) or 0.0 for row in body]
    unit = unit or _stated_unit([text_at(row, column) for row in (body[0], *headers[:3])], grid)
    return _Table(body, headers, column, grid, unit, strays)


def _lost_its_wavelength(headers: list[Row], column: int) -> bool:
    """Whether the nearest header is really the first row of values."""
    corner = text_at(row := headers[0], column)
    values = [cell for cell in row.cells if isinstance(cell, float)]
    broken = corner.lower() in _MISSING or re.search(r"\d|^#|^[+-]?inf", corner, re.I)
    headed = len(headers) > 1 and is_label(cell_at(headers[1], column))
    like_names = not headed and all(value % 1 == 0 or value > 100 for value in values)
    return bool(broken and values and not (row.comment or like_names or is_label(corner)))


def _stated_unit(texts: list[str], grid: list[float]) -> str | None:
    """The first unit in `texts` that makes light of `grid`."""
    for word in re.findall(r"1/cm|[^\W\d_]+(?:\^?-1)?", " ".join(texts)):
        found = to_nanometres(grid, word) if is_spectral_unit(word) else None
        if found is not None and _LIGHT_NM[0] <= found.min() and found.max() <= _LIGHT_NM[1]:
            return word
    return None


def _transposed(rows: list[Row], unit: str | None) -> list[Row]:
    """The columns under the first row that holds a run of wavelengths, as rows."""
    plain = [row for row in rows if not row.comment and row.texts[0].lower() not in _TOTALS]
    for start, row in enumerate(plain):
        grid = [value for cell in row.cells if (value := wavelength_of(cell)) is not None]
        if len(grid) < 2:
            continue
        if start and _heads_columns(plain[start - 1], row):
            break
        if to_nanometres(grid, unit) is not None or is_label(row.cells[0]):
            block = plain[start:]
            cells = zip_longest(*(each.cells for each in block), fillvalue="")
            texts = zip_longest(*(each.texts for each in block), fillvalue="")
            turned = (
                Row(f"column {number}", list(own), list(spelt))
                for number, (own, spelt) in enumerate(zip(cells, texts, strict=True), 1)
            )
            return [each for each in turned if any(each.texts)]
        if _is_number(row.cells[0]):
            break
    return []


def _heads_columns(above: Row, row: Row) -> bool:
    """Whether `above` has a word over each cell of `row`, which is then one of values."""
    named = all(text_at(above, c) and not _is_number(above.cells[c]) for c in range(len(row.cells)))
    return named and (is_label(above.cells[0]) or _is_number(row.cells[0]))


def _choose(columns: _Table, across: _Table, name: str) -> _Table:
    """Curves may be named by numbers, so both ways may look like wavelengths."""
    if columns.orderly != across.orderly:
        # A long column out of order outranks a short row that happens to be in order.
        distinct = len(set(columns.grid)) if columns.wavelengths is not None else 0
        beside = is_label(cell_at(columns.headers[0], columns.column)) if columns.headers else False
        return columns if columns.orderly or (beside and distinct > len(across.grid)) else across
    if not columns.orderly:
        return across if columns.wavelengths is None and across.wavelengths is not None else columns
    corner = cell_at(columns.headers[0], columns.column) if columns.headers else ""
    if corner == "" or is_label(corner):
        if len(across.grid) >= 2 * len(columns.grid):
            return across
        if is_label(corner) or len(columns.grid) >= 2 * len(across.grid):
            return columns
    raise HintNeeded(
        f"In {name} both the first column and the first row could be wavelengths.",
        [{"curves_in": "columns"}, {"curves_in": "rows"}],
    )


def _is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def _value_columns(table: _Table, name: str) -> list[int]:
    """The columns that hold numbers, other than wavelengths and a running count."""
    if table.strays:
        row = table.strays[0]
        if wavelength_of(cell_at(row, table.column)) is not None:
            raise L3Error(f"In {name}, {row.place} has no number for a value. Write one, or NaN.")
        raise L3Error(
            f"In {name}, {row.place} has {text_at(row, table.column)!r} for a wavelength. "
            "Correct it, or remove it with its values."
        )
    header = next((row for row in table.headers if is_label(cell_at(row, table.column))), None)
    found = []
    for column, cells in enumerate(table.columns):
        numbers: Any = cells
        if str in map(type, cells):
            numbers = [cell for cell in cells if isinstance(cell, float)]
        counts = column < table.column and set(np.diff(numbers)) == {1}
        if column == table.column or counts:
            continue
        if header and is_label(cell_at(header, column)) and to_nanometres(numbers) is not None:
            if list(cells) != table.grid:
                raise L3Error(
                    f"{name} has several columns of wavelengths that differ. "
                    "Put all curves on one, or each in a file of its own."
                )
        elif not numbers:
            if title := text_at(header or table.body[0], column):
                logger.warning("In %s, %r has no numbers, so it is left out.", name, title)
        elif header and not header.comment and 1 < len(header.cells) <= column:
            row = next(row for row in table.body if isinstance(cell_at(row, column), float))
            raise L3Error(
                f"In {name}, {row.place} has more values than {header.place} has names. If commas "
                "are decimal marks there, separate the values with semicolons."
            )
        else:
            found.append(column)
    return found


def _curve(table: _Table, column: int, name: str) -> Any:
    cells = table.columns[column]
    if str not in map(type, cells) and np.isfinite(numbers := np.array(cells)).all():
        return numbers
    values = []
    for row, cell in zip(table.body, cells, strict=True):
        if not (math.isfinite(cell) if isinstance(cell, float) else _is_missing(cell)):
            raise L3Error(
                f"In {name}, {row.place} has {text_at(row, column)!r} for a value. "
                "Write a number there, or leave it empty."
            )
        values.append(cell if isinstance(cell, float) else math.nan)
    return values


def _names(table: _Table, columns: list[int]) -> tuple[str, ...]:
    """From the nearest header that names every curve; rows of units or numbers come second."""
    ranked = []
    for row in table.headers[:4]:
        names, corner = [text_at(row, column) for column in columns], text_at(row, table.column)
        fits = len(row.cells) <= len(table.columns) or not row.texts[-1]
        if any(names) and (is_label(corner) or (all(names) and fits and not row.comment)):
            units = is_spectral_unit(corner.strip("()[]")) or len(set(names)) < len(names)
            ranked.append((units, tuple(n or str(index) for index, n in enumerate(names))))
    if len(ranked) > 1 and ranked[0][0] and _is_header_pair(table):
        return ranked[1][1]
    return ranked[0][1] if ranked else ()


def _is_header_pair(table: _Table) -> bool:
    """Whether the row above the nearest header is as wide as it, and so no title."""
    near, far = ([text != "" for text in row.texts[1:]] for row in table.headers[:2])
    return sum(near) == sum(far)
