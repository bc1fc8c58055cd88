"""The Classify panel: a label for every pixel, from painted examples or from changes in time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.plugin.drawing import hand_over
from napari_l3.plugin.layer_frames import frame_axes, frame_of, layer_placement
from napari_l3.plugin.layer_sources import implied_band_axis, is_view
from napari_l3.plugin.layers import LayerData
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.cfa_field import CfaField, with_cfa
from napari_l3.plugin.panels.fields import (
    FileChoice,
    LayerChoice,
    ask_to_save,
    choice,
    number,
    show_only,
    text,
)
from napari_l3.plugin.panels.shadow_fields import COLORS, MEANING, ShadowFields
from napari_l3.plugin.results import RESULT_KEY, describe_result, put_result
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Mosaic
from napari_l3.tiling.lazy import as_lazy
from napari_l3.training.from_labels import predict_labels
from napari_l3.viewing.previews import label_levels, settle

_Work = Callable[[Script], Array]
_CURE = "Open one, or try File > Open Sample."
_MOST_PAINTED_SIDE = 8192
"""A larger Labels layer fits no texture and is slow to paint on, so it gets coarser pixels."""
_BRUSHES_ACROSS = 60
"""A brush of this share of the image shows at once, and still fits most objects."""


class ClassifyPanel(Panel):
    """A mosaic is classified as it is, and anything else by its bands."""

    title = "Classify"

    def build(self) -> None:
        self._trained: Script | None = None
        images = partial(LayerChoice, self.viewer, accepts=lambda layer: not is_view(layer))
        self.layer = images("Image", "A mosaic, a cube or a result of Apply.")
        self.task = choice(
            "Task",
            {"Painted kinds": "labels", "Shadows in a series": "shadows"},
            "Learn from strokes, or tell background, shadow and foreground in a stack of frames.",
        )
        self.shadows = ShadowFields(images)
        self.strokes = LayerChoice(
            self.viewer,
            "Labels",
            "A few strokes on each kind of object, each kind with its own number.",
            kinds=Labels,
            accepts=lambda layer: RESULT_KEY not in layer.metadata,
        )
        self.other = images(
            "Apply to", "Another image of the same camera and exposure.", optional="the same image"
        )
        self.cfa = CfaField("none")
        self.radius = text(
            "Radius", "by the CFA", "For mosaics, in pixels. A larger one withstands more noise."
        )
        self.file = FileChoice(
            "or classifier",
            "optional",
            "For mosaics: a saved one, in place of labels.",
            kinds="*.l3",
        )
        self.paint_button = self.button(
            "Paint", "Add a Labels layer, and take the brush.", self.paint
        )
        self.run_button = self.button("Classify", "Add the result, or update it.", self.classify)
        self.save_button = self.button("Save…", "Write a mosaic's classifier.", self._save)
        self.arrange(
            [self.layer, self.task, self.strokes, *self.shadows.common],
            [self.other, *self.cfa.widgets, self.radius, self.file, *self.shadows.rare],
            [self.paint_button, self.run_button, self.save_button],
        )
        self.layer.changed.connect(self._follow_layer)
        self.task.changed.connect(self._follow_task)
        self._follow_layer()
        self._follow_task()

    def paint(self) -> None:
        layer = self.layer.require(_CURE)
        axis = None if self.cfa.value else implied_band_axis(layer)
        placement = layer_placement(layer, band_axis=axis)
        *leading, height, width = np.take(layer.data.shape, frame_axes(layer, band_axis=axis))
        step = -(-max(height, width) // _MOST_PAINTED_SIDE)
        scale = *placement["scale"][:-2], *(step * each for each in placement["scale"][-2:])
        blank = np.zeros((*leading, -(-height // step), -(-width // step)), np.uint8)
        strokes = self.viewer.add_labels(blank, name="Strokes", **placement | {"scale": scale})
        strokes.brush_size = max(max(blank.shape[-2:]) // _BRUSHES_ACROSS, 3)
        hand_over(self.viewer, strokes, "paint")
        self.say(
            "Paint a few strokes on one kind of object. Press M for the next label, and paint "
            "the next kind; the background is a kind too. Then press Classify."
        )

    def classify(self) -> None:
        layer, strokes = self.layer.require(_CURE), self.strokes.value
        if self.task.value == "shadows":
            self._find_shadows(layer)
            return
        target = self.other.value or layer
        if _is_mosaic(layer, self.cfa.value) != _is_mosaic(target, self.cfa.value):
            raise L3Error(
                f"Only one of {layer.name} and {target.name} is a mosaic. Choose two alike."
            )
        mosaic = _is_mosaic(layer, self.cfa.value)
        if self.file.path is not None and not mosaic:
            raise L3Error("A saved classifier is for mosaics. Choose the raw layer, or clear it.")
        if self.file.path is None and strokes is None:
            raise L3Error("Nothing is painted. Press Paint, and mark each kind of object.")
        make = (self._from_mosaic if mosaic else _from_bands)(layer, strokes, target)
        placement = layer_placement(target, band_axis=None if mosaic else implied_band_axis(target))

        def work(script: Script) -> tuple[LayerData, Script]:
            return _labels_layer(script, make, placement, 0.3), script

        def finish(made: tuple[LayerData, Script]) -> str:
            result = put_result(self.viewer, target, "labels", made[0])
            self._trained = made[1] if mosaic else None
            if strokes not in self.viewer.layers or target is not layer:
                return describe_result(result)
            hand_over(self.viewer, strokes, "paint")
            return f"{describe_result(result)} Where it is wrong, paint more and classify again."

        self.start("Classifying", work, finish)

    def save(self, path: Path) -> None:
        """Write the last classifier to `path`, over any file there."""
        self.start_saving(self._require_trained(), "classifier", path)

    def _save(self) -> None:
        self._require_trained()
        if path := ask_to_save(self, "Save the classifier", "objects", {"L3 pipeline": ".l3"}):
            self.save(path)

    def _require_trained(self) -> Script:
        if self._trained is None:
            raise L3Error("Only a mosaic's classifier can be saved. Classify a raw layer first.")
        return self._trained

    def _from_mosaic(self, layer: Any, strokes: Any, target: Any) -> _Work:
        path, cfa, radius = self.file.path, self.cfa.value, number(self.radius)
        radius = int(radius) if radius is not None and radius.is_integer() else radius

        def work(script: Script) -> Array:
            frame = with_cfa(script, script.frame("frame", layer), cfa)
            if path is not None:
                classifier = script.call("classifier", "l3.load", path)
            elif frame.cfa is None:
                raise L3Error("The image has no bands. Name its CFA under Advanced, or mono.")
            else:
                bands = implied_band_axis(layer) is None
                labels = script.call("labels", "plugin.painted_labels", layer, strokes, bands=bands)
                train = "l3.train_from_labels"
                classifier = script.call("classifier", train, frame, labels, radius=radius)
            if target is not layer:
                frame = script.frame("other", target)
            # The panel's result is lazy, so that a frame of any size gets one.
            lazy = predict_labels(replace(frame, data=as_lazy(frame.data)), classifier)
            return script.note("result", lazy, "l3.predict_labels", frame, classifier)

        return work

    def _find_shadows(self, layer: Any) -> None:
        make = self.shadows.find(layer, self.cfa.value)
        options = layer_placement(layer) | {"colormap": dict(COLORS)}

        def finish(made: LayerData) -> str:
            return f"{describe_result(put_result(self.viewer, layer, 'shadows', made))} {MEANING}"

        self.start(
            "Finding shadows", lambda script: _labels_layer(script, make, options, 0.5), finish
        )

    def _follow_task(self) -> None:
        painted = (
            self.strokes,
            self.other,
            self.radius,
            self.file,
            self.paint_button,
            self.save_button,
        )
        shadows = *self.shadows.common, *self.shadows.rare
        show_only(shadows if self.task.value == "shadows" else painted, [*painted, *shadows])

    def _follow_layer(self) -> None:
        self.attempt(lambda: self.cfa.follow(self.layer.value))


def _labels_layer(script: Script, make: _Work, options: dict[str, Any], share: float) -> LayerData:
    """`make` takes this `share` of the time, and computing its lazy labels the rest."""
    whole, script.progress = script.progress, stage(script.progress, 0, share)
    levels = label_levels(settle(Mosaic(make(script)), stage(whole, share, 1), blank=0).data)
    options = {"multiscale": len(levels) > 1, "opacity": 0.4, **options}
    return levels if len(levels) > 1 else levels[0], options, "labels"


def _is_mosaic(layer: Any, cfa: str | None) -> bool:
    """A stack without a CFA counts as bands."""
    return isinstance(frame_of(layer, band_axis=None if cfa else implied_band_axis(layer)), Mosaic)


def _from_bands(layer: Any, strokes: Any, target: Any) -> _Work:
    def work(script: Script) -> Array:
        cube = script.call("cube", "plugin.bands_of", target)
        example = None if target is layer else script.call("example", "plugin.bands_of", layer)
        labels = script.call("labels", "plugin.painted_labels", layer, strokes)
        return script.call("result", "l3.spectral.classify", cube, labels, example=example)

    return work
