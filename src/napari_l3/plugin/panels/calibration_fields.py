"""The fields for a camera's profile, calibration and references."""

from typing import Any

from magicgui.widgets import Widget
from napari.layers import Shapes

from napari_l3.core.errors import L3Error
from napari_l3.plugin.marks import marked_box
from napari_l3.plugin.panels.fields import LayerChoice, PathText, TextChoice, number, text
from napari_l3.plugin.panels.profile_choice import ProfileChoice
from napari_l3.plugin.run_recorder import Script, read_hints
from napari_l3.processing.camera_setup import white_from_settings

_FOLDER = "For several frames, type the path of their folder."
CAMERA_FILES = {
    "profile": ("Profile", "A camera profile: its file, or its name.", "*.l3profile"),
    "calibration": (
        "Calibration",
        "An imec XML, or a table of the bands' curves. It counts for the output Calibrated.",
        "",
    ),
    "dark": ("Dark file", f"Taken without light. {_FOLDER}", ""),
    "flat": ("Flat file", f"Taken in even light. The units stay. {_FOLDER}", ""),
    "white_reference": ("White file", f"A white tile, for reflectance. {_FOLDER}", ""),
}
"""Each option's label, tooltip and file filter."""


def camera_files(*names: str) -> dict[str, PathText]:
    """A field with a browse button for each of the options `names`."""
    fields = {name: CAMERA_FILES[name] for name in names}
    return {
        name: (ProfileChoice if name == "profile" else PathText)(
            label, "none", tooltip, kinds=kinds
        )
        for name, (label, tooltip, kinds) in fields.items()
    }


class CalibrationFields:
    """The Apply panel's `widgets` for the options of `reconstruct` that calibrate a frame."""

    def __init__(self, viewer: Any) -> None:
        self.files = camera_files(*CAMERA_FILES)
        self.correction = TextChoice(
            "Correction",
            ["estimated", "none"],
            "A matrix's name, estimated, the centres to estimate (470:10:600), or none.",
            hint="the calibration's own",
        )
        self.region = LayerChoice(
            viewer, "White region", "A shape on the white tile.", kinds=Shapes, optional="none"
        )
        self.reflectance = text(
            "Tile", "1", "Its reflectance: 0.95, one a band, or a table's path."
        )
        self.exposure = text(
            "White exposure", "by the files", "Its exposure and gain, as a multiple of the scene's."
        )
        profile, calibration, *references = self.files.values()
        self.widgets: list[Widget] = [profile, calibration, self.correction, *references]
        self.white_widgets = self.region, self.reflectance, self.exposure

    def values(self, layer: Any, layers: dict[str, Any], *, files: bool) -> dict[str, Any]:
        """What is filled in, for the frame in `layer`. `layers` are references chosen as layers.

        The `widgets` count only with `files`.
        """
        fields = self.files | {"correction": self.correction} if files else {}
        typed = {name: field.value for name, field in fields.items() if field.value}
        for name in typed.keys() & layers.keys():
            raise L3Error(f"There is both a layer and a {self.files[name].label}. Clear one.")
        values = typed | layers
        values["white_region"] = self.region.value and marked_box(layer, self.region.value)
        values["white_reflectance"] = self.reflectance.value.strip() or None
        values["white_exposure"] = number(self.exposure)
        return {name: each for name, each in values.items() if each is not None}


def calibration_options(script: Script, layer: Any, values: dict[str, Any]) -> dict[str, Any]:
    """`values` as options of `reconstruct`, with the lines that make them written down."""
    values, hints = dict(values), read_hints(layer)
    for name in ("dark", "flat", "white_reference"):
        if name in values and not isinstance(values[name], str):
            values[name] = script.frame(name, values[name])
        elif name in values and "width" in hints:
            # A headerless reference opens only as its frame did.
            layout = {key: each for key, each in hints.items() if key not in CAMERA_FILES}
            values[name] = script.call(name, "l3.read", values[name], **layout)
    details = [name for name in values if name.startswith("white_") and name != "white_reference"]
    if details:
        white = white_from_settings(values)
        stated = {name[len("white_") :]: getattr(white, name[len("white_") :]) for name in details}
        values["white_reference"] = script.note(
            "white_reference", white, "l3.WhiteReference", white.frame, **stated
        )
    return {name: each for name, each in values.items() if name not in details}
