"""The Spectra panel: detection, unmixing, reflectance, relighting and polarisation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.plugin.layer_frames import frame_axes, layer_placement
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.layers import LayerData, cube_layer, mosaic_layer, prefetched
from napari_l3.plugin.marks import MARKS
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.camera_fields import light_choice, read_light
from napari_l3.plugin.panels.fields import FileChoice, LayerChoice, choice, show_only
from napari_l3.plugin.panels.plot import Plot, band_positions
from napari_l3.plugin.results import POLARIZATION_NOTE, describe_result, put_result
from napari_l3.plugin.run_recorder import Script
from napari_l3.plugin.views import views_in
from napari_l3.sensor.frames import Cube, Mosaic, cube_from
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.reflectance import METHODS
from napari_l3.viewing.previews import settle

_Outcome = tuple[Mosaic | Cube, Callable[[Figure], None] | None]
_Work = Callable[[Script], _Outcome]
_MOST_IN_LEGEND = 8
"""A longer legend would cover the curves."""
_MEANINGS = {
    "angle": "Values are degrees from the nearest spectrum, so bright is alike.",
    "amounts": "Each amount has a tinted layer, or with more than six a place on the band slider.",
    "reflectance": "White is 1.",
    "relit": "It is not white balanced.",
    "polarisation": POLARIZATION_NOTE,
}


class SpectraPanel(Panel):
    """A picture counts as the linear bands behind it."""

    title = "Spectra"

    def build(self) -> None:
        layers = partial(LayerChoice, self.viewer)
        self.layer = layers("Image", "A cube, or a result of Apply.", accepts=_has_bands)
        self.task = choice(
            "Task",
            {
                "Find a material": "angle",
                "Unmix": "amounts",
                "Reflectance": "reflectance",
                "Relight": "relit",
                "Polarisation": "polarisation",
            },
            "What to compute from each pixel's bands.",
        )
        self.marks = layers("Marks", "Each point, shape or label gives one spectrum.", kinds=MARKS)
        self.curves = FileChoice(
            "or spectra", "optional", "A table of spectra over nm, in place of marks."
        )
        self.constraint = choice(
            "Amounts",
            {"0 or more": "nonnegative", "Fractions of 1": "fractions", "Free": "none"},
            "Noise does not bias free amounts.",
        )
        self.white = layers(
            "White", "Marks something white.", kinds=MARKS, optional="the brightest"
        )
        self.light = light_choice("New light", "A", "The light to show the scene in.")
        self.illuminant = light_choice("Taken in", "D65", "The light of the scene.")
        self.sensitivities = FileChoice(
            "Sensitivities", "typical", "A table of one curve a band, over nm."
        )
        self.library = FileChoice(
            "Library", "99 CIE samples", "A table of like reflectances, over nm."
        )
        self.method = choice(
            "Method",
            {name: name for name in reversed(METHODS)},
            "For broad bands. Those with wavelengths and no sensitivities are divided by white.",
        )
        self.run_button = self.button("Compute", "Add the result, or update it.", self.compute)
        self.plot = Plot(self.viewer, 230, "The spectra that were used, in the image's units.")
        self._common = self.marks, self.curves, self.white, self.light
        self._model = self.illuminant, self.sensitivities, self.library, self.method
        self.arrange(
            [self.layer, self.task, *self._common],
            [self.constraint, *self._model],
            [self.run_button],
            [self.plot],
        )
        self.task.changed.connect(self._follow_task)
        self._follow_task()

    def compute(self) -> None:
        layer, task = (
            self.layer.require("Open a cube, or apply a pipeline to a mosaic."),
            self.task.value,
        )
        placement = layer_placement(layer, band_axis=implied_band_axis(layer))
        marks = self.marks.value
        if task == "polarisation":
            make: _Work = partial(_polarization, layer)
        else:
            make = (self._from_spectra if task in ("angle", "amounts") else self._reflectance)(
                layer
            )

        def work(script: Script) -> tuple[LayerData, Any]:
            frame, drawing = make(script)
            frame = settle(frame, stage(script.progress, 0, 0.9))
            if isinstance(frame, Cube):
                made = cube_layer(frame, "", placement)
            else:
                made = mosaic_layer(frame, "", placement)
                made[1]["colormap"] = "YlGnBu"
            return prefetched([made], stage(script.progress, 0.9, 1))[0], drawing

        def finish(made: tuple[LayerData, Any]) -> str:
            result = put_result(self.viewer, layer, task, made[0])
            layers = self.viewer.layers
            top = max(map(layers.index, [result, *views_in(self.viewer).layers_of(result)]))
            if marks in layers and layers.index(marks) < top:
                layers.move(layers.index(marks), top + 1)
            self.plot.visible = False
            if made[1] is not None:
                self.plot.draw(made[1])
            return f"{describe_result(result)} {_MEANINGS[task]}"

        self.start("Computing", work, finish)

    def _from_spectra(self, layer: Any) -> _Work:
        path, marks = self.curves.path, self.marks.value
        constraint = self.constraint.value if self.task.value == "amounts" else None
        if path is None and marks is None:
            raise L3Error("Nothing is marked. Add a Points, Shapes or Labels layer and draw on it.")

        def work(script: Script) -> _Outcome:
            cube = script.call("cube", "plugin.bands_of", layer)
            if path is None:
                spectra = script.call("spectra", "plugin.marked_spectra", layer, marks)
                names = tuple(f"mark {n}" for n in range(1, len(spectra) + 1))
            else:
                spectra = script.call("spectra", "l3.read_spectra", path)
                names = spectra.names
            drawing = partial(_draw, cube, spectra, names)
            if constraint is None:
                return Mosaic(script.call("result", "l3.spectral.detect", cube, spectra)), drawing
            data = script.call("result", "l3.spectral.unmix", cube, spectra, constraint=constraint)
            return cube_from(cube, data, band_names=names), drawing

        return work

    def _reflectance(self, layer: Any) -> _Work:
        files = {"sensitivities": self.sensitivities.path, "library": self.library.path}
        options = {"white": self.white.value, "method": self.method.value}
        old, new = self.illuminant.value, self.light.value if self.task.value == "relit" else None

        def work(script: Script) -> _Outcome:
            for name, path in files.items():
                options[name] = path and script.call(name, "l3.read_spectra", path)
            options["illuminant"] = read_light(script, "light", old)
            cube = script.call("reflectance", "plugin.reflectance_of", layer, **options)
            if new is None:
                return cube, None
            light = read_light(script, "new_light", new)
            rgb = script.call("result", "l3.spectral.relight", cube, light)
            return cube_from(cube, rgb, band_names=tuple("RGB"), linear=False, white_level=1), None

        return work

    def _follow_task(self) -> None:
        needed = {
            "angle": [self.marks, self.curves],
            "amounts": [self.marks, self.curves, self.constraint],
            "reflectance": [self.white, *self._model],
            "relit": [self.white, self.light, *self._model],
            "polarisation": [],
        }[self.task.value]
        show_only(needed, [*self._common, self.constraint, *self._model])
        self.advanced.visible = self.task.value not in ("angle", "polarisation")


def _has_bands(layer: Any) -> bool:
    return layer.rgb or len(frame_axes(layer, band_axis=implied_band_axis(layer))) < layer.ndim


def _polarization(layer: Any, script: Script) -> _Outcome:
    cube = script.call("cube", "plugin.bands_of", layer)
    return script.call("result", "l3.polarization", cube), None


def _draw(
    cube: Cube, spectra: Spectra | np.ndarray, names: tuple[str, ...], figure: Figure
) -> None:
    axes, nm = figure.subplots(), cube.wavelengths
    if isinstance(spectra, Spectra):
        nm, spectra = spectra.wavelengths, spectra.values
    places = band_positions(axes, cube.band_names, nm, spectra.shape[1])
    order = np.argsort(places)
    lines = axes.plot(places[order], spectra[:, order].T, ".-")
    axes.set_ylabel("Value")
    if len(names) <= _MOST_IN_LEGEND:
        axes.legend(lines, [name.replace("$", r"\$") for name in names], frameon=False)
