"""Finding the wavelengths, the curves and their names in a table as people lay one out."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.table_cells import Cell, Row
from napari_l3.io.readers.units import is_spectral_unit, to_nanometres, wavelength_in
from napari_l3.sensor.spectra import Spectra

logger = logging.getLogger(__name__)

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\u2014"}
_TOTALS = "total", "totals", "sum"
_LIGHT_NM = 10, 100_000
_WAVELENGTH_LABEL = re.compile(
    r"\W*(?:wave|wl(?![a-z])|wvl|lambda|\u03bb|wellenl|longueur|longitud|(?:nm|[u\u00b5\u03bc]m)\W*$)",
    re.I,
)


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

    @property
    def wavelengths(self) -> np.ndarray | None:
        return to_nanometres(self.grid, self.unit)

    @property
    def orderly(self) -> bool:
        steps = np.sign(np.diff(self.grid))
        return self.wavelengths is not None and len(set(steps) - {0}) == 1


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
    for index, row in enumerate(table.body):
        if not np.array_equal(stacked[:, index], stacked[:, first[owner[index]]], equal_nan=True):
            raise L3Error(
                f"In {name}, {row.place} repeats the wavelength {table.grid[index]:g} with other "
                "values. Give each wavelength once, and each curve a column."
            )
    return Spectra(unique, stacked[:, first], _names(table, list(values)))


def _cell(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _text(row: Row, column: int) -> str:
    return row.texts[column] if column < len(row.texts) else ""


def _is_label(cell: Cell) -> bool:
    return isinstance(cell, str) and _WAVELENGTH_LABEL.match(cell) is not None


def _wavelength(cell: Cell) -> float | None:
    """A number, or one with its unit as in ``"550 nm"``."""
    if isinstance(cell, float):
        return cell
    found = wavelength_in(cell)
    return float(found[1]) if found and found[0] == cell else None


def _locate(rows: list[Row], unit: str | None) -> _Table | None:
    """The table whose wavelengths run down the column headed so, or else down the first."""
    plain = [row for row in rows if not row.comment]
    labelled = (c for row in rows[:200] for c, cell in enumerate(row.cells) if _is_label(cell))
    leftmost = Counter(next(c for c, cell in enumerate(row.cells) if cell != "") for row in plain)
    for column in dict.fromkeys([*labelled, *(c for c, _ in leftmost.most_common(1))]):
        held = [
            index
            for index, row in enumerate(rows)
            if not row.comment and _wavelength(_cell(row, column)) is not None
        ]
        # A lone number at either end is a count or a year.
        paired = [index for index in held if _values_beside(rows[index], column, _is_number)]
        if len(paired) > 1:
            inside = range(paired[0], paired[-1] + 1)
            held = [i for i in held if i in inside or _values_beside(rows[i], column, _is_missing)]
            return _table(rows, held, column, unit)
    return None


def _values_beside(row: Row, column: int, test: Callable[[Cell], bool]) -> bool:
    return any(test(cell) for place, cell in enumerate(row.cells) if place != column)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float)


def _table(rows: list[Row], held: list[int], column: int, unit: str | None) -> _Table:
    headers = rows[: held[0]][::-1]
    above = [row.texts for row in headers]
    strays = [
        row
        for index, row in enumerate(rows[held[0] :], held[0])
        if not row.comment
        and _wavelength(_cell(row, column)) is None
        and row.texts not in above
        and (index < held[-1] or _text(row, column)[:1].isdigit())
        and any(isinstance(cell, float) for cell in row.cells)
    ]
    if headers and _lost_its_wavelength(headers, column):
        strays.insert(0, headers[0])
    body = [rows[index] for index in held]
    grid = [_wavelength(_cell(row, column)) or 0.0 for row in body]
    unit = unit or _stated_unit([_text(row, column) for row in (body[0], *headers[:3])], grid)
    return _Table(body, headers, column, grid, unit, strays)


def _lost_its_wavelength(headers: list[Row], column: int) -> bool:
    """Whether the nearest header is really the first row of values."""
    corner = _text(row := headers[0], column)
    values = [cell for cell in row.cells if isinstance(cell, float)]
    broken = corner.lower() in _MISSING or re.search(r"\d|^#|^[+-]?inf", corner, re.I)
    headed = len(headers) > 1 and _is_label(_cell(headers[1], column))
    like_names = not headed and all(value % 1 == 0 or value > 100 for value in values)
    return bool(broken and values and not (row.comment or like_names or _is_label(corner)))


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
        grid = [value for cell in row.cells if (value := _wavelength(cell)) is not None]
        if len(grid) < 2:
            continue
        if start and _heads_columns(plain[start - 1], row):
            break
        if to_nanometres(grid, unit) is not None or _is_label(row.cells[0]):
            block = plain[start:]
            turned = (
                Row(f"column {c + 1}", [_cell(r, c) for r in block], [_text(r, c) for r in block])
                for c in range(max(len(each.cells) for each in block))
            )
            return [each for each in turned if any(each.texts)]
        if _is_number(row.cells[0]):
            break
    return []


def _heads_columns(above: Row, row: Row) -> bool:
    """Whether `above` has a word over each cell of `row`, which is then one of values."""
    named = all(_text(above, c) and not _is_number(above.cells[c]) for c in range(len(row.cells)))
    return named and (_is_label(above.cells[0]) or _is_number(row.cells[0]))


def _choose(columns: _Table, across: _Table, name: str) -> _Table:
    """Curves may be named by numbers, so both ways may look like wavelengths."""
    if columns.orderly != across.orderly:
        # A long column out of order outranks a short row that happens to be in order.
        distinct = len(set(columns.grid)) if columns.wavelengths is not None else 0
        beside = _is_label(_cell(columns.headers[0], columns.column)) if columns.headers else False
        return columns if columns.orderly or (beside and distinct > len(across.grid)) else across
    if not columns.orderly:
        return across if columns.wavelengths is None and across.wavelengths is not None else columns
    corner = _cell(columns.headers[0], columns.column) if columns.headers else ""
    if corner == "" or _is_label(corner):
        if len(across.grid) >= 2 * len(columns.grid):
            return across
        if _is_label(corner) or len(columns.grid) >= 2 * len(across.grid):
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
        raise L3Error(
            f"In {name}, {row.place} has {_text(row, table.column)!r} for a wavelength. "
            "Correct it, or remove it with its values."
        )
    header = next((row for row in table.headers if _is_label(_cell(row, table.column))), None)
    found = []
    for column in range(max(len(row.cells) for row in table.body)):
        cells = [_cell(row, column) for row in table.body]
        numbers = [cell for cell in cells if isinstance(cell, float)]
        counts = column < table.column and set(np.diff(numbers)) == {1}
        if column == table.column or counts:
            continue
        if header and _is_label(_cell(header, column)) and to_nanometres(numbers) is not None:
            if cells != table.grid:
                raise L3Error(
                    f"{name} has several columns of wavelengths that differ. "
                    "Put all curves on one, or each in a file of its own."
                )
        elif not numbers:
            if title := _text(header or table.body[0], column):
                logger.warning("In %s, %r has no numbers, so it is left out.", name, title)
        elif header and not header.comment and 1 < len(header.cells) <= column:
            row = next(row for row in table.body if isinstance(_cell(row, column), float))
            raise L3Error(
                f"In {name}, {row.place} has more values than {header.place} has names. If commas "
                "are decimal marks there, separate the values with semicolons."
            )
        else:
            found.append(column)
    return found


def _curve(table: _Table, column: int, name: str) -> list[float]:
    values = []
    for row in table.body:
        cell = _cell(row, column)
        if not (_is_missing(cell) or (isinstance(cell, float) and math.isfinite(cell))):
            raise L3Error(
                f"In {name}, {row.place} has {_text(row, column)!r} for a value. "
                "Write a number there, or leave it empty."
            )
        values.append(cell if isinstance(cell, float) else math.nan)
    return values


def _names(table: _Table, columns: list[int]) -> tuple[str, ...]:
    """From the nearest header that names every curve; rows of units or numbers come second."""
    ranked = []
    for row in table.headers[:4]:
        names, corner = [_text(row, column) for column in columns], _text(row, table.column)
        fits = len(row.cells) <= max(len(each.cells) for each in table.body) or not row.texts[-1]
        if any(names) and (_is_label(corner) or (all(names) and fits and not row.comment)):
            units = is_spectral_unit(corner.strip("()[]")) or len(set(names)) < len(names)
            ranked.append((units, tuple(n or str(index) for index, n in enumerate(names))))
    if len(ranked) > 1 and ranked[0][0] and _is_header_pair(table):
        return ranked[1][1]
    return ranked[0][1] if ranked else ()


def _is_header_pair(table: _Table) -> bool:
    """Whether the row above the nearest header is as wide as it, and so no title."""
    near, far = ([text != "" for text in row.texts[1:]] for row in table.headers[:2])
    return sum(near) == sum(far)
