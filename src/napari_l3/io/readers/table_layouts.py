"""Sheets that hold several tables: one under another, side by side, or row by row."""

import re
from collections import defaultdict
from itertools import chain, pairwise

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.table_curves import find_curves
from napari_l3.io.readers.table_rows import Row, cell_at, is_label, text_at, wavelength_of
from napari_l3.io.readers.units import even_step
from napari_l3.sensor.spectra import Spectra

_X_NAME = re.compile(r"(?<![a-z/])(?:x|nm|wl|wave[a-z]*|lambda|\u03bb)(?![a-z])", re.I)
_PAGE = re.compile(r"\b(?:page|seite|cont)", re.I)
_SHORTEST_NM = 100
_SIMILAR = 3
"""Columns of wavelengths lie within this factor of each other, and those of values seldom do."""
_WIDEST_START = 16
"""A table shows its layout within so many cells, and rows, of its start."""
_MOST_VALUES = 1 << 26
"""Curves that each have their own wavelengths fill a square, which this keeps to 512 MiB."""

Part = tuple[str, list[Row]]
"""One table's title, which may be empty, and its rows."""


def find_all_curves(rows: list[Row], name: str, unit: str | None, curves_in: str | None) -> Spectra:
    """The curves of all tables in `rows`. Each is NaN at wavelengths that only others have."""
    parts = _stacked_rows(rows) if curves_in != "columns" else []
    if not parts and curves_in != "rows":
        parts = _side_by_side(rows) or _stacked(rows) or _row_by_row(rows)
    if not parts:
        return find_curves(rows, name, unit, curves_in)
    # A table may have been pasted twice.
    parts = list(
        {(title, *(tuple(r.texts) for r in part)): (title, part) for title, part in parts}.values()
    )
    tables = [find_curves(part, name, unit, curves_in) for _, part in parts]
    grid = np.unique(np.concatenate([table.wavelengths for table in tables]))
    names = _names([title for title, _ in parts], tables)
    if len(names) * len(grid) > _MOST_VALUES:
        raise L3Error(f"The curves in {name} share too few wavelengths. Resample them to one set.")
    values, first = np.full((len(names), len(grid)), np.nan), 0
    for table in tables:
        places = np.searchsorted(grid, table.wavelengths)
        values[first : first + len(table.values), places] = table.values
        first += len(table.values)
    return Spectra(grid, values, names)


def _names(titles: list[str], tables: list[Spectra]) -> tuple[str, ...]:
    """The headers where they tell the curves apart, and else the titles, or both, or numbers."""
    pairs = [
        (title, own) for title, table in zip(titles, tables, strict=True) for own in table.names
    ]
    choices = [own for _, own in pairs], [title for title, _ in pairs], list(map(" ".join, pairs))
    distinct = (names for names in choices if all(names) and len(set(names)) == len(names))
    return tuple(next(distinct, map(str, range(len(pairs)))))


def _is_values(row: Row) -> bool:
    return not row.comment and list(map(type, row.cells[:_WIDEST_START])).count(float) > 1


def _title(above: list[Row]) -> str:
    """The nearest of the rows `above` that holds a single text."""
    filled = ([text for text in row.texts if text] for row in reversed(above))
    return next((texts[0] for texts in filled if len(texts) == 1), "")


def _stacked_rows(rows: list[Row]) -> list[Part]:
    """Curves in rows, under more than one row of wavelengths."""
    starts = [
        index
        for index, row in enumerate(rows)
        if is_label(row.cells[0]) and all(map(wavelength_of, row.cells[1:3])) and len(row.cells) > 2
    ]
    first = next((index for index, row in enumerate(rows) if _is_values(row)), None)
    if not starts and first is not None and _lists_wavelengths(rows[first]):
        starts = [index for index, row in enumerate(rows) if _lists_wavelengths(row)]
    starts = [start for start in starts if rows[start].texts[0] == rows[starts[0]].texts[0]]
    # A header may state the wavelengths twice, in two units.
    if len(starts) < 2 or min(np.diff(starts)) < 2:
        return []
    return [(_title(rows[max(a - 1, 0) : a]), rows[a:b]) for a, b in pairwise([*starts, len(rows)])]


