"""The cells of a text table or a workbook, with numbers read however they are spelt."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.limits import MAX_TABLE_BYTES, check_text_size
from napari_l3.io.readers.text import read_text

Cell = float | str
"""A number, text, or "" where the cell is empty."""

_DELIMITERS = "\t", ";", ",", "|", " "
_NUMBER = re.compile(r"([+-]?[.,]?\d[\d.,]{0,60}(?:[eEdD][+-]?\d{1,3})?)(%?)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_GROUP_SPACE = re.compile("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))| (?=%)")
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": None}
)
_STUCK = re.compile(r"^[-+.,\d]++[\s;|]+[-+.\d]")
_WORD = re.compile(r"\"([^\"]*)\"|(\S+(?: [(\[][^)\]\s]*[)\]])?)")
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)")
"""A spreadsheet's errors, such as ``#DIV/0!``, start like comments."""
_SAMPLED_LINES = 100


@dataclass(frozen=True)
class Row:
    """A row that is not empty.

    Attributes
    ----------
    place : str
        Such as ``"line 7"``, for messages.
    texts : list of str
        The cells as written.
    """

    place: str
    cells: list[Cell]
    texts: list[str]
    comment: bool = False


def text_rows(path: Path) -> list[Row]:
    """The rows of a text file, split at whichever delimiter yields the most numbers."""
    text = read_text(path, MAX_TABLE_BYTES).translate(_SPELLINGS)
    if text.count("\0") > len(text) // 50:
        raise L3Error(f"{path.name} is not text. Save the spectra as CSV or xlsx.")
    text = text.replace("\0", "")
    lines = [(f"line {n}", line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line for _, line in lines[:: max(len(lines) // _SAMPLED_LINES, 1)]]
    try:
        delimiter = max(_DELIMITERS, key=lambda each: _score(sample, each))
        split = [
            (place, _split(line.lstrip("#%/! ") if marked else line, delimiter), marked)
            for place, line in _join_quoted(lines)
            for marked in [bool(_COMMENT.match(line))]
        ]
    except csv.Error as error:
        raise L3Error(f"{path.name} is no table ({error}). Save it as CSV.") from error
    rows = _parse(split, path.name, comma_is_decimal=delimiter == ";")
    if delimiter == " ":
        _check_even(rows, path.name)
    return rows


def sheet_rows(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet of a workbook. Formulas count as the values last saved."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_text_size(path, sum(each.file_size for each in archive.infolist()), MAX_TABLE_BYTES)
    sheets, cells = {}, 0
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            split = []
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                check_text_size(path, cells := cells + len(values) + 1, MAX_TABLE_BYTES)
                comment = bool(values and _COMMENT.match(str(values[0])))
                split.append((f"row {number}", list(map(_sheet_cell, values)), comment))
            sheets[sheet.title] = _parse(split, path.name, comma_is_decimal=False)
    return sheets


def _sheet_cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).translate(_SPELLINGS).strip()


def _join_quoted(lines: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """A quoted name may hold a line break."""
    skip = False
    for (place, line), (_, following) in zip(lines, [*lines[1:], ("", "")], strict=False):
        joined = not skip and line.count('"') % 2 == 1 == following.count('"') % 2
        if not skip:
            yield place, f"{line} {following}" if joined else line
        skip = joined


def _split(line: str, delimiter: str) -> list[Any]:
    if delimiter == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _score(lines: list[str], delimiter: str) -> float:
    score = 0
    for line in lines:
        cells = [cell for cell in _split(line, delimiter) if cell]
        numbers = sum(_is_number(cell) for cell in cells)
        # A wrong delimiter leaves numbers stuck together.
        stuck = sum(bool(_STUCK.search(cell)) and not _is_number(cell) for cell in cells)
        score += max(numbers - 2 * stuck, 0) if len(cells) > 1 else 0
    # Spaces also split a number such as 1 234,5, so another delimiter need only come close.
    return score * (0.6 if delimiter == " " else 1)


def _digits(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_GROUP_SPACE.sub("", text) if " " in text or "'" in text else text)


def _is_number(text: str) -> bool:
    found = _digits(text)
    return found is not None and _marks(found[1]) is not None and not text.endswith(",")


def _marks(digits: str) -> set[str] | None:
    """The decimal marks under which `digits` has a fraction, or None if it is no number."""
    if grouped := _GROUPED.fullmatch(digits):
        return set(re.findall("[.,]", digits)[-1]) - {grouped[1]}
    marks = re.findall("[.,]", digits)
    return set(marks) if len(marks) < 2 else None


def _parse(
    split: Iterable[tuple[str, list[Cell], bool]], name: str, *, comma_is_decimal: bool
) -> list[Row]:
    """Numbers such as 1,234 follow the decimal mark that the other numbers show."""
    rows = [row for row in split if any(cell != "" for cell in row[1])]
    texts = {cell for _, cells, skip in rows if not skip for cell in cells if isinstance(cell, str)}
    found = {text: match for text in texts if (match := _digits(text))}
    marks = {text: m for text, match in found.items() if (m := _marks(match[1])) is not None}
    shown = set().union(*marks.values())
    unclear = [text for text, own in marks.items() if not own and re.search("[.,]", text)]
    if not shown:
        used = {mark for text in unclear for mark in ".," if mark in text}
        shown = (
            {","} if "," in used and comma_is_decimal else used - {","} if len(used) == 1 else set()
        )
    if unclear and len(shown) != 1:
        place, text = next((p, c) for p, cells, _ in rows for c in cells if c in unclear)
        raise L3Error(
            f"In {name}, {place}, the mark in {text!r} may be decimal or may group thousands. "
            "Save the numbers with decimal points and without grouping."
        )
    numbers: dict[Cell, Cell] = {}
    for text, own in marks.items():
        grouping = "." if "," in (own or shown) else ","
        plain = found[text][1].replace(grouping, "").replace(",", ".").lower().replace("d", "e")
        numbers[text] = float(plain) / (100 if found[text][2] else 1)
    return [
        Row(place, [numbers.get(cell, cell) for cell in cells], list(map(_text, cells)), comment)
        for place, cells, comment in rows
    ]


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _check_even(rows: list[Row], name: str) -> None:
    """Between spaces, nothing tells which value of a short row is the missing one."""
    numeric = [
        row for row in rows if not row.comment and all(isinstance(c, float) for c in row.cells)
    ]
    table = [row for row in numeric if len(row.cells) > 1]
    if short := [
        row for row in table if len(row.cells) < max(len(table[0].cells), len(table[-1].cells))
    ]:
        raise L3Error(
            f"In {name}, {short[0].place} has fewer values than the other rows. "
            "Write NaN for each that is missing."
        )
