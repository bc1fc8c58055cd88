"""The Chart panel: click the corners of a colour chart, and the picture gets its colours right."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox
from matplotlib.figure import Figure
from napari.layers import Points

from napari_l3.color.fit_chart import ChartFit
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.io.profile import PROFILE, SUFFIX
from napari_l3.plugin.drawing import hand_over
from napari_l3.plugin.layer_frames import ORIGIN_KEY, Origin, frame_of, layer_placement, origin_of
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.layers import LayerData, prefetched, result_layer
from napari_l3.plugin.marks import marked_pixels
from napari_l3.plugin.panels.apply import is_input
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.cfa_field import CfaField, with_cfa
from napari_l3.plugin.panels.fields import FileChoice, LayerChoice, ask_to_save
from napari_l3.plugin.panels.plot import Plot
from napari_l3.plugin.panels.profile_choice import announce_profile
from napari_l3.plugin.placement import Placement, select_axes
from napari_l3.plugin.results import APPLIED, RESULT_KEY, put_result
from napari_l3.plugin.run_recorder import READ_KEY, Script
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.frames import Cube, Mosaic

_CURE = "Open a raw frame of the chart."
_CLICK = "Click the centres of the chart's four corner patches, in any order."
_POINTS_ACROSS = 60
"""A point of this share of the image is easy to see, and hides little of a patch."""
_POOR_DELTA_E = 10
"""The top of the plot's colours: an error that nobody overlooks."""


