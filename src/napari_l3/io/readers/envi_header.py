"""The text of an ENVI header, or of its ESRI relative, as lower-case keys and their text."""

import re
from pathlib import Path

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.companions import is_envi_header
from napari_l3.io.readers.errors import damaged
from napari_l3.io.readers.text import read_text

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_ESRI_KEYS = {
    "ncols": "samples",
    "nrows": "lines",
    "nbands": "bands",
    "layout": "interleave",
    "skipbytes": "header offset",
}


def read_header(path: Path) -> dict[str, str]:
    """The entries of the header at `path`. Lists lose their outer braces."""
    text = read_text(path)
    if not is_envi_header(path):
        raise L3Error(f"{path.name} is no ENVI header: it does not start with ENVI.")
    if re.search(r"^[ \t]*nrows[ \t]+\d", text, re.I | re.M):
        return _parse_esri(text, path)
    entries: dict[str, str] = {}
    lines = (line.strip() for line in text.split("\n"))
    key = ""
    for line in lines:
        if line.startswith("{") and entries.get(key) == "":
            value = line
        elif "=" in line and not line.startswith(";"):
            name, _, value = map(str.strip, line.partition("="))
            key = " ".join(name.lower().split())
        else:
            continue
        if value.startswith("{"):
            parts, depth = [value], value.count("{") - value.count("}")
            while depth > 0:
                if (more := next(lines, None)) is None:
                    raise damaged(path, f"the braces of {key!r} never close")
                if not more.startswith(";"):
                    parts.append(more)
                    depth += more.count("{") - more.count("}")
            value = "\n".join(parts)[1:].rpartition("}")[0]
        entries[key] = value.strip()
    return entries


def split_list(text: str) -> list[str]:
    """The items of a list, which may have a comma after the last."""
    return [item.strip() for item in text.removesuffix(",").split(",")]


def _parse_esri(text: str, path: Path) -> dict[str, str]:
    rows = [line.split() for line in text.lower().split("\n") if line.strip()]
    given = {row[0]: row[1] for row in rows if len(row) > 1}
    entries = {"bands": "1", "interleave": "bil"}
    entries |= {_ESRI_KEYS.get(key, key): value for key, value in given.items()}
    kind = {"signedint": "i", "float": "f"}.get(given.get("pixeltype", ""), "u")
    size, rest = divmod(int(given.get("nbits", 8)), 8)
    codes = [code for code, name in DATA_TYPES.items() if name == f"{kind}{size}"]
    row = int(entries["samples"]) * size
    dense = {"bandrowbytes": row, "bandgapbytes": 0}
    if entries["interleave"] != "bsq":
        dense["totalrowbytes"] = row * int(entries["bands"])
    if rest or not codes or any(int(given.get(key, n)) != n for key, n in dense.items()):
        raise L3Error(f"{path.name} describes padded rows or an unusual type. Convert it to ENVI.")
    entries["data type"] = str(codes[0])
    entries["byte order"] = str(int(given.get("byteorder", "i").startswith("m")))
    if ["wavelengths"] in rows and ["wavelengths_end"] in rows:
        listed = rows[rows.index(["wavelengths"]) + 1 : rows.index(["wavelengths_end"])]
        entries["wavelength"] = ",".join(row[0] for row in listed)
    return entries