def _lists_wavelengths(row: Row) -> bool:
    """Whether a corner such as "sample", or an empty one, is followed by a run of nm."""
    run = [wavelength_of(cell) or 0 for cell in row.cells[1:_WIDEST_START] if cell != ""]
    if isinstance(row.cells[0], float) or len(run) < 3 or min(run) < _SHORTEST_NM:
        return False
    return even_step(run) is not None


def _is_set_off(before: Row, row: Row) -> bool:
    """Whether an empty line lies between two rows that follow each other."""
    first, second = (int(each.place.rpartition(" ")[2]) for each in (before, row))
    return second > first + 1


def _stacked(rows: list[Row]) -> list[Part]:
    """Curves in columns, with another header or title part of the way down.

    A header that only repeats, as on each page of a print, continues its table. So does a remark
    after which the wavelengths go on, unless an empty line makes it a title like the first.
    """
    column = _wavelength_column(rows)
    numeric = [
        index
        for index, row in enumerate(rows)
        if _is_values(row) and wavelength_of(cell_at(row, column))
    ]
    if len(numeric) < 4:
        return []
    starts, heads = [0], rows[: numeric[0]]
    titles, first = [_title(heads)], numeric[0]
    for before, after in pairwise(numeric):
        if after == before + 1 or before == first:
            continue
        between = [
            row
            for row in rows[before + 1 : after]
            if not wavelength_of(cell_at(row, column)) or row.comment
        ]
        known = [row.texts for row in heads]
        fresh = [row for row in between if row.texts not in known]
        start, end, next_one = (
            wavelength_of(cell_at(rows[n], column)) or 0 for n in (first, before, after)
        )
        restarts = (next_one - end) * (end - start) < 0
        headed = any(_is_header(row, heads, column) for row in fresh)
        # The same header under another title, but for a page's number, starts a table too.
        repeated = len(fresh) < len(between) and not _PAGE.search(_title(fresh))
        only_titled = all(sum(map(bool, row.texts)) == 1 for row in heads)
        retitled = only_titled and _is_set_off(rows[before], rows[before + 1])
        retitled = retitled and not _PAGE.search(_title(fresh))
        headed |= bool((repeated or retitled) and titles[-1] and _title(fresh))
        if (
            between
            and (restarts or headed)
            and not any(_has_bad_wavelength(row, column) for row in between)
        ):
            starts.append(rows.index(between[0], before))
            heads, first = between, after
            titles.append(_title(between))
    parts = (rows[a:b] for a, b in pairwise([*starts, len(rows)]))
    return list(zip(titles, parts, strict=True)) if len(starts) > 1 else []


def _wavelength_column(rows: list[Row]) -> int:
    """The column that is headed so, or else the first that holds a number."""
    starts = [row.cells[:_WIDEST_START] for row in rows[:200] if not row.comment]
    labelled = (c for cells in starts for c, cell in enumerate(cells) if is_label(cell))
    numbered = (c for cells in starts for c, cell in enumerate(cells) if isinstance(cell, float))
    return next(chain(labelled, numbered), 0)


def _is_header(row: Row, heads: list[Row], column: int) -> bool:
    """Whether `row` names columns as one of `heads` does."""
    named = sum(map(bool, row.texts)) > 1
    return named and (
        is_label(cell_at(row, column))
        or any(text_at(row, column) == text_at(each, column) for each in heads)
    )


def _has_bad_wavelength(row: Row, column: int) -> bool:
    return not (row.comment or is_label(cell_at(row, column))) and float in map(type, row.cells)


