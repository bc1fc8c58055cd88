"""Arithmetic on bands, by name or wavelength. Formulas are parsed, and never run as code."""

import difflib
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.sensor.band_names import plain_name
from napari_l3.sensor.frames import Cube
from napari_l3.spectral.pixels import Pixels

PRESETS = {
    "NDVI": "(nir - red) / (nir + red)",
    "GNDVI": "(nir - green) / (nir + green)",
    "NDRE": "(nir - rededge) / (nir + rededge)",
    "NDWI": "(green - nir) / (green + nir)",
    "SAVI": "1.5 * (nir - red) / (nir + red + 0.5)",
    "OSAVI": "(nir - red) / (nir + red + 0.16)",
    "EVI": "2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)",
    "VARI": "(green - red) / (green + red - blue)",
    "PRI": "(531nm - 570nm) / (531nm + 570nm)",
}
_RANGES = {
    "blue": (440, 475, 510),
    "green": (520, 555, 590),
    "red": (620, 668, 692),
    "rededge": (700, 720, 745),
    "nir": (760, 840, 920),
}
"""In nm: the least, the ideal and the greatest centre of a band that can stand for a colour."""
_NEAR = 15
"""In nm: a band further from a wavelength than this, and than half its width, is not at it."""
_MOST_TOKENS = 300
"""Keeps the depth of a formula within Python's recursion limit."""

_FUNCTIONS: dict[str, np.ufunc] = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_FUNCTIONS |= {"log10": np.log10, "min": np.minimum, "max": np.maximum}
_LEVELS: tuple[dict[str, np.ufunc], ...] = (
    {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide},
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"""{_NUMBER}(?:\s*nm\b)?|\w+|"[^"]*"|'[^']*'|\[[^\]]*\]|\*\*|[<>]=|\S""")

Term: TypeAlias = Callable[[np.ndarray], np.ndarray]


