"""What a band's name means, and the one matcher from curves to bands."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.sensor.spectra import Spectra

_COLOR_WORDS = {
    "red": "r rot rouge",
    "green": "g gr gb gre grn grün gruen vert",
    "blue": "b blu blau bleu",
    "cyan": "c cy",
    "magenta": "m mg",
    "yellow": "y ye",
    "white": "w p clear pan panchro panchromatic mono monochrome",
    "nir": "ir i n infrared nearinfrared nearir",
    "rededge": "re reg",
}
_COLORS = {word: color for color, more in _COLOR_WORDS.items() for word in (color, *more.split())}
_FILLERS = {
    *("qe", "band", "channel", "ch", "pixel", "pixels", "filter", "curve", "bayer"),
    *("response", "sensitivity", "relative", "quantum", "efficiency"),
}
"""Words in a column's heading that do not tell the bands apart."""
_RISING = "blue", "green", "red", "rededge", "nir"


def plain_name(name: str) -> str:
    """`name` without case, punctuation and filler words, and with one word for each colour.

    Examples
    --------
    >>> plain_name("QE Red (%)"), plain_name("R"), plain_name("Red edge"), plain_name("G2")
    ('red', 'red', 'rededge', 'green2')
    """
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", name.casefold()) if word not in _FILLERS]
    stem, number = _split_number("".join(words) or name)
    return _COLORS.get(stem, stem) + number


def filter_letters(bands: Sequence[str]) -> list[str]:
    """The filter of each band: R, G, B, C, M, Y or W where its name tells, or else the name.

    C is cyan only beside magenta or yellow. Elsewhere it is clear, as in RCCB, and so counts as W.

    Examples
    --------
    >>> filter_letters(["R", "C", "blue"]), filter_letters("CMYG")
    (['R', 'W', 'B'], ['C', 'M', 'Y', 'G'])
    """
    stems = [_split_number(band)[0] for band in bands]
    primaries = "red", "green", "blue", "cyan", "magenta", "yellow", "white"
    letters = [
        plain[0].upper() if (plain := plain_name(stem)) in primaries else stem for stem in stems
    ]
    clear = not {"M", "Y"} & set(letters) and "R" in letters
    return [
        "W" if clear and stem == "C" else each for stem, each in zip(stems, letters, strict=True)
    ]


