"""The cells of a text table or a workbook, with numbers read however they are spelt."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.limits import MAX_TABLE_BYTES, check_text_size
from napari_l3.io.readers.table_rows import Cell, Row
from napari_l3.io.readers.text import read_text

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
_PLAIN = {
    mark: re.compile(
        rf"[+-]?(?:\d++[{mark}]?\d*+|[{mark}]\d++)(?:[eE][+-]?\d{{1,3}})?", re.A
    ).fullmatch
    for mark in ".,"
}
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 100, 400
"""The delimiter and the decimal mark are sought in the starts of so many lines, for speed."""


def text_rows(path: Path) -> list[Row]:
    """The rows of a text file, split at whichever delimiter yields the most numbers."""
    text = read_text(path, MAX_TABLE_BYTES)
    text = text if text.isascii() else text.translate(_SPELLINGS)
    if text.count("\0") > len(text) // 50:
        raise L3Error(f"{path.name} is not text. Save the spectra as CSV or xlsx.")
    text = text.replace("\0", "")
    lines = [(f"line {n}", line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line[:_SAMPLED_CHARACTERS] for _, line in _spread(lines)]
    try:
        delimiter = max(_DELIMITERS, key=lambda each: _score(sample, each))
        split = [
            (place, _split(line.lstrip("#%/! ") if marked else line, delimiter), marked)
            for place, line in (_join_quoted(lines) if '"' in text else lines)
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
            split, stored = [], []
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                check_text_size(path, cells := cells + len(values) + 1, MAX_TABLE_BYTES)
                comment = bool(values and _COMMENT.match(str(values[0])))
                if any(row := list(map(_sheet_text, values))):
                    split.append((f"row {number}", row, comment))
                    stored.append(values)
            sheets[sheet.title] = _with_stored_numbers(split, stored, path.name)
    return sheets


def _with_stored_numbers(split: list, stored: list[tuple], name: str) -> list[Row]:
    """Cells that hold numbers need no reading, and tell nothing of the decimal mark in texts."""
    masked = [
        (
            place,
            ["0" if _is_stored_number(v) else t for v, t in zip(values, texts, strict=True)],
            comment,
        )
        for (place, texts, comment), values in zip(split, stored, strict=True)
    ]
    rows = _parse(masked, name, comma_is_decimal=False)
    for row, (_, texts, _), values in zip(rows, split, stored, strict=True):
        row.cells[:] = [
            float(v) if _is_stored_number(v) else c for v, c in zip(values, row.cells, strict=True)
        ]
        row.texts[:] = texts
    return rows


def _is_stored_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _sheet_text(value: Any) -> str:
    if _is_stored_number(value):
        return f"{value:.15g}"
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
        if not any(sign in line for sign in '"(['):
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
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
    split: Iterable[tuple[str, list[Any], bool]], name: str, *, comma_is_decimal: bool
) -> list[Row]:
    """The rows of texts that are not empty, with their numbers read."""
    rows = [row for row in split if any(row[1])]
    mark = _likely_mark(rows, comma_is_decimal)
    parsed = [_plain_numbers(texts, mark) for _, texts, _ in rows]
    others = {
        cell
        for cells, (_, _, comment) in zip(parsed, rows, strict=True)
        if not comment and str in map(type, cells)
        for cell in cells
        if type(cell) is str
    }
    shown, other_mark = {mark}, "," if mark == "." else "."
    if any(other_mark in text and _is_number(text) for text in others):
        parsed, shown = [list(texts) for _, texts, _ in rows], set()
        others = {text for _, texts, comment in rows if not comment for text in texts}
    if numbers := _spelt_numbers(others, shown, rows, name, comma_is_decimal):
        parsed = [[numbers.get(cell, cell) for cell in cells] for cells in parsed]
    return [
        Row(place, cells, texts, comment)
        for cells, (place, texts, comment) in zip(parsed, rows, strict=True)
    ]


def _likely_mark(rows: list[tuple[str, list[str], bool]], comma_is_decimal: bool) -> str:
    """A comma if some rows show that it is the decimal mark, and else a point."""
    sample = (text for row in _spread(rows) if not row[2] for text in row[1][:_SAMPLED_LINES])
    commas = (text for text in sample if "," in text and _PLAIN[","](text))
    return "," if any(comma_is_decimal or _marks(text) == {","} for text in commas) else "."


def _plain_numbers(texts: list[str], mark: str) -> list[Any]:
    """`texts` with those that are spelt plainly as numbers, which is quick."""
    spelt = texts if mark == "." else [text.replace(",", ".") for text in texts]
    if not "".join(texts).encode().translate(None, b"0123456789+-eE" + mark.encode()):
        with suppress(ValueError):
            return list(map(float, spelt))
    plain = _PLAIN[mark]
    return [float(each) if plain(text) else text for text, each in zip(texts, spelt, strict=True)]


def _spelt_numbers(
    texts: set[str], shown: set[str], rows: list, name: str, comma_is_decimal: bool
) -> dict[Cell, Cell]:
    """The numbers among `texts`. One such as 1,234 follows the decimal mark that others show."""
    found = {text: match for text in texts if (match := _digits(text))}
    marks = {text: m for text, match in found.items() if (m := _marks(match[1])) is not None}
    shown = shown.union(*marks.values())
    unclear = {text for text, own in marks.items() if not own and re.search("[.,]", text)}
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
    return numbers


def _spread(items: list) -> list:
    return items[:: max(len(items) // _SAMPLED_LINES, 1)]


def _check_even(rows: list[Row], name: str) -> None:
    """Between spaces, nothing tells which value of a short row is the missing one."""
    numeric = [row for row in rows if not row.comment and str not in map(type, row.cells)]
    table = [row for row in numeric if len(row.cells) > 1]
    if short := [
        row for row in table if len(row.cells) < max(len(table[0].cells), len(table[-1].cells))
    ]:
        raise L3Error(
            f"In {name}, {short[0].place} has fewer values than the other rows. "
            "Write NaN for each that is missing."
        )
