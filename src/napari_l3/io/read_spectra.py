"""Opening curves over wavelength: sensitivities, reflectances or illuminants."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.io.read import existing_path
from napari_l3.io.readers.envi_library import is_envi_library, read_envi_library
from napari_l3.io.readers.errors import HintNeeded, naming_damage
from napari_l3.io.readers.limits import MAX_TABLE_BYTES
from napari_l3.io.readers.table_cells import sheet_rows, text_rows
from napari_l3.io.readers.table_layouts import find_all_curves
from napari_l3.io.readers.text import peek_text, read_text
from napari_l3.io.readers.units import is_spectral_unit, to_nanometres
from napari_l3.io.readers.variables import wavelength_names
from napari_l3.sensor.spectra import Spectra

_NAME_VARIABLES = "filternames", "names", "labels"


def read_spectra(
    path: PathLike,
    *,
    unit: str | None = None,
    curves_in: str | None = None,
    variable: str | None = None,
) -> Spectra:
    """Open CSV, TSV, text, xlsx, ISET ``.mat``, rawtoaces JSON or an imec calibration XML.

    Parameters
    ----------
    path : path
    unit : str, optional
        The wavelengths' unit, such as ``"um"``, where the file neither states nor implies it.
    curves_in : "columns" or "rows", optional
        How a table lies, where it could be either.
    variable : str, optional
        The sheet, array or set of curves, where the file holds several.

    Returns
    -------
    Spectra
        With wavelengths in nm, ascending, and NaN where a value is missing.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "qe.csv").write_text("nm;R;G\\n600;0,5;0,2\\n500;0,1;0,6")
    ...     read_spectra(f"{folder}/qe.csv").values.tolist()
    [[0.1, 0.5], [0.6, 0.2]]
    """
    source = existing_path(path)
    if curves_in is not None:
        check_choice("curves_in", curves_in, ("columns", "rows"))
    if unit is not None and not (isinstance(unit, str) and is_spectral_unit(unit)):
        raise L3Error(f"Unknown unit {unit!r}. Give one such as 'nm', 'um', 'angstrom' or 'cm-1'.")
    with naming_damage(source):
        with source.open("rb") as stream:
            signature, start = stream.read(10), peek_text(source)
        if not signature:
            raise L3Error(f"{source.name} is empty. Check that it was written and copied whole.")
        if is_envi_library(source):
            return read_envi_library(source, unit)
        if signature in (b"MATLAB 5.0", b"MATLAB 7.3") or source.suffix.lower() == ".mat":
            return _from_matlab(source, unit, curves_in, variable)
        if signature.startswith(b"PK\x03\x04"):
            return _from_workbook(source, unit, curves_in, variable)
        if start.startswith("{") or source.suffix.lower() == ".json":
            return _from_rawtoaces(source, unit, variable)
        if variable is not None:
            raise L3Error(f"{source.name} holds one set of curves. Leave variable= out.")
        if start.startswith(("<?xml", "<sensor_calibration", "<!")):
            from napari_l3.io.read_calibration import read_calibration

            return read_calibration(source).spectra
        return find_all_curves(text_rows(source), source.name, unit, curves_in)


def _choose(path: Path, names: list[str], variable: str | None) -> str:
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    found = "several sets of curves" if variable is None else f"no curves called {variable!r}"
    raise HintNeeded(
        f"{path.name} holds {found}. Choose with variable=.", [{"variable": n} for n in names]
    )


def _spectra(path: Path, grid: Any, unit: str | None, values: Any, names: Any) -> Spectra:
    if (wavelengths := to_nanometres(grid, unit)) is None:
        raise L3Error(f"The wavelengths in {path.name} are not nm or micrometres. Give unit=.")
    if np.isinf(values).any():
        raise L3Error(f"{path.name} holds infinite values. Replace them with numbers or NaN.")
    return Spectra(wavelengths, values, tuple(names) if len(names) == len(values) else ())


def _from_workbook(
    path: Path, unit: str | None, curves_in: str | None, variable: str | None
) -> Spectra:
    sheets = sheet_rows(path)
    if variable is not None:
        sheets = {variable: sheets[_choose(path, list(sheets), variable)]}
    found, problems = {}, []
    for title, rows in sheets.items():
        try:
            found[title] = find_all_curves(rows, f"sheet {title!r} of {path.name}", unit, curves_in)
        except L3Error as error:
            problems.append((len(rows), title, error))
    # A sheet of notes is short; a long one that fails may be the one meant.
    size, _, problem = max(problems, default=(0, "", None))
    if problem and all(size >= len(sheets[title]) for title in found):
        raise problem
    return found[_choose(path, list(found), variable)]


def _from_matlab(
    path: Path, unit: str | None, curves_in: str | None, variable: str | None
) -> Spectra:
    from napari_l3.io.readers.matlab import is_numeric, load_variables

    variables = load_variables(path)
    shapes = {name: value.shape for name, value in variables.items() if is_numeric(value)}
    grids = wavelength_names(shapes, tuple(n for shape in shapes.values() for n in shape))
    count = variables[grids[0]].size if grids else None
    tables = [
        n for n, shape in shapes.items() if n not in grids and count in shape and len(shape) == 2
    ]
    if not tables:
        raise L3Error(
            f"{path.name} holds {', '.join(variables) or 'nothing'}. For spectra it needs a vector "
            "'wavelength' and a matrix 'data' with one row for each."
        )
    table = variables[_choose(path, tables, variable or ("data" if "data" in tables else None))]
    in_rows = table.shape[0] != count or (curves_in == "rows" and table.shape[1] == count)
    listed = next((v for n, v in variables.items() if n.lower() in _NAME_VARIABLES), ())
    names = ["".join(map(str, np.ravel(name))).strip() for name in np.ravel(listed)]
    return _spectra(path, variables[grids[0]], unit, table if in_rows else table.T, names)


def _from_rawtoaces(path: Path, unit: str | None, variable: str | None) -> Spectra:
    document = json.loads(read_text(path, MAX_TABLE_BYTES))
    if "spectral_data" not in document:
        raise L3Error(f"{path.name} has no 'spectral_data'. Give a rawtoaces file, or a CSV.")
    index, sets = document["spectral_data"].get("index", {}), document["spectral_data"]["data"]
    name = _choose(path, list(sets), variable or ("main" if "main" in sets else None))
    names, rows = index.get(name, ()), [np.ravel(row) for row in sets[name].values()]
    for wavelength, row in zip(sets[name], rows, strict=True):
        if len(row) != (expected := len(names) or len(rows[0])):
            raise ValueError(f"it has {len(row)} values at {wavelength}, for {expected} curves")
    return _spectra(path, list(map(float, sets[name])), unit, np.array(rows, float).T, names)
