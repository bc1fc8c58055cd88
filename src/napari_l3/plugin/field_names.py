"""The library's messages name arguments and flags. In a window they name the fields instead."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from napari_l3.core.errors import L3Error

OPEN_LABELS = {
    "width": "Width",
    "height": "Height",
    "dtype": "Type",
    "packing": "Packing",
    "variable": "Variable",
    "cfa": "CFA",
    "byte_order": "Byte order",
    "offset": "Offset",
    "stride": "Row stride",
    "frames": "Frames",
    "interleave": "Interleave",
    "band_axis": "Band axis",
    "black_level": "Black level",
    "white_level": "White level",
    "wavelengths": "Wavelengths",
    "band_names": "Band names",
    "band_widths": "Band widths",
    "bad_bands": "Bad bands",
    "pixel_size": "Pixel size",
    "pixel_aspect": "Pixel aspect",
    "linear": "Linear",
    "white_balance": "White balance",
    "color_matrix": "Colour matrix",
    "orientation": "Orientation",
    "axes": "Axes",
    "sensor_offset": "Sensor offset",
    "binning": "Binning",
    "exposure": "Exposure",
    "no_data": "No data",
    "valid_range": "Valid range",
    "value_scale": "Value scale",
    "value_offset": "Value offset",
    "reflectance_scale": "Reflectance scale",
    "crs": "Map system",
    "format": "Format",
    "profile": "Profile",
    "calibration": "Calibration",
    "dark": "Dark file",
    "flat": "Flat file",
    "white_reference": "White file",
}
"""The label of each hint in the Open panel."""

_OF_A_LAYER = "cfa", "wavelengths", "band_names", "black_level", "white_level", "band_axis"
_HOMES = {
    "Bands": {name: OPEN_LABELS[name] for name in _OF_A_LAYER},
    "Open": OPEN_LABELS,
    "Apply": {
        "correction": "Correction",
        "mixing": "Mixing",
        "noise": "Noise",
        "quality": "Quality",
        "repair": "Repair dead and hot pixels",
    },
    "Classify": {"background": "Empty scene"},
    "Views": {
        "positions": "Positions",
        "disparity_range": "Disparities",
        "focal_length": "Focal length",
    },
    "": {"method": "Method", "exposures": "Exposures", "sensitivities": "Sensitivities"},
}
"""The first panel that has each field. Those of no one panel come up only where they are."""
_LABELS = {name: label for labels in _HOMES.values() for name, label in labels.items()}

PHRASES = {
    ", or pass overwrite=True (--overwrite) to start afresh": ", or choose another name",
    ", or pass overwrite=True (--overwrite)": "",
    "Make it with save_profile.": "Make it with 'Save profile…' in the Open panel.",
    "open it with read_spectra": "choose it as a table in the Spectra panel",
    "a curve from read_spectra": "the path of a spectrum",
    "white_reference=WhiteReference(capture, region=..., reflectance=...)": (
        "white_reference=, with 'White region' and 'Tile'"
    ),
    "Give noise=NoiseModel(...).": "Set noise= to 'As given', and type it.",
    "pass exposures=None": "leave exposures= empty",
    "Give read cfa=": "Give cfa=",
    "Correct the whole frame with l3.correct, and crop the result.": "Open the whole frame.",
    "Pass it through l3.correct first.": "Work on its bands from the Apply panel.",
    "make a picture with render (--output srgb)": "make a picture in the Apply panel",
    "Reconstruct its raw mosaic with errors=True (--errors).": "Work on its raw mosaic.",
    ", or leave the errors out: cube.with_data(cube.data) has none": "",
    "read it with lazy=True and slice": "read it lazily and slice",
    "give rectify=False": "untick 'Check and rectify' under Advanced",
    "Give positions= to confirm": "Set 'Cameras' to confirm",
    "Give positions= if they do not.": "Set 'Cameras' if they do not.",
    "Give unit=.": "Convert them to nm.",
    ", or give unit=.": ", and give them in nm.",
    "leave out bands that are too dark; or raise max_shift": "or leave out bands that are too dark",
    "Use method='regularized', or fewer frames.": "Use fewer frames.",
    ", as Cube(data, wavelengths=...)": "",
    "use flatten_page for a curved page": "choose 'Flatten a curved page'",
    "flatten_rectangle needs only one": "'Flatten a rectangle' needs only one",
    "give center for a cropped image": "use an uncropped image",
    "without refine": "without 'Snap corners to edges'",
    "first, as with l3.reconstruct(frame, cfa).": "in the Apply panel first.",
    "first, as with l3.reconstruct(frame).": "in the Apply panel first.",
}
"""Cures that a window offers in another way, or not at all."""

_FLAGS = re.compile(r" \(--[a-z-]+(?: \w+)?(?:, --[a-z-]+)*\)")
_VALUE = r"""'[^']*'|"[^"]*"|\([^()]*\)|\[[^\]]*\]|-?\d+\.\d+|[\w-]+"""
# What is part of a path or of quoted text, as in "run/width=5.raw", is the user's own.
_BEFORE, _AFTER = r"""(?<![^\s(])""", r"(?=[.,;:?)]*(?:\s|$))"
_OPTION = re.compile(rf"{_BEFORE}([a-z_]+)=({_VALUE})?{_AFTER}")
# Without an article, as in "white_reference has one band", it may be the name of a layer.
_BARE = re.compile(rf"(?:(?<=[Tt]he )|(?<=its )|(?<=own )|(?<=and ))([a-z]+_[a-z_]+){_AFTER}")


def name_fields(message: str, fields: Mapping[str, Mapping[str, str]] | None = None) -> str:
    """`message` for a panel with `fields`: for each label, what its list calls each value.

    A field that the panel lacks is followed by the name of the panel that has it.
    """
    here, named = fields or {}, dict[str, str]()

    def field(found: re.Match[str]) -> str:
        name, value = found[1], (found[2] or "").strip("'\"")
        if (label := _LABELS.get(name)) is None:
            return found[0]
        home = next(panel for panel, labels in _HOMES.items() if name in labels)
        named[label] = "" if label in here else home
        if value in ("", "True"):
            return f"'{label}'"
        return f"{label} '{here.get(label, {}).get(value, value)}'"

    for phrase, plain in PHRASES.items():
        message = message.replace(phrase, plain)
    message = _OPTION.sub(field, _FLAGS.sub("", message))
    message = _BARE.sub(lambda found: _LABELS.get(found[1], found[1]), message)
    return " ".join([message, *_places(named)])


@contextmanager
def naming_fields() -> Iterator[None]:
    """For errors that napari shows in a dialog of its own."""
    try:
        yield
    except L3Error as error:
        error.args = (name_fields(error.args[0]), *error.args[1:])
        raise


def _places(homes: dict[str, str]) -> list[str]:
    if len(panels := set(homes.values())) == 1 and (panel := panels.pop()):
        return [
            f"{'Those fields are' if len(homes) > 1 else 'That field is'} in the {panel} panel."
        ]
    return [f"'{label}' is in the {panel} panel." for label, panel in homes.items() if panel]
