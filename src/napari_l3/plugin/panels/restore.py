"""The Restore panel: aberration, noise, and joining or parting several frames."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.plugin.file_layers import ready_layers
from napari_l3.plugin.layer_frames import layer_placement
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.layers import LayerData
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.cfa_field import CfaField, with_cfa
from napari_l3.plugin.panels.fields import (
    FileChoice,
    LayerChoice,
    NoiseChoice,
    ask_to_save,
    choice,
    numbers,
    remember,
    show_only,
    text,
)
from napari_l3.plugin.panels.frame_series import holds_values, several_frames
from napari_l3.plugin.panels.multiplex_fields import DemultiplexFields
from napari_l3.plugin.panels.pair_fields import PairFields, Work
from napari_l3.plugin.placement import Placement, magnified, select_axes, with_band_axis
from napari_l3.plugin.results import APPLIED, describe_result, put_result
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.viewing.previews import settle

_ARROW_LENGTH = 10
"""Arrows are magnified, since shifts of a pixel or two do not show on the whole frame."""


def _first_frame(stack: Mosaic | Cube) -> Mosaic | Cube:
    """The frame at 0 on the first axis of `stack`."""
    return replace(stack, data=stack.data[0], axes=stack.axes and (stack.axes[1:] or None))


class RestorePanel(Panel):
    """Works on mosaics and on cubes."""

    title = "Restore"

    def build(self) -> None:
        self._calibration: tuple[Any, Script] | None = None
        layers = partial(LayerChoice, self.viewer, accepts=holds_values)
        self.layer = layers("Image", "A mosaic or a cube. To merge: a stack, or select the layers.")
        self.task = choice(
            "Task",
            {
                "Correct aberration": "aligned",
                "Denoise": "denoised",
                "Merge exposures": "HDR",
                "Merge a burst": "merged",
                "Fuse with panchromatic": "fused",
                "Deblur a pair": "deblurred",
                "Demultiplex": "sources",
            },
            "Aberration is the bands' shift against each other. A burst is equally exposed.",
        )
        self.cfa, self.noise = CfaField("none"), NoiseChoice()
        self.target = layers(
            "Measure on", "Beads, dots or fine detail.", optional="the image itself"
        )
        self.file = FileChoice("or calibration", "optional", "A saved .l3d file.", kinds="*.l3d")
        self.arrows = CheckBox(
            text="Show the shifts as arrows", tooltip="10 times their length in pixels."
        )
        self.aberration_method = choice(
            "Method",
            {"Automatic": "auto", "Warp": "warp", "Zones": "zones", "Joint": "joint"},
            "For mosaics. Warp is quickest; the others are better along edges.",
        )
        self.denoiser = choice(
            "Method",
            {
                "DCT (bands kept apart)": "dct",
                "Bilateral": "bilateral",
                "Local PCA": "pca",
                "Additive": "additive",
                "Multiplicative": "multiplicative",
            },
            "For cubes. All but DCT can copy what one band shows into the others.",
        )
        self.exposures = text("Exposures", "estimated", "One a frame, in any unit such as ms.")
        self.deghost = CheckBox(
            value=True, text="Leave out what moved", tooltip="Compared with the shortest exposure."
        )
        self.scale = SpinBox(
            value=1,
            min=1,
            max=4,
            label="Enlarge",
            tooltip="Result pixels for each of the sensor's, along each axis.",
        )
        remember("always", self.scale)
        self.pair, self.multiplex = PairFields(layers), DemultiplexFields()
        self.run_button = self.button("Restore", "Add the result, or update it.", self.restore)
        self.save_button = self.button(
            "Save calibration…", "Write the measured shifts.", self._save
        )
        self._common = (
            self.target,
            self.file,
            self.arrows,
            self.denoiser,
            self.exposures,
            self.scale,
            *self.pair.common,
            *self.multiplex.widgets,
        )
        self._rare = self.aberration_method, self.deghost, *self.pair.rare, *self.noise.widgets
        self.arrange(
            [self.layer, self.task, *self._common],
            [*self.cfa.widgets, *self._rare],
            [self.run_button, self.save_button],
        )
        self.task.changed.connect(self._follow_task)
        self.layer.changed.connect(self._follow_layer)
        self._follow_layer()
        self._follow_task()

    def restore(self) -> None:
        layer, task = self.layer.require("Open one, or try File > Open Sample."), self.task.value
        found: dict[str, Any] = {}
        if task in ("HDR", "merged"):
            layer, placement, make = self._merge(layer)
        elif task == "sources":
            layer, placement, frames = several_frames(
                self.viewer, layer, self.cfa.value, "Demultiplexing", or_bands=True
            )
            make = self.multiplex.demultiplex(frames, self.noise.value)
        else:
            axis = None if self.cfa.value else implied_band_axis(layer)
            placement, cfa = layer_placement(layer, band_axis=axis), self.cfa.value

            def load(script: Script) -> Mosaic | Cube:
                return _with_bands(with_cfa(script, script.frame("frame", layer, axis), cfa))

            make = {
                "aligned": lambda: self._align(load, found),
                "denoised": lambda: self._denoise(load),
                "fused": lambda: self.pair.fuse(layer, load),
                "deblurred": lambda: self.pair.deblur(layer, load, cfa, self.noise.value),
            }[task]()
        arrows = self.arrows.value

        def work(script: Script) -> list[LayerData]:
            whole, script.progress = script.progress, stage(script.progress, 0, 0.6)
            frame = settle(made := make(script), stage(whole, 0.6, 0.8))
            if (errors := getattr(made, "standard_error", None)) is not None:
                frame = with_facts(frame, standard_error=errors)
            small, place = isinstance(frame.data, np.ndarray), placement
            if len(frame.data.shape) - isinstance(frame, Cube) > len(placement["scale"]):
                labels = "source", *placement["axis_labels"]
                place = with_band_axis(placement) | {"axis_labels": labels}
            colored = small and task != "sources"
            return ready_layers(
                frame, "", stage(whole, 0.8, 1), placement=place, false_color=colored
            )

        def finish(layers: list[LayerData]) -> str:
            roles = task, f"{task} {APPLIED}"
            made = [
                put_result(self.viewer, layer, *each) for each in zip(roles, layers, strict=False)
            ]
            if task == "sources":
                return f"{describe_result(made[0])} Values that clipping has spoilt are NaN."
            if "calibration" not in found:
                return describe_result(made[0])
            self._calibration = dispersion, _ = found["calibration"]
            if arrows:
                put_result(self.viewer, layer, "shifts", _arrows(dispersion, placement))
            return f"{describe_result(made[0])} {str(dispersion).strip('<>')}."

        self.start("Restoring", work, finish)

    def save(self, path: Path) -> None:
        """Write the last calibration to `path`, over any file there."""
        self.start_saving(self._require_calibration()[1], "dispersion", path)

    def _save(self) -> None:
        self._require_calibration()
        if path := ask_to_save(self, "Save the calibration", "lens", {"L3 dispersion": ".l3d"}):
            self.save(path)

    def _require_calibration(self) -> tuple[Any, Script]:
        if self._calibration is None:
            raise L3Error("Nothing is measured yet. Press Restore first.")
        return self._calibration

    def _align(self, load: Work, found: dict[str, Any]) -> Work:
        path, target = self.file.path, self.target.value
        options = {"method": self.aberration_method.value, "noise": self.noise.value}

        def work(script: Script) -> Mosaic | Cube:
            frame = load(script)
            if path is not None:
                dispersion = script.call("dispersion", "l3.restoration.load_dispersion", path)
            else:
                seen = frame
                if target is not None:
                    axis = implied_band_axis(target) if isinstance(frame, Cube) else None
                    seen = script.frame("target", target, axis)
                unnamed = isinstance(seen, Mosaic) and seen.cfa is None
                dispersion = script.call(
                    "dispersion",
                    "l3.restoration.calibrate_dispersion",
                    seen,
                    cfa=frame.cfa if unnamed else None,
                )
            found["calibration"] = dispersion, script
            if isinstance(frame, Cube):
                return replace(frame, data=script.call("result", "dispersion.correct", frame))
            function = "l3.restoration.correct_aberration"
            return frame.with_data(
                script.call("result", function, frame, dispersion, **options), black_removed=True
            )

        return work

    def _denoise(self, load: Work) -> Work:
        noise, method = self.noise.value, self.denoiser.value
        if noise is None:
            raise L3Error("Noise is set to be left in. Have it estimated, or give it.")

        def work(script: Script) -> Mosaic | Cube:
            if isinstance(frame := load(script), Cube):
                data = script.call(
                    "result", "l3.restoration.denoise_bands", frame, noise, method=method
                )
            else:
                data = script.call("result", "l3.restoration.denoise_mosaic", frame, noise=noise)
            return frame.with_data(data, black_removed=True)

        return work

    def _merge(self, layer: Any) -> tuple[Any, Placement, Work]:
        """The first frame's layer, where the result lies, and the work."""
        cfa, noise, burst = self.cfa.value, self.noise.value, self.task.value == "merged"
        scale, exposures, deghost = self.scale.value, numbers(self.exposures), self.deghost.value
        layer, placement, load = several_frames(self.viewer, layer, cfa, "Merging")

        def work(script: Script) -> Mosaic | Cube:
            frames = load(script)
            first = frames[0] if isinstance(frames, list) else _first_frame(frames)
            if burst:
                data = script.call(
                    "result", "l3.restoration.merge_burst", frames, scale=scale, noise=noise
                )
                return first.with_data(data, black_removed=True)
            data = script.call(
                "result",
                "l3.restoration.merge_exposures",
                frames,
                exposures or None,
                noise=noise,
                deghost=deghost,
            )
            return replace(first.with_data(data, black_removed=True), white_level=None, linear=True)

        return layer, magnified(placement, scale) if burst else placement, work

    def _follow_task(self) -> None:
        needed = {
            "aligned": [
                self.target,
                self.file,
                self.arrows,
                self.aberration_method,
                self.save_button,
            ],
            "denoised": [self.denoiser],
            "HDR": [self.exposures, self.deghost],
            "merged": [self.scale],
            "sources": self.multiplex.widgets,
            **self.pair.needed,
        }[self.task.value]
        noise = () if self.task.value == "fused" else self.noise.needed
        show_only([*needed, *noise], [*self._common, *self._rare, self.save_button])

    def _follow_layer(self) -> None:
        self.attempt(lambda: self.cfa.follow(self.layer.value))


def _with_bands(frame: Mosaic | Cube) -> Mosaic | Cube:
    if isinstance(frame, Mosaic) and frame.cfa is None:
        raise L3Error(
            "The image has no bands. Name its CFA under Advanced, or mono if it has none."
        )
    return frame


def _arrows(dispersion: Any, placement: Placement) -> LayerData:
    count = len(placement["scale"])
    options = {
        "length": _ARROW_LENGTH,
        "edge_color": "yellow",
        "edge_width": max(dispersion.shape) / 400,
        "vector_style": "line",
    }
    return dispersion.vectors(), options | select_axes(placement, [count - 2, count - 1]), "vectors"
