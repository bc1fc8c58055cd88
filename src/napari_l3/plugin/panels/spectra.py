"""The Spectra panel: detection, unmixing, indices, components, reflectance, light and more."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, SpinBox

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, stage
from napari_l3.io.write_spectra import write_spectra
from napari_l3.plugin.layer_frames import frame_axes, layer_placement
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.layers import LayerData, cube_layer, mosaic_layer, prefetched
from napari_l3.plugin.marks import MARKS
from napari_l3.plugin.panels import spectra_tasks as tasks
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.camera_fields import light_choice
from napari_l3.plugin.panels.fields import (
    FileChoice,
    LayerChoice,
    TextChoice,
    ask_to_save,
    choice,
    remember,
    show_only,
)
from napari_l3.plugin.panels.plot import Plot
from napari_l3.plugin.placement import Placement
from napari_l3.plugin.results import describe_result, put_result
from napari_l3.plugin.run_recorder import Script
from napari_l3.plugin.views import views_in
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.formulas import PRESETS
from napari_l3.spectral.known_surface import SURFACES
from napari_l3.spectral.reflectance import METHODS
from napari_l3.viewing.previews import settle

_UNMARKED = "Nothing is marked. Add a Points, Shapes or Labels layer and draw on it."


class SpectraPanel(Panel):
    """A picture counts as the linear bands behind it."""

    title = "Spectra"

    def build(self) -> None:
        self._light: Spectra | None = None
        layers = partial(LayerChoice, self.viewer)
        self.layer = layers("Image", "A cube, or a result of Apply.", accepts=_has_bands)
        self.task = choice(
            "Task",
            {
                "Find a material": "angle",
                "Unmix": "amounts",
                "Unmix the purest pixels": "purest",
                "Index or formula": "index",
                "Principal components": "pca",
                "Minimum noise fractions": "mnf",
                "Reflectance": "reflectance",
                "Relight": "relit",
                "Light from a surface": "light",
                "Polarisation": "polarisation",
            },
            "What to compute from each pixel's bands.",
        )
        self.marks = layers("Marks", "Each point, shape or label gives one spectrum.", kinds=MARKS)
        self.curves = FileChoice(
            "or spectra", "optional", "A table of spectra over nm, in place of marks."
        )
        self.materials = SpinBox(
            value=2, min=1, label="Materials", tooltip="How many dyes or materials there are."
        )
        self.residual = CheckBox(
            text="Add the residual", tooltip="The RMS of what the spectra leave unexplained."
        )
        self.formula = TextChoice(
            "Formula",
            list(PRESETS),
            "An index, or arithmetic on bands by name, wavelength or place: (NIR - 670nm) / [0].",
            "NDVI",
        )
        self.kept = SpinBox(label="Keep", tooltip="How many of the strongest components.")
        self.kept.native.setSpecialValueText("up to 3")
        self.constraint = choice(
            "Amounts",
            {"0 or more": "nonnegative", "Fractions of 1": "fractions", "Free": "none"},
            "Noise does not bias free amounts.",
        )
        self.white = layers(
            "White", "Marks something white.", kinds=MARKS, optional="the brightest"
        )
        self.light = light_choice("New light", "A", "The light to show the scene in.")
        self.surface = TextChoice(
            "Surface",
            SURFACES,
            "What the marks lie on: a name, or the path of a table of such reflectances.",
            "skin",
        )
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
        self.save_button = self.button("Save light…", "Keep its spectrum as a table.", self._save)
        self.plot = Plot(self.viewer, 230, "The spectra that were used, or each band's weight.")
        remember("always", self.materials, self.formula, self.kept, self.light, self.surface)
        self._common = [self.marks, self.curves, self.materials, self.residual, self.formula]
        self._common += [self.kept, self.white, self.light, self.surface]
        self._model = self.illuminant, self.sensitivities, self.library, self.method
        self.arrange(
            [self.layer, self.task, *self._common],
            [self.constraint, *self._model],
            [self.run_button, self.save_button],
            [self.plot],
        )
        self.task.changed.connect(self._follow_task)
        self._follow_task()

    def compute(self) -> None:
        layer = self.layer.require("Open a cube, or apply a pipeline to a mosaic.")
        placement = layer_placement(layer, band_axis=implied_band_axis(layer))
        marks, make = self.marks.value, self._work(layer)

        def work(script: Script) -> tuple[tasks.Outcome, dict[str, LayerData]]:
            whole, script.progress = script.progress, stage(script.progress, 0, 0.3)
            outcome = make(script)
            return outcome, _layers(outcome, placement, stage(whole, 0.3, 1))

        def finish(made: tuple[tasks.Outcome, dict[str, LayerData]]) -> str:
            outcome, layers = made[0], self.viewer.layers
            *others, result = (put_result(self.viewer, layer, *each) for each in made[1].items())
            for each in [*others, result]:
                if each.colormap.name in outcome.colormaps.values():
                    each.colorbar.visible = True
            top = max(map(layers.index, [result, *views_in(self.viewer).layers_of(result)]))
            for other in others:
                # An additive channel would mix with it, so it waits above them, out of sight.
                other.visible = False
                if layers.index(other) < top:
                    layers.move(layers.index(other), top + 1)
            if marks in layers and layers.index(marks) < top:
                layers.move(layers.index(marks), top + 1)
            self.clear_results()
            self._light = outcome.light
            if outcome.drawing is not None:
                self.plot.draw(outcome.drawing)
            return f"{describe_result(result)} {outcome.meaning}".strip()

        self.start("Computing", work, finish)

    def save_light(self, path: Path) -> None:
        """Write the spectrum of the light that was last found, over any file at `path`."""
        write_spectra(path, self._require_light(), overwrite=True)
        self.say(f"Wrote {path}. Its path serves wherever a light is asked for.")

    def clear_results(self) -> None:
        self.plot.visible = False

    def _save(self) -> None:
        self._require_light()
        if path := ask_to_save(self, "Save the light", "light", {"Table": ".csv"}):
            self.save_light(path)

    def _require_light(self) -> Spectra:
        if self._light is None:
            raise L3Error("There is no light to save. Press Compute first.")
        return self._light

    def _work(self, layer: Any) -> Callable[[Script], tasks.Outcome]:
        task, path, marks = self.task.value, self.curves.path, self.marks.value
        if task in ("pca", "mnf"):
            return partial(tasks.components, layer, task, self.kept.value)
        if task in ("reflectance", "relit"):
            options = {"white": self.white.value, "method": self.method.value}
            options |= {"sensitivities": self.sensitivities.path, "library": self.library.path}
            options["illuminant"] = self.illuminant.value
            light = self.light.value if task == "relit" else None
            return partial(tasks.reflectance, layer, options, light)
        if task == "index":
            if not self.formula.value:
                raise L3Error("There is no formula. Pick an index, or type one.")
            return partial(tasks.index, layer, self.formula.value)
        if task == "polarisation":
            return partial(tasks.polarization, layer)
        if task == "light":
            if marks is None:
                raise L3Error(_UNMARKED)
            given = self.surface.value, self.sensitivities.path
            return partial(tasks.light_from_surface, layer, marks, *given)
        if task == "purest":
            find = partial(tasks.purest_targets, layer, self.materials.value)
        elif path is None and marks is None:
            raise L3Error(_UNMARKED)
        else:
            find = partial(tasks.given_targets, layer, marks, path)
        if task == "angle":
            return partial(tasks.detect, find)
        return partial(tasks.unmix, find, self.constraint.value, self.residual.value)

    def _follow_task(self) -> None:
        needed = {
            "angle": [self.marks, self.curves],
            "amounts": [self.marks, self.curves, self.residual, self.constraint],
            "purest": [self.materials, self.residual, self.constraint],
            "index": [self.formula],
            "pca": [self.kept],
            "mnf": [self.kept],
            "reflectance": [self.white, *self._model],
            "relit": [self.white, self.light, *self._model],
            "light": [self.marks, self.surface, self.sensitivities],
            "polarisation": [],
        }[self.task.value]
        show_only(needed, [*self._common, self.constraint, *self._model])
        self.advanced.visible = any(each in needed for each in (self.constraint, *self._model))
        self.save_button.visible = self.task.value == "light"


def _has_bands(layer: Any) -> bool:
    return layer.rgb or len(frame_axes(layer, band_axis=implied_band_axis(layer))) < layer.ndim


def _layers(
    outcome: tasks.Outcome, placement: Placement, progress: Progress
) -> dict[str, LayerData]:
    layers, count = {}, len(outcome.frames)
    for done, (role, lazy) in enumerate(outcome.frames.items()):
        part = stage(progress, done / count, (done + 1) / count)
        frame = settle(lazy, stage(part, 0, 0.9))
        if isinstance(frame, Cube):
            made = cube_layer(frame, "", placement)
        else:
            made = mosaic_layer(frame, "", placement)
            made[1]["colormap"] = outcome.colormaps[role]
        (layers[role],) = prefetched([made], stage(part, 0.9, 1))
    return layers