class ChartPanel(Panel):
    """The fit stays with the layer, so that Apply and exports use it too."""

    title = "Chart"

    def build(self) -> None:
        self._fitted: tuple[Script, dict[str, Any]] | None = None
        self.layer = LayerChoice(
            self.viewer, "Image", "A raw frame or a linear cube with the chart.", accepts=is_input
        )
        self.corners = LayerChoice(
            self.viewer,
            "Corners",
            "Four points, on the centres of the corner patches.",
            kinds=Points,
            accepts=lambda layer: RESULT_KEY not in layer.metadata,
        )
        self.cfa = CfaField("none")
        self.reflectances = FileChoice(
            "Patches", "a ColorChecker's", "A table of the patches' reflectances, row by row."
        )
        self.columns = SpinBox(value=6, min=2, label="Columns", tooltip="The patches in a row.")
        self.mark_button = self.button(
            "Click corners", "Add a Points layer. The fourth click starts the fit.", self.mark
        )
        self.run_button = self.button("Fit", "Fit the colours, and update the picture.", self.fit)
        self.save_button = self.button(
            "Save profile…", "Keep these colours for the camera's frames in this light.", self._save
        )
        self.plot = Plot(self.viewer, 220, "The error that is left in each patch, in CIELAB.")
        self.arrange(
            [self.layer, self.corners],
            [*self.cfa.widgets, self.reflectances, self.columns],
            [self.mark_button, self.run_button, self.save_button],
            [self.plot],
        )
        self.layer.changed.connect(self._follow_layer)
        self._follow_layer()

    def mark(self) -> None:
        layer = self.layer.require(_CURE)
        placement = layer_placement(layer, band_axis=self._band_axis(layer))
        corners = self.viewer.add_points(
            ndim=len(placement["scale"]),
            name="Corners",
            size=max(layer.data.shape) / _POINTS_ACROSS,
            **placement,
        )
        corners.events.data.connect(self._follow_clicks)
        hand_over(self.viewer, corners, "add")
        self.say(_CLICK)

    def fit(self) -> None:
        layer, marks = self.layer.require(_CURE), self.corners.value
        if marks is None:
            raise L3Error("No corners are marked. Press 'Click corners' first.")
        if len(marks.data) != 4:
            raise L3Error(f"{marks.name} has {len(marks.data)} points. {_CLICK}")
        axis, cfa = self._band_axis(layer), self.cfa.value
        places = np.array(
            [each[len(each) // 2] for each in marked_pixels(layer, marks, axis).values()]
        )
        index, corners = np.rint(places[0, :-2]).astype(int).tolist(), places[:, -2:].round(1)
        placement, path = layer_placement(layer, band_axis=axis), self.reflectances.path
        columns = self.columns.value

        def work(script: Script) -> tuple[ChartFit, Mosaic | Cube, LayerData, Script]:
            frame = with_cfa(script, script.frame("frame", layer, axis), cfa)
            chart = path and script.call("patches", "l3.read_spectra", path)
            shot = _one_image(script, frame, index)
            fit = script.call(
                "fit", "l3.fit_chart", shot, corners, reflectances=chart, columns=columns
            )
            frame = script.call("frame", "fit.correct", frame)
            plan = make_plan(frame, output="srgb", progress=stage(script.progress, 0, 0.8))
            script.note("result", plan, "l3.render", frame)
            picture = prefetched(
                [result_layer(plan, "", placement)], stage(script.progress, 0.8, 1)
            )
            return fit, frame, picture[0], script

        def finish(made: tuple[ChartFit, Mosaic | Cube, LayerData, Script]) -> str:
            fit, frame, picture, script = made
            result = put_result(self.viewer, layer, APPLIED, picture)
            put_result(self.viewer, layer, "patches", _rings(fit, placement))
            self._fitted = script, _keep_colors(layer, frame)
            if marks in self.viewer.layers:
                hand_over(self.viewer, marks, "select")
            self.plot.draw(partial(_draw, fit, columns))
            return f"Made {result.name} with the fitted colours. {_describe(fit)}"

        self.start("Fitting", work, finish)

    def save_profile(self, target: Path) -> None:
        """Write the colours, with how the frame was opened, to `target`, over any file there."""
        fitting, hints = self._require_fitted()

        def work(script: Script) -> Path:
            script.extend(fitting)
            return script.call("", "l3.save_profile", target, overwrite=target.exists(), **hints)

        self.start("Saving", work, announce_profile)

    def clear_results(self) -> None:
        self.plot.visible = False

    def _save(self) -> None:
        self._require_fitted()
        if target := ask_to_save(self, "Save the profile", "camera", {"Camera profile": SUFFIX}):
            self.save_profile(target)

    def _require_fitted(self) -> tuple[Script, dict[str, Any]]:
        if self._fitted is None:
            raise L3Error("Nothing is fitted yet. Press 'Click corners' first.")
        return self._fitted

    def _band_axis(self, layer: Any) -> int | None:
        return None if self.cfa.value else implied_band_axis(layer)

    def _follow_clicks(self, event: Any) -> None:
        marks = self.corners.value
        if event.action == "added" and event.source is marks and len(marks.data) == 4:
            self.attempt(self.fit)

    def _follow_layer(self) -> None:
        self.attempt(lambda: self.cfa.follow(self.layer.value))


def _one_image(script: Script, frame: Mosaic | Cube, index: list[int]) -> Mosaic | Cube:
    """Of a series, the image on which the corners were clicked."""
    if not index:
        return frame
    if not all(0 <= place < count for place, count in zip(index, frame.data.shape, strict=False)):
        raise L3Error(f"The corners lie on no image of the series. {_CLICK}")
    expression = f"frame.with_data(frame.data{index}, black_removed=False)"
    shot = frame.with_data(frame.data[tuple(index)], black_removed=False)
    return script.bind("shot", shot, expression)


def _keep_colors(layer: Any, frame: Mosaic | Cube) -> dict[str, Any]:
    """Give `layer` the facts of `frame`, and return the hints that open such frames."""
    facts = "white_balance", "color_matrix"
    hints: dict[str, Any] = {name: getattr(frame, name).tolist() for name in facts}
    if frame.cfa != frame_of(layer).cfa:
        hints["cfa"] = str(frame.cfa)
    if read := layer.metadata.get(READ_KEY):
        hints = read["hints"] | hints
        layer.metadata[READ_KEY] = read | {"hints": hints}
    if (origin := origin_of(layer)) and type(origin.frame) is type(frame):
        layer.metadata[ORIGIN_KEY] = replace(origin, frame=frame)
    elif isinstance(frame, Mosaic):
        layer.metadata[ORIGIN_KEY] = Origin(
            frame, layer.data[0] if layer.multiscale else layer.data
        )
    profile = frame.metadata.get(PROFILE)
    return hints | {"profile": profile["path"]} if profile else hints


def _rings(fit: ChartFit, placement: Placement) -> LayerData:
    """They show at a glance whether each patch was hit."""
    count = len(placement["scale"])
    options = {
        "size": np.linalg.norm(fit.centers[1] - fit.centers[0]) / 2,
        "face_color": "transparent",
        "border_color": np.where(np.isnan(fit.delta_e), "red", "white"),
    }
    return fit.centers, options | select_axes(placement, [count - 2, count - 1]), "points"


def _describe(fit: ChartFit) -> str:
    clipped = int(np.isnan(fit.delta_e).sum())
    left_out = f" Red rings mark what clipped and was left out: {clipped} of {len(fit.delta_e)}."
    errors = f"{np.nanmean(fit.delta_e):.1f} on average, and {np.nanmax(fit.delta_e):.1f} at most"
    return f"The patches' ΔE is {errors}.{left_out if clipped else ''}"


def _draw(fit: ChartFit, columns: int, figure: Figure) -> None:
    axes, errors = figure.subplots(), fit.delta_e.reshape(-1, columns)
    image = axes.imshow(errors, "viridis", vmin=0, vmax=_POOR_DELTA_E)
    axes.set(xticks=[], yticks=[], title="Error left in each patch")
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="ΔE")
