"""The reader's options, for every command that opens an image."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

# Lists stay text here: `read` parses them, for the command line and the panels alike.
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "cfa": (str, "--cfa", "The filter pattern, such as RGGB, xtrans or 4x4."),
    "black_level": (str, "--black-level", "The value of no light: 64, or a band each: 60,64,68."),
    "white_level": (float, "--white-level", "The value at which the sensor clips."),
    "wavelengths": (str, "--wavelengths", "Band centres in nm: 450,550,650 or 400:10:700."),
    "linear": (bool, "--linear/--encoded", "Whether the values are linear or gamma-encoded."),
    "pixel_size": (str, "--pixel-size", "In micrometres: 3.45, or height,width."),
    "calibration": (str, "--calibration", "An imec calibration XML, or the bands' curves."),
    "profile": (str, "--profile", "A camera profile: its name or its file."),
    "sensor_offset": (str, "--sensor-offset", "Where a crop starts on the calibrated sensor: y,x."),
    "binning": (int, "--binning", "How many of that sensor's pixels, along each axis, make one."),
    "band_axis": (str, "--band-axis", "The stored axis that holds the bands, from 0; or none."),
    "variable": (str, "--variable", "Which array to read, in a file that holds several."),
    "width": (int, "--width", "Headerless: pixels in a row."),
    "height": (int, "--height", "Headerless: rows in a frame."),
    "dtype": (str, "--raw-dtype", "Headerless: the stored type, such as uint8 or uint16."),
    "byte_order": (str, "--byte-order", "Headerless: little or big."),
    "packing": (str, "--packing", "Headerless: mipi10, mipi12, mipi14, 10p, 12p or 12packed."),
    "offset": (int, "--offset", "Headerless: bytes before the first pixel."),
    "stride": (int, "--stride", "Headerless: bytes from one row to the next."),
    "frames": (int, "--frames", "Headerless: how many frames to read."),
    "interleave": (str, "--interleave", "ENVI: bsq, bil or bip, in place of the header's."),
    "format": (str, "--input-format", "The input's format, where its content does not tell."),
    "sidecar": (str, "--sidecar", "A file of saved reading options."),
}


def with_read_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reader's options to `command`, which gets those given as one dict, `hints`.

    A flag that `command` has itself, such as its own ``--cfa``, stays the command's.
    """
    signature = inspect.signature(command, eval_str=True)
    own = [each for each in signature.parameters.values() if each.name != "hints"]
    taken = {f"--{each.name.replace('_', '-')}" for each in own}
    added = {
        name: inspect.Parameter(
            f"read_{name}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, Option(flag, help=text, metavar=name.upper())],
        )
        for name, (kind, flag, text) in _OPTIONS.items()
        if flag.partition("/")[0] not in taken
    }

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(parameter.name) for name, parameter in added.items()}
        command(**arguments, hints={name: v for name, v in given.items() if v is not None})

    parameters = [*own, *added.values()]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
