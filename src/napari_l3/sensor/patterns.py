"""Named and typed CFA patterns, as grids of band names."""

import re

from napari_l3.core.errors import L3Error
from napari_l3.sensor.pixel_formats import parse_pixel_format

MAX_PERIOD = 32
"""Filters are learned for each site of a period, so their number grows with its square."""

NAMED = {
    "bayer": "RG/GB",
    "xtrans": "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG",
    "quad-bayer": "RRGG/RRGG/GGBB/GGBB",
    "rgbw": "RG/WB",
    "rgb-ir": "R G/IR B",
    "rgb-ir-4x4": "B G R G/G IR G IR/R G B G/G IR G IR",
    "cmyg": "CM/YG",
    "six-band": "R G B/C M Y",
    "polar": "90 45/135 0",
    "polar-rgb": "R90 R45 G90 G45/R135 R0 G135 G0/G90 G45 B90 B45/G135 G0 B135 B0",
    "mono": "W",
}
_ALIASES = {
    "monochrome": "mono",
    "rgbir2x2": "rgbir",
    "polarmono": "polar",
    "polarcolour": "polarrgb",
    "polarcolor": "polarrgb",
    "colourpolar": "polarrgb",
    "colorpolar": "polarrgb",
    "6band": "sixband",
}
# Few enough that a misspelt name is refused and not taken for a pattern.
_FILTER_LETTERS = set("RGBWCMYEINP")


def parse_grid(text: str) -> list[list[str]]:
    """The rows of band names that `text` stands for."""
    if pixel_format := parse_pixel_format(text):
        text = pixel_format.cfa
    key = re.sub(r"[-_ ]", "", text.strip().lower())
    named = {name.replace("-", ""): rows for name, rows in NAMED.items()}
    if rows := named.get(_ALIASES.get(key, key)):
        return _typed_grid(rows)
    if size := re.fullmatch(r"(\d{1,6})[x\u00d7](\d{1,6})", key):
        height, width = int(size[1]), int(size[2])
        check_period(height, width)
        return [[str(y * width + x) for x in range(width)] for y in range(height)]
    if re.search(r"[/;\n,]", text.strip()):
        return _typed_grid(text)
    side = round(len(key) ** 0.5)
    if key and side * side == len(key) and set(key.upper()) <= _FILTER_LETTERS:
        return [list(key.upper()[y * side : (y + 1) * side]) for y in range(side)]
    raise L3Error(
        f"Unknown CFA {text!r}. Give a Bayer phase such as 'RGGB', a size such as '4x4', "
        f"rows such as 'RG/WB', a pixel format such as 'BayerRG8', or one of: {', '.join(NAMED)}."
    )


def check_period(height: int, width: int) -> None:
    """Raise unless a pattern of this size is usable."""
    if not (1 <= height <= MAX_PERIOD and 1 <= width <= MAX_PERIOD):
        raise L3Error(
            f"A CFA of {height}x{width} is not possible: each side must be 1 to {MAX_PERIOD}. "
            "Give one period of the pattern."
        )


def _typed_grid(text: str) -> list[list[str]]:
    lines = [line.strip() for line in re.split(r"[/;\n]", text.strip())]
    if any(re.search(r"[,\s]", line) for line in lines):
        rows = [re.findall(r"[^,\s]+", line) for line in lines]
    else:
        rows = [list(line) for line in lines]
    if len({len(row) for row in rows}) > 1 or not rows[0]:
        raise L3Error(
            f"The rows of the CFA {text!r} hold {', '.join(str(len(row)) for row in rows)} "
            "filters. Give each row the same number, and put spaces between longer names."
        )
    return [[name.upper() if len(name) == 1 else name for name in row] for row in rows]