def _side_by_side(rows: list[Row]) -> list[Part]:
    """Curves in columns, of which each or each few have wavelengths of their own."""
    first = next(
        (n for n, row in enumerate(rows) if _is_values(row) and not is_label(row.cells[0])), 0
    )
    heads, body = rows[:first], [row for row in rows[first:] if not row.comment]
    width = max((len(row.cells) for row in body), default=0)
    if width < 4:
        return []
    header = next(
        (row for row in reversed(heads) if _X_NAME.search(row.texts[0]) or is_label(row.cells[0])),
        None,
    )
    if header is not None:
        starts = [
            c for c, text in enumerate(header.texts) if _X_NAME.search(text) or is_label(text)
        ]
    else:
        # Without such names, a pair has at most one name.
        paired = all(not (text_at(row, 2) and text_at(row, 3)) for row in heads[-1:])
        starts = list(range(0, width - 1, 2)) if paired else []
    if len(starts) < 2 or min(np.diff([*starts, width])) < 2:
        return []
    own = _numbers(body, 0)
    if not all(_is_like(_numbers(body, column), own, header is None) for column in starts):
        return []
    if header is None and _is_like(_numbers(body, 1), own, True):
        return []
    return [_cut(heads, body, header, *span) for span in pairwise([*starts, width])]


def _numbers(body: list[Row], column: int) -> np.ndarray:
    return np.array([cell for row in body if isinstance(cell := cell_at(row, column), float)])


def _is_like(numbers: np.ndarray, wavelengths: np.ndarray, in_order: bool) -> bool:
    if min(len(numbers), len(wavelengths)) < 2:
        return False
    low, high = wavelengths.min() / _SIMILAR, wavelengths.max() * _SIMILAR
    similar = bool(low < numbers.min() and numbers.max() < high)
    if not (similar and in_order):
        return similar
    # Without a name, micrometres could as well be reflectances.
    in_nm = numbers.min() >= _SHORTEST_NM or np.array_equal(numbers, wavelengths)
    return in_nm and len(set(np.sign(np.diff(numbers)))) == 1


def _cut(heads: list[Row], body: list[Row], header: Row | None, start: int, stop: int) -> Part:
    def cut(rows: list[Row]) -> list[Row]:
        pieces = (Row(r.place, r.cells[start:stop], r.texts[start:stop], r.comment) for r in rows)
        return [piece for piece in pieces if any(piece.texts)]

    above = cut([row for row in heads if row is not header])
    return _title(above), cut([header] if header else []) + cut(body)


def _row_by_row(rows: list[Row]) -> list[Part]:
    """A row for each value, with its wavelength and the name of its curve."""
    start = next(
        (
            n
            for n, row in enumerate(rows[:_WIDEST_START])
            if any(map(is_label, row.cells[:_WIDEST_START]))
        ),
        None,
    )
    if start is None:
        return []
    header, body = rows[start], [row for row in rows[start + 1 :] if not row.comment]
    column = next(c for c, cell in enumerate(header.cells) if is_label(cell))
    body = [row for row in body if wavelength_of(cell_at(row, column))]
    if len({cell_at(row, column) for row in body}) == len(body):
        return []
    worded = [
        c for c, cell in enumerate(body[0].cells) if isinstance(cell, str) and cell and c != column
    ]
    keys = [c for c in worded if all(isinstance(cell_at(row, c), str) for row in body)]
    keys = [c for c in keys if len({text_at(row, c) for row in body}) > 1]
    groups = defaultdict(list)
    for row in body:
        groups[" ".join(text_at(row, c) for c in keys)].append(row)
    if len(groups) < 2 or min(map(len, groups.values())) < 2:
        return []

    def without_keys(row: Row) -> Row:
        kept = [c for c in range(len(row.cells)) if c not in keys]
        return Row(row.place, [row.cells[c] for c in kept], [row.texts[c] for c in kept])

    return [(title, list(map(without_keys, [header, *group]))) for title, group in groups.items()]
