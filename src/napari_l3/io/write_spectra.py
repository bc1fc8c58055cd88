"""Saving curves as a CSV table or as an ENVI spectral library."""

import csv
from pathlib import Path

import numpy as np

from napari_l3.core.atomic import PathLike, as_path, atomic_file, check_kind, check_target
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.companions import is_envi_header
from napari_l3.io.readers.envi import Header
from napari_l3.io.writers.envi import header_text, list_item, pair_of_files
from napari_l3.io.writers.job import number_text
from napari_l3.io.writers.lock import only_export_to
from napari_l3.sensor.spectra import Spectra


def write_spectra(path: PathLike, spectra: Spectra, *, overwrite: bool = False) -> None:
    """Save `spectra` so that `read_spectra` opens them. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        It ends in ``.csv`` for a column a curve, or in ``.sli`` or ``.hdr`` for ENVI's pair of
        files. ENVI's names have ``;`` for a comma, and round brackets for braces.
    spectra : Spectra
    overwrite : bool
        Whether an existing file of that kind may be replaced.

    Examples
    --------
    >>> write_spectra("leaf.sli", l3.Spectra([550, 800], [0.1, 0.5], ["leaf"]))
    >>> l3.read_spectra("leaf.sli").values.tolist()
    [[0.1, 0.5]]
    """
    target = as_path(path)
    if not isinstance(spectra, Spectra):
        raise L3Error(f"Cannot write a {type(spectra).__name__}. Give the path, then Spectra.")
    if target.suffix.lower() not in (".csv", ".sli", ".hdr"):
        raise L3Error(f"The name {target.name!r} asks for no known format. End it in .csv or .sli.")
    check_target(target, overwrite=overwrite)
    (_write_table if target.suffix.lower() == ".csv" else _write_library)(
        target, spectra, overwrite
    )


def _write_table(target: Path, spectra: Spectra, overwrite: bool) -> None:
    rows = np.vstack([spectra.wavelengths, spectra.values]).T.tolist()
    with (
        atomic_file(target, overwrite=overwrite) as path,
        path.open("w", encoding="utf-8", newline="") as stream,
    ):
        csv.writer(stream).writerows([["wavelength (nm)", *spectra.names], *rows])


def _write_library(target: Path, spectra: Spectra, overwrite: bool) -> None:
    header = target if target.suffix.lower() == ".hdr" else target.with_suffix(".hdr")
    data = (
        header.with_name(f"{header.stem.removesuffix('.sli')}.sli") if header == target else target
    )
    check_kind(
        header, "spectral library", lambda old: is_envi_header(old) and Header(old).is_library()
    )
    entries = {
        "samples": len(spectra.wavelengths),
        "lines": len(spectra.names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Nanometers",
        "wavelength": list(map(number_text, spectra.wavelengths)),
        "spectra names": list(map(list_item, spectra.names)),
    }
    text = header_text(entries)
    with only_export_to(header), pair_of_files(header, data, text, overwrite=overwrite) as path:
        spectra.values.astype("<f8").tofile(path)