def match_curves(bands: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Find the curve of each band.

    Names decide, whatever their case and the text that all of them share. "Red" means "R", and so
    does the longest of three wavelengths. Where there is one curve a band and the names say
    nothing against it, curves count in order.

    Parameters
    ----------
    bands, names : sequence of str
        The names of the bands and of the curves.

    Returns
    -------
    list
        For each band the index of its curve, or None if it has none.

    Raises
    ------
    L3Error
        If two curves claim one band, or names and order disagree.

    Examples
    --------
    >>> match_curves("RGB", ["Blue", "green", "RED"])
    [2, 1, 0]
    """
    if len(names) > 1 and not set(names) & set(bands):
        names = _plainer(bands, names)
    clear = {band for band, kind in zip(bands, filter_letters(bands), strict=True) if kind == "W"}
    found = [_curve_named(band, names, clear=band in clear) for band in bands]
    for place, index in enumerate(found):
        # A curve that bears one band's very name is not also another's by a synonym.
        if index is not None and names[index] in bands and names[index] != bands[place]:
            found[place] = index if bands[place].startswith(names[index]) else None
    unused = [index for index in range(len(names)) if index not in found]
    if None not in found or len(names) != len(bands) or not unused:
        return found
    if {name.upper() for name in names} == set("XYZ"):
        return list(range(len(names)))  # This Y is luminance, not yellow.
    if all(band.isdecimal() for band in bands):
        # Numbers are only positions, and a table may count from 1.
        numbers = [plain_name(name) for name in names]
        if set(numbers) == {str(number + 1) for number in range(len(names))}:
            return [numbers.index(str(place + 1)) for place in range(len(names))]
        return list(range(len(names)))
    in_order = all(index in (None, place) for place, index in enumerate(found))
    if not in_order and found.count(None) > 1:
        raise _conflict(bands, names, "are named for some bands, and out of order for the rest")
    rest = iter(unused)
    filled: list[int] = [next(rest) if each is None else each for each in found]
    for band, row, named in zip(bands, filled, found, strict=True):
        if named is None and _color_of(band) and _color_of(names[row]):
            raise _conflict(bands, names, f"would give {names[row]!r} to the band {band!r}")
    return list(filled)


def curves_for(bands: Sequence[str], curves: Spectra) -> Spectra:
    """`curves` in the order of `bands` and with their names. Every band must have one."""
    rows = curve_rows(bands, curves)
    return Spectra(curves.wavelengths, curves.values[rows], tuple(bands))


def curve_rows(bands: Sequence[str], curves: Spectra) -> list[int]:
    """The index of each band's curve. Every band must have one."""
    if not isinstance(curves, Spectra):
        raise L3Error(f"The sensitivities are {curves!r}. Give Spectra, as from read_spectra.")
    found = match_curves(bands, curves.names)
    rows = [index for index in found if index is not None]
    if len(rows) < len(bands):
        raise L3Error(
            f"There are {len(curves.names)} sensitivities for {len(bands)} bands, and none for "
            f"{bands[found.index(None)]!r}. Give one curve a band, or name them after the bands: "
            f"{', '.join(bands)}."
        )
    return rows


def wavelengths_in(names: Sequence[str]) -> np.ndarray | None:
    """The wavelength in nm that each name states, as "450" or "QE 450 nm"; None unless all do."""
    found = [re.findall(r"^\d{3,4}(?:\.\d+)?$|\d{3,4}(?:\.\d+)?(?= ?nm)", name) for name in names]
    return np.array(found, float)[:, 0] if all(len(each) == 1 for each in found) else None


def _plainer(bands: Sequence[str], names: Sequence[str]) -> Sequence[str]:
    """Names that match `bands`, where shared text ("R_sens") or wavelengths stand in the way."""
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])
    cores = [name[start : len(name) - end] for name in names]
    wanted, left = ({plain_name(name) for name in each} for each in (bands, cores))
    numbered = all(name.isdecimal() for name in (*bands, *cores))
    if numbered or (len(wanted) > 2 and wanted <= left):
        return cores
    colors = [color for color in _RISING if color in wanted]
    centres = wavelengths_in(names)
    unnamed = centres is not None and not any(map(_color_of, names))
    if unnamed and len(colors) == len(wanted) == len(names):
        return [colors[rank] for rank in np.argsort(np.argsort(np.asarray(centres)))]
    return names


def _shared_start(names: Sequence[str]) -> int:
    """How many characters all `names` begin with, up to the first digit."""
    shared = [len(set(each)) == 1 and not each[0].isdigit() for each in zip(*names, strict=False)]
    return [*shared, False].index(False)


def _curve_named(band: str, names: Sequence[str], *, clear: bool) -> int | None:
    """The closest kind of likeness wins, so that an exact name stays with its band."""
    plain = "white" if clear and band == "C" else plain_name(band)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == band,
        lambda name: name.casefold() == band.casefold(),
        lambda name: plain_name(name) == plain,
        # Bands G1 and G2, or R0 and R45 behind polarisers, share their colour's curve.
        lambda name: plain_name(name) == ("white" if clear else _color_of(band)),
        lambda name: plain in _COLOR_WORDS and _color_of(name) == plain,
        lambda name: plain_name(name) == plain_name(band),
    ]
    for test in tests:
        hits = [index for index, name in enumerate(names) if test(name)]
        if len(hits) > 1:
            raise L3Error(
                f"The curves {names[hits[0]]!r} and {names[hits[1]]!r} both mean the band "
                f"{band!r}. Keep one of them, or name one exactly {band!r}."
            )
        if hits:
            return hits[0]
    return None


def _color_of(name: str) -> str | None:
    """The one colour that `name` mentions, as in "G2" or "Blue 450 nm"."""
    if (stem := _split_number(plain_name(name))[0]) in _COLOR_WORDS:
        return stem
    # Among other words, a single letter is too likely to be a unit or an initial.
    words = re.findall(r"[^\W\d_]{2,}", name.casefold().replace("red edge", "rededge"))
    colors = {_COLORS[word] for word in words if word in _COLORS}
    return colors.pop() if len(colors) == 1 else None


def _split_number(name: str) -> tuple[str, str]:
    stem = name.rstrip("0123456789")
    return stem, name[len(stem) :]


def _conflict(bands: Sequence[str], names: Sequence[str], how: str) -> L3Error:
    return L3Error(
        f"The curves {', '.join(names)} {how}. Name them after the bands: {', '.join(bands)}."
    )
