"""ENVI spectral libraries: a curve in each line, or in each pixel of a cube one pixel wide."""

from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.companions import envi_header_of, is_envi_header
from napari_l3.io.readers.envi import Header, open_samples
from napari_l3.io.readers.envi_header import split_list
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.units import to_nanometres
from napari_l3.sensor.spectra import Spectra

_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".json", ".xml", ".mat"


def is_envi_library(path: Path) -> bool:
    """Whether `read_spectra` should take `path` for ENVI. A table may share a header's name."""
    suffix = path.suffix.lower()
    if suffix == ".hdr":
        return is_envi_header(path)
    return suffix == ".sli" or (suffix not in _TABLE_SUFFIXES and bool(envi_header_of(path)))


def read_envi_library(path: Path, unit: str | None = None) -> Spectra:
    """The curves in true units, with NaN for ignored values and bad bands."""
    header = Header.of(path)
    lines, samples, bands = map(header.whole, ("lines", "samples", "bands"))
    if not (bands == 1 if header.is_library() else 1 in (lines, samples)):
        raise L3Error(f"{path.name} holds an image, and no spectral library. Open it with read.")
    _, data, axes = open_samples(path, header)
    check_unpacked(path, data.shape, np.dtype(float))
    count = samples if header.is_library() else bands
    stored = np.asarray(data).transpose([axes.index(name) for name in ("y", "x", "band")])
    stored, facts = stored.reshape(-1, count), header.value_facts(count)
    listed = header.numbers("wavelength")
    unit = unit or header.text("wavelength units")
    if listed is None or listed.size != count or (nm := to_nanometres(listed, unit)) is None:
        raise L3Error(
            f"{header.path.name} does not list {count} wavelengths in a known unit. "
            "Correct 'wavelength' there, or give unit=."
        )
    scale, offset = facts["value_scale"], facts["value_offset"]
    values = stored.astype(float) * (1 if scale is None else scale)
    values = (values + (0 if offset is None else offset)) / (facts["reflectance_scale"] or 1)
    if facts["no_data"] is not None:
        with np.errstate(over="ignore"):
            values[stored == facts["no_data"]] = np.nan
    values[:, list(facts["bad_bands"] or ())] = np.nan
    names = split_list(header.entries.get("spectra names", ""))
    return Spectra(nm, values, tuple(names) if len(names) == len(values) and any(names) else ())