@checked
def band_math(
    cube: Cube | Array,
    formula: str,
    *,
    wavelengths: ArrayLike | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Compute an index, or any formula of the bands, at each pixel.

    Parameters
    ----------
    cube : Cube or (..., band) array
        Its black level is removed first. Lazy data gives lazy Dask.
    formula : str
        One of NDVI, GNDVI, NDRE, NDWI, SAVI, OSAVI, EVI, VARI and PRI, or arithmetic with
        ``+ - * / ** < >`` and abs, sqrt, exp, log, log10, min and max. A band is its name
        (``NIR``, ``"Red edge"``), a colour (``red``), a wavelength (``800nm``), or its place
        from 0 (``[3]``).
    wavelengths : (band,) array, optional
        In nm, where the cube does not know them.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) float32 array
        NaN where the result is undefined, or a band that it uses is NaN.

    Examples
    --------
    >>> leaf = l3.Cube([[[0.25, 0.75]]], wavelengths=[660, 800])
    >>> l3.spectral.band_math(leaf, "NDVI").item()
    0.5
    >>> l3.spectral.band_math(leaf, "800nm / red").item()
    3.0
    """
    progress, pixels = as_progress(progress), Pixels(cube)
    if not isinstance(formula, str):
        raise L3Error(f"The formula is {formula!r}. Give text, such as 'NDVI' or '800nm / 670nm'.")
    given = pixels.wavelengths if wavelengths is None else wavelengths
    centres = None if given is None else np.array(given, float).ravel()
    if centres is not None and len(centres) != pixels.bands:
        raise L3Error(f"There are {len(centres)} wavelengths for {pixels.bands} bands. Give all.")
    names, widths = (getattr(cube, fact, None) for fact in ("band_names", "band_widths"))
    find = partial(_find_band, pixels.bands, names or (), centres, widths)
    term = _Parser(formula, find, names or ()).parse()
    return pixels.map(partial(_evaluate, term), None, progress, whole_spectra=False)


class _Parser:
    """Recursive descent, from the loosest operators to single values."""

    def __init__(self, formula: str, find: Callable[[str], int], names: Sequence[str]) -> None:
        self.formula, self.find, self.names = formula, find, names
        self.tokens: list[str] = _TOKEN.findall(formula)[::-1]
        if len(self.tokens) > _MOST_TOKENS or formula.count("(") > _MOST_TOKENS // 6:
            raise L3Error("The formula is too long. Compute it in parts.")

    def parse(self) -> Term:
        term = self.operation()
        if self.tokens:
            raise self.mistake(f"has {self.tokens[-1]!r} where an operator belongs")
        return term

    def operation(self, level: int = 0) -> Term:
        if level == len(_LEVELS):
            return self.signed()
        term = self.operation(level + 1)
        while operator := self.take(*_LEVELS[level]):
            term = partial(_call, _LEVELS[level][operator], (term, self.operation(level + 1)))
        return term

    def signed(self) -> Term:
        if sign := self.take("-", "+"):
            return partial(_call, np.negative if sign == "-" else np.positive, (self.signed(),))
        term = self.value()
        return partial(_call, np.power, (term, self.signed())) if self.take("**", "^") else term

    def value(self) -> Term:
        if not self.tokens:
            raise self.mistake("ends too early")
        token = self.tokens.pop()
        if token == "(":
            return self.arguments(1)[0]
        if re.fullmatch(_NUMBER, token):
            return partial(_constant, float(token))
        if len(token) == 1 and not token.isalpha():
            raise self.mistake(f"has {token!r} where a band or a number belongs")
        if self.take("("):
            if (function := _FUNCTIONS.get(token.lower())) is None:
                raise self.mistake(f"calls {token}, which is none of {', '.join(_FUNCTIONS)}")
            return partial(_call, function, self.arguments(function.nin))
        if token.upper() in PRESETS and token not in self.names:
            return _Parser(PRESETS[token.upper()], self.find, self.names).parse()
        return partial(_band, self.find(token))

    def arguments(self, count: int) -> tuple[Term, ...]:
        terms = []
        for end in [*"," * (count - 1), ")"]:
            terms.append(self.operation())
            if not self.take(end):
                raise self.mistake(f"lacks a {end!r}")
        return tuple(terms)

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def mistake(self, what: str) -> L3Error:
        return L3Error(f"The formula {self.formula!r} {what}. Write it like (NIR - red) / 550nm.")


def _find_band(
    count: int,
    names: Sequence[str],
    centres: np.ndarray | None,
    widths: np.ndarray | None,
    token: str,
) -> int:
    if place := re.fullmatch(r"\[\s*(\d{1,9})\s*\]", token):
        if int(place[1]) >= count:
            raise L3Error(f"There is no band {token}. Count from [0] to [{count - 1}].")
        return int(place[1])
    name = token.strip("\"'[]")
    for same in (str, str.casefold, plain_name):
        hits = [band for band, each in enumerate(names) if same(each) == same(name)]
        if len(hits) > 1:
            raise L3Error(f"Several bands are called {name!r}. Choose one by place: [{hits[0]}].")
        if hits:
            return hits[0]
    # R800 is how the literature writes the reflectance at 800 nm.
    number = re.fullmatch(rf"({_NUMBER})\s*nm|[Rr](\d{{3,4}})", name)
    if not number and plain_name(name) not in _RANGES:
        close = difflib.get_close_matches(name, [*names, *PRESETS], 1)
        cure = f"Did you mean {close[0]!r}?" if close else "Use a name, 800nm, or a place: [0]."
        raise L3Error(f"There is no band or index {name!r}. {cure}")
    if centres is None:
        raise L3Error(f"No band is called {name!r}, and none has a wavelength. Give wavelengths=.")
    if number:
        ideal = float(number[1] or number[2])
        fits = np.abs(centres - ideal) <= np.maximum(_NEAR, 0 if widths is None else widths / 2)
    else:
        low, ideal, high = _RANGES[plain_name(name)]
        fits = (centres >= low) & (centres <= high)
    distances = np.abs(centres - ideal)
    if not fits.any():
        raise L3Error(
            f"No band lies at {name}: the nearest is at {centres[distances.argmin()]:g} nm. "
            "Write the formula with the bands that the image has."
        )
    return int(np.where(fits, distances, np.inf).argmin())


def _evaluate(term: Term, spectra: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = term(spectra).astype(np.float32)
    return np.where(np.isfinite(values), values, np.float32(np.nan))


def _call(function: np.ufunc, terms: tuple[Term, ...], spectra: np.ndarray) -> np.ndarray:
    values = [term(spectra) for term in terms]
    result = function(*values)
    # A comparison would turn a missing value into a plain "no".
    return np.where(np.isnan(sum(values)), np.nan, result) if result.dtype == bool else result


def _constant(value: float, spectra: np.ndarray) -> np.ndarray:
    return np.full(len(spectra), value)


def _band(band: int, spectra: np.ndarray) -> np.ndarray:
    return spectra[:, band]
