"""Fields that describe a simulated camera and its light."""

from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.plugin.panels.cfa_field import CFA_NAMES
from napari_l3.plugin.panels.fields import TextChoice, number, text
from napari_l3.plugin.run_recorder import Script
from napari_l3.simulation.sensor import Sensor


def sensor_choice(label: str, value: str = "") -> TextChoice:
    tooltip = "A CFA, such as RGGB or RG/WB, or the path of a .toml sensor file."
    return TextChoice(label, CFA_NAMES, tooltip, value, "none")


def light_choice(label: str, value: str, tooltip: str) -> TextChoice:
    kinds = "A CIE name, a blackbody's temperature such as 3200K, or the path of a spectrum."
    return TextChoice(label, ["D65", "A", "FL11", "LED-B3", "2600K"], f"{tooltip} {kinds}", value)


def read_light(script: Script, name: str, typed: str) -> Any:
    """An illuminant argument."""
    return script.call(name, "l3.read_spectra", typed) if Path(typed).is_file() else typed


class Optics:
    """The `widgets` for what is most often changed in a `Sensor`."""

    def __init__(self) -> None:
        self._fields = {
            name: text(label, f"{getattr(Sensor, name):.3g}", tooltip)
            for name, label, tooltip in (
                ("pixel_width", "Pixel width", "In micrometres."),
                ("f_number", "f-number", "Sets how much light arrives, and the diffraction."),
                ("exposure", "Exposure", "In seconds."),
            )
        }
        self.widgets = tuple(self._fields.values())

    @property
    def value(self) -> dict[str, float]:
        typed = {name: number(field) for name, field in self._fields.items()}
        return {name: value for name, value in typed.items() if value is not None}


def make_sensor(script: Script, name: str, typed: str, optics: dict[str, float]) -> Sensor:
    """The sensor of a `sensor_choice`, with the `Optics` that were typed."""
    if not typed:
        raise L3Error("There is no sensor. Choose a CFA, such as RGGB.")
    if not typed.lower().endswith(".toml"):
        return script.call(name, "l3.simulation.Sensor", typed, **optics)
    sensor = script.call(name, "l3.read_sensor", typed)
    return script.call(name, "replace", sensor, **optics) if optics else sensor
