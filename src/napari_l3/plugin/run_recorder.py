"""The Python that repeats a panel's run, written down as the run happens."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

import napari_l3
from napari_l3 import plugin
from napari_l3.core.progress import Progress, silent
from napari_l3.plugin.layer_frames import frame_of, origin_of
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel

READ_KEY = "l3_read"
"""In a layer's metadata: the `path` and `hints` with which it was read.

It also has `corrected` once the layer's facts are no longer the file's.
"""

_ROOTS = {"l3": napari_l3, "plugin": plugin, "replace": dataclasses.replace}
_IMPORTS = {
    "replace": "from dataclasses import replace",
    "l3": "import napari_l3 as l3",
    "plugin": "from napari_l3 import plugin",
}


class Script:
    """Functions are looked up by the names that it shows, so those are public and correct."""

    def __init__(self) -> None:
        self.progress: Progress = silent
        self.lines: list[str] = []
        self.layers: list[Layer] = []
        self.values: dict[str, Any] = {}

    def call(self, name: str, function: str, /, *args: Any, **options: Any) -> Any:
        """Run ``name = function(*args, **options)``, with progress, and write it down."""
        run = self._find(function)
        watched = {"progress": self.progress} if "progress" in _defaults(run) else {}
        return self.note(name, run(*args, **options, **watched), function, *args, **options)

    def note(self, name: str, value: Any, function: str, /, *args: Any, **options: Any) -> Any:
        """Write down a call that would give `value`, where the panel has a lazier way to it."""
        defaults = _defaults(self._find(function))
        given = [self.spell(each) for each in args] + [
            f"{key}={self.spell(each)}"
            for key, each in options.items()
            if key not in defaults or repr(each) != repr(defaults[key])
        ]
        return self.bind(name, value, f"{function}({', '.join(given)})")

    def bind(self, name: str, value: Any, expression: str) -> Any:
        """Write down ``name = expression``. Later lines then call `value` by that name."""
        self.lines.append(f"{name} = {expression}" if name else expression)
        return self.rebind(name, value)

    def rebind(self, name: str, value: Any) -> Any:
        """Let `name` stand for `value`, or names with commas for its items, with no new line."""
        self.values |= dict(zip(name.split(", "), value if "," in name else [value], strict=True))
        return value

    def frame(self, name: str, layer: Layer, band_axis: int | None = None) -> Mosaic | Cube:
        """The frame of `layer`. One that is still as it was opened is read from its file."""
        frame, read = frame_of(layer, band_axis=band_axis), layer.metadata.get(READ_KEY)
        if read and "corrected" not in read and origin_of(layer) and band_axis is None:
            return self.note(name, frame, "l3.read", read["path"], **read["hints"])
        return self.note(name, frame, "plugin.frame_of", layer, band_axis=band_axis)

    def extend(self, earlier: "Script") -> None:
        """Start with the lines of the run that this one builds on."""
        self.lines, self.layers = [*earlier.lines], [*earlier.layers]
        self.values = dict(earlier.values)

    def spell(self, value: Any) -> str:
        """`value` as Python."""
        if value is None or type(value) in (bool, int, float, str):
            return repr(value)
        for name, known in self.values.items():
            if name and known is value:
                return name
        if isinstance(value, Layer):
            # Its name is filled in when the script is shown, since it may change.
            self.layers.append(value)
            return f"\0{len(self.layers) - 1}\0"
        if isinstance(value, list):
            return f"[{', '.join(map(self.spell, value))}]"
        if isinstance(value, dict):
            return f"{{{', '.join(f'{key!r}: {self.spell(each)}' for key, each in value.items())}}}"
        if isinstance(value, np.ndarray | np.generic):
            return repr(value.tolist())
        if isinstance(value, NoiseModel):
            return f"l3.{value!r}"
        return repr(str(value) if isinstance(value, Path | CFA) else value)

    def __str__(self) -> str:
        code = "\n".join(self.lines)
        imports = [line for root, line in _IMPORTS.items() if re.search(rf"\b{root}[.(]", code)]
        code = re.sub(
            "\0(\\d+)\0", lambda found: f"viewer.layers[{self.layers[int(found[1])].name!r}]", code
        )
        return "\n".join([*imports, "", code]).strip()

    def _find(self, function: str) -> Callable:
        root, _, rest = function.partition(".")
        found: Any = (_ROOTS | self.values)[root]
        return attrgetter(rest)(found) if rest else found


def read_hints(layer: Layer | None) -> dict[str, Any]:
    """The hints with which `layer` was read, if it was."""
    return {} if layer is None else dict(layer.metadata.get(READ_KEY, {}).get("hints", {}))


def _defaults(function: Callable) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}
