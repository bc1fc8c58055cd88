"""The options for references, spectral correction and white balance."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from napari_l3.core.errors import L3Error, check_choice

Dark = Annotated[Path | None, Option(help="A dark frame, or a stack or folder of them.")]
Flat = Annotated[Path | None, Option(help="A flat field. The units stay.")]
White = Annotated[
    Path | None, Option(help="Divide by it, for reflectance. For a drone, also: light-sensor.")
]
WhiteRegion = Annotated[
    str | None,
    Option(metavar="Y0:Y1,X0:X1", help="Where the tile lies: in --white-reference, or the scene."),
]
WhiteReflectance = Annotated[
    str | None, Option(help="The tile's own: 0.95, a band each, or a table of its spectrum.")
]
WhiteExposure = Annotated[
    float | None, Option(help="The white reference's exposure and gain, over the scene's.")
]
WhiteDark = Annotated[Path | None, Option(help="A dark frame for the white reference.")]
Correction = Annotated[
    str | None,
    Option(help="With --calibration: a matrix's name, estimated, centres as 470:10:600, or none."),
]
Balance = Annotated[
    str | None,
    Option(
        help="For pictures: auto, none, a gain a band (2,1,1.5), a grey Y0:Y1,X0:X1, or a method: "
        "combined, shades-of-grey, grey-world, grey-edge, white-patch, brightest, highlights "
        "or legacy."
    ),
]


def parse_region(text: str | None) -> tuple[slice, slice] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", text.replace(" ", ""))):
        raise L3Error(f"Cannot read the region {text!r}. Give rows and columns: 10:40,200:250.")
    top, bottom, left, right = (int(each) if each else None for each in found.groups())
    return slice(top, bottom), slice(left, right)


def parse_balance(text: str | None) -> Any:
    from napari_l3.color.white_balance import NAMES
    from napari_l3.io.readers.hints import parse_hints

    if text is None:
        return None
    if (text := text.strip().lower())[:1].isalpha():
        check_choice("white balance", text, NAMES)
        return text
    return (
        parse_region(text) if ":" in text else parse_hints({"white_balance": text})["white_balance"]
    )


def read_references(
    paths: dict[str, Path | None], white: dict[str, Any], hints: dict[str, Any]
) -> Callable[[Any, bool], dict[str, Any]]:
    """Read the references once, with the `hints` of the frames.

    The result gives the options of `make_plan` for a frame, which may be one to calibrate.
    """
    from napari_l3.calibration.references import read_reference
    from napari_l3.io.readers.drone import LIGHT_SENSOR
    from napari_l3.processing.camera_setup import white_from_settings, white_of

    frames = {
        name: LIGHT_SENSOR if str(path) == LIGHT_SENSOR else read_reference(path, hints)
        for name, path in paths.items()
        if path
    }
    settings = frames | white | {"white_region": parse_region(white["white_region"])}
    stated = [name for name, each in settings.items() if "white" in name and each is not None]
    options = {"dark": frames.get("dark"), "flat": frames.get("flat")}
    if not stated or {"white_reference", "white_region"} & set(stated):
        options["white_reference"] = white_from_settings(settings)
        return lambda frame, calibrate: options

    def with_own_white(frame: Any, calibrate: bool) -> dict[str, Any]:
        if not calibrate or (own := white_of(frame, options["flat"])) is None:
            raise L3Error(
                f"--{stated[0].replace('_', '-')} describes a white reference, and there is none. "
                "Add --white-reference or --white-region, or a --profile that has one."
            )
        return options | {"white_reference": white_from_settings(settings, own)}

    return with_own_white
