"""ENVI: a text header beside bare samples."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from napari_l3.core.atomic import atomic_file, check_unchanged, stamp
from napari_l3.io.readers.envi_header import DATA_TYPES
from napari_l3.io.readers.envi_map import map_entries
from napari_l3.io.record import RECORD_KEY, SOFTWARE
from napari_l3.io.writers.job import Job, exact_text, number_text, printable
from napari_l3.io.writers.stores import check_space, copy_image, put_flat
from napari_l3.tiling.computed import Index, Region

_ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_CODES = {np.dtype(name): code for code, name in DATA_TYPES.items()}
_LISTS = {
    "wavelength": "wavelengths",
    "fwhm": "band_widths",
    "data gain values": "value_scale",
    "data offset values": "value_offset",
}
_NUMBERS = {"data ignore value": "no_data", "reflectance scale factor": "reflectance_scale"}
_LIST_SYNTAX = str.maketrans("{},", "();")
"""A header has no way to escape these. The record has the true names."""


def file_pair(target: Path) -> tuple[Path, Path]:
    """The header and the data file, of which `target` names one."""
    if target.suffix.lower() != ".hdr":
        return target.with_suffix(".hdr"), target
    named = Path(target.stem).suffix.lower()[1:] in ("img", "dat", "raw", *_ORDERS)
    return target, target.with_suffix("" if named else ".img")


def write(job: Job) -> None:
    job.require_one_plane("ENVI")
    check_space(job)
    header, data = file_pair(job.target)
    interleave = suffix if (suffix := data.suffix.lower()[1:]) in _ORDERS else "bsq"
    order = _ORDERS[interleave]
    shape = [(*job.image.plane, job.bands)[axis] for axis in order]
    with pair_of_files(header, data, _header(job, interleave), overwrite=job.overwrite) as path:
        with path.open("wb") as stream:
            stream.truncate(math.prod(shape) * job.image.dtype.itemsize)

        def put(index: Index, region: Region, block: np.ndarray) -> None:
            corner = [(region[0].start, region[1].start, 0)[axis] for axis in order]
            put_flat(path, 0, shape, corner, np.atleast_3d(block).transpose(order))

        copy_image(job, put)


@contextmanager
def pair_of_files(header: Path, data: Path, text: str, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path for the samples, which then appear with the header `text`."""
    before = {path: stamp(path) if overwrite else None for path in (header, data)}
    # The old header goes first and the new one comes last, so that no wrong pair ever exists.
    with (
        atomic_file(header, overwrite=overwrite) as header_path,
        atomic_file(data, overwrite=overwrite) as path,
    ):
        header_path.write_text(text, encoding="utf-8")
        yield path
        for name, earlier in before.items():
            check_unchanged(name, earlier)
        header.unlink(missing_ok=True)


def list_item(name: str) -> str:
    return printable(name).translate(_LIST_SYNTAX)


def header_text(entries: Mapping[str, object]) -> str:
    lines = (
        f"{key} = {{{', '.join(value)}}}" if isinstance(value, list) else f"{key} = {value}"
        for key, value in entries.items()
    )
    return "\n".join(["ENVI", *lines, ""])


def _header(job: Job, interleave: str) -> str:
    entries: dict[str, object] = {
        "description": [f"Written by {SOFTWARE}"],
        "samples": job.image.plane[1],
        "lines": job.image.plane[0],
        "bands": job.bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": _CODES[job.image.dtype],
        "interleave": interleave,
        "byte order": 0,
    }
    if job.band_names:
        entries["band names"] = list(map(list_item, job.band_names))
    if job.wavelengths or job.by_band("band_widths"):
        entries["wavelength units"] = "Nanometers"
    for key, name in _LISTS.items():
        if values := job.by_band(name):
            entries[key] = list(map(number_text, values))
    if job.good_bands:
        entries["bbl"] = list(map(str, job.good_bands))
    for key, name in _NUMBERS.items():
        if (value := getattr(job.frame, name)) is not None:
            entries[key] = exact_text(value)
    entries |= {key: [text] for key, text in map_entries(job.frame).items()}
    if job.frame.pixel_size:
        metres = (f"{size * 1e-6:.12g}" for size in job.frame.pixel_size[::-1])
        entries["pixel size"] = [*metres, "units=Meters"]
    if job.is_rgb:
        entries["default bands"] = ["1", "2", "3"]
    entries[RECORD_KEY] = quote(job.record_text, safe=' ":[]/()')
    return header_text(entries)
