"""The sensor file: a few lines of TOML for people to edit. docs/sensor-design.md describes it."""

import json
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.atomic import PathLike, atomic_file, check_kind
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.read import existing_path, read
from napari_l3.io.read_spectra import read_spectra
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.text import peek_text, read_text
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa
from napari_l3.simulation.sensor import Sensor

_FORMAT = StoredFormat("napari-l3 sensor", 1)
_UNITS = {
    "pixel_width": "micrometres",
    "dark_voltage": "volts a second",
    "read_noise": "volts",
    "dsnu": "volts",
    "prnu": "a ratio",
    "conversion_gain": "volts an electron",
    "voltage_swing": "volts",
    "exposure": "seconds",
    "black_level": "electrons, or digital numbers if bits is given",
}


def read_sensor(path: PathLike) -> Sensor:
    """Open a sensor file.

    Parameters
    ----------
    path : str or Path
        A TOML file, as `write_sensor` writes it. Files that it names lie relative to it.

    Returns
    -------
    simulation.Sensor
        What the file leaves out has its default.

    Examples
    --------
    >>> l3.write_sensor("camera.toml", l3.simulation.Sensor("rgbw", f_number=2))
    >>> l3.read_sensor("camera.toml")
    <Sensor RG/WB, 2.2 um, f/2>
    """
    source = existing_path(path)
    try:
        given = tomllib.loads(read_text(source))
    except tomllib.TOMLDecodeError as error:
        raise L3Error(f"{source} is not valid TOML: {error}. Correct that line.") from error
    try:
        _FORMAT.check(given, source)
    except ValueError as error:
        raise L3Error(
            f"{source} must start with {' and '.join(_entries(_FORMAT.mark()))}."
        ) from error
    del given["format"], given["version"]
    known = [field.name for field in fields(Sensor)] + ["peak_efficiency"]
    if unknown := [key for key in given if key not in known]:
        raise L3Error(f"{source} has the unknown key {unknown[0]!r}. Use: {', '.join(known)}.")
    with naming_damage(source):
        try:
            return _build(given, source.parent)
        except L3Error as error:
            raise L3Error(f"In {source}: {error}") from error


@checked
def write_sensor(path: PathLike, sensor: Sensor, *, overwrite: bool = False) -> None:
    """Save a sensor as one self-contained TOML file, with every setting and its unit.

    Parameters
    ----------
    path : str or Path
        The file to write.
    sensor : simulation.Sensor
        The sensor to save.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> l3.write_sensor("sensor.toml", l3.simulation.Sensor(bits=12))
    >>> l3.read_sensor("sensor.toml").bits
    12
    """
    if not isinstance(sensor, Sensor):
        raise L3Error(f"Cannot write a {type(sensor).__name__}. Give the path, then a Sensor.")
    if overwrite:
        check_kind(path, "sensor file", lambda old: _FORMAT.name in peek_text(old))
    cfa, curves = sensor.cfa, sensor.sensitivities
    lines = [*_entries(_FORMAT.mark()), ""]
    for name in (field.name for field in fields(Sensor) if field.name != "sensitivities"):
        if name == "cfa":
            lines.append(f"cfa = {_spell_cfa(cfa)}")
        elif (value := getattr(sensor, name)) is not None:
            lines.append(f"{name} = {_spell(value)}" + f"  # {_UNITS.get(name)}" * (name in _UNITS))
    if curves is not None:
        table = {"wavelengths": curves.wavelengths}
        table |= zip(curves.names, curves.at(curves.wavelengths), strict=True)
        lines += ["", "[sensitivities]  # nm, and electrons a photon"]
        lines += [f"{_spell(name)} = {_spell(values)}" for name, values in table.items()]
    with atomic_file(path, overwrite=overwrite) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _build(given: dict[str, Any], folder: Path) -> Sensor:
    """Files that the sensor names lie relative to `folder`."""
    if isinstance(given.get("cfa"), dict):
        given["cfa"] = restore_cfa(given["cfa"])
    if isinstance(given.get("psf"), str):
        given["psf"] = _read_psf(folder / given["psf"])
    curves, peak = given.get("sensitivities"), given.pop("peak_efficiency", None)
    if isinstance(curves, str):
        curves = read_spectra(folder / curves)
    elif isinstance(curves, dict):
        curves = Spectra(curves.pop("wavelengths"), np.array(list(curves.values())), tuple(curves))
    if peak is not None:
        if not isinstance(curves, Spectra) or not isinstance(peak, int | float) or peak <= 0:
            raise L3Error("peak_efficiency scales the sensitivities. Give both, and it above 0.")
        curves = Spectra(
            curves.wavelengths, curves.values / np.nanmax(curves.values) * peak, curves.names
        )
    given["sensitivities"] = curves
    return Sensor(**given)


def _read_psf(path: Path) -> np.ndarray:
    image = np.asarray(read(path))
    return np.moveaxis(image, -1, 0).squeeze() if image.ndim == 3 else image


def _spell(value: Any) -> str:
    """JSON's numbers, text and lists are also TOML's."""
    return json.dumps(np.asarray(value).tolist(), ensure_ascii=False)


def _spell_cfa(cfa: CFA) -> str:
    stored = store_cfa(cfa, as_text=True)
    return _spell(stored) if isinstance(stored, str) else f"{{ {', '.join(_entries(stored))} }}"


def _entries(table: dict[str, Any]) -> list[str]:
    return [f"{name} = {_spell(value)}" for name, value in table.items()]
