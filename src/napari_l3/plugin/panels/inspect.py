"""The Inspect panel: classes, errors, and the filter and spectrum under the cursor."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from matplotlib.figure import Figure
from napari.utils.colormaps import label_colormap

from napari_l3.core.progress import stage
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.plugin.layer_frames import frame_axes, layer_placement
from napari_l3.plugin.layer_sources import bands_of, has_source, source_of
from napari_l3.plugin.layers import LayerData, cube_layer, prefetched
from napari_l3.plugin.marks import cursor_index
from napari_l3.plugin.marks_table import band_axis_of, measured_frame
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.fields import LayerChoice, Note
from napari_l3.plugin.panels.plot import Plot, band_positions
from napari_l3.plugin.results import describe_result, put_result
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic, cube_from
from napari_l3.viewing.previews import label_levels, settle
from napari_l3.viewing.probe import Probe, lazy_mosaic, pixel_values, probe_pixel

_NO_CLASS = np.iinfo(np.uint16).max
_CURE = "Open a cube, or open a mosaic and press Apply in its panel."
_NO_PIPELINE = "No pipeline made this layer, so it has no filters or classes."


class InspectPanel(Panel):
    """For any layer that a pipeline made. Of any other cube it shows the values alone."""

    title = "Inspect"

    def build(self) -> None:
        self.probe: Probe | None = None
        self.values: np.ndarray | None = None
        self.layer = LayerChoice(
            self.viewer, "Image", "A result of Apply, or any cube.", accepts=_has_bands
        )
        self.band = ComboBox(
            label="Filter of", tooltip="The band whose weights are drawn.", choices=self._bands
        )
        self.follow = CheckBox(
            value=True, text="Follow the cursor", tooltip="If not, click a pixel to inspect it."
        )
        self.classes_button = self.button(
            "Class map", "Labels that show which filter each pixel got.", self.map_classes
        )
        self.errors_button = self.button(
            "Error map", "Each value's standard error, in the bands' units.", self.map_errors
        )
        self.pixel = Note("Move the cursor over the image.")
        self.plot = Plot(self.viewer, 420, "Red weights are positive, and blue ones negative.")
        self.arrange(
            [self.layer, self.band],
            [self.follow],
            [self.classes_button, self.errors_button],
            [self.pixel, self.plot],
        )
        self.layer.changed.connect(self._follow_layer)
        self.band.changed.connect(self._look_again)
        self.viewer.cursor.events.position.connect(self._follow_cursor)
        self.viewer.mouse_drag_callbacks.append(self._follow_click)
        self._follow_layer()

    def map_classes(self) -> None:
        layer = self.layer.require(_CURE)
        placement = layer_placement(layer)

        def work(script: Script) -> LayerData:
            mosaic, pipeline = _describe(script, layer)
            lazy = Mosaic(pipeline.classes(lazy_mosaic(mosaic)))
            levels = label_levels(settle(lazy, script.progress, blank=_NO_CLASS).data)
            colors = label_colormap(background_value=_NO_CLASS)
            options = {"colormap": colors, "multiscale": len(levels) > 1, **placement}
            return levels if len(levels) > 1 else levels[0], options, "labels"

        self.start("Classifying", work, partial(self._add, layer, "classes"))

    def map_errors(self) -> None:
        layer = self.layer.require(_CURE)
        placement = layer_placement(layer)

        def work(script: Script) -> LayerData:
            mosaic, pipeline = _describe(script, layer)
            errors = pipeline.standard_error(lazy_mosaic(mosaic))
            cube = cube_from(mosaic, errors, band_names=pipeline.bands)
            made = cube_layer(settle(cube, stage(script.progress, 0, 0.9)), "", placement)
            made[1]["colormap"] = "magma"
            return prefetched([made], stage(script.progress, 0.9, 1))[0]

        self.start("Propagating the noise", work, partial(self._add, layer, "error"))

    def inspect(self, index: tuple[int, ...]) -> None:
        """Show the pixel at `index` of the layer's frame."""
        if not has_source(layer := self.layer.require(_CURE)):
            cube = measured_frame(layer, band_axis_of(layer))
            show = partial(self._show_values, layer, cube, index)
            self.glance(lambda: pixel_values(cube, index), lambda found: show(*found))
            return

        def work() -> tuple[Probe, Cube, Script]:
            mosaic, pipeline = _describe(script := Script(), layer)
            probe = probe_pixel(mosaic, pipeline, index)
            script.note("pixel", probe, "pipeline.filter_at", mosaic, index)
            script.bind("spectrum", None, f"pipeline.apply(mosaic)[{str(index)[1:-1]}]")
            return probe, bands_of(layer), script

        self.glance(work, lambda found: self._show(layer, *found))

    def _add(self, layer: Any, role: str, layer_data: LayerData) -> str:
        return describe_result(put_result(self.viewer, layer, role, layer_data))

    def _show(self, layer: Any, probe: Probe, bands: Cube, script: Script) -> None:
        if layer is self.layer.value and has_source(layer):
            self.probe, pipeline = probe, source_of(layer)[1]
            band = pipeline.bands.index(self.band.value) if self.band.value in pipeline.bands else 0
            self.pixel.value = (
                f"Pixel {probe.index}, class {probe.filter.label}.\nBand {pipeline.bands[band]} is "
                f"{probe.values[band]:.5g} ± {probe.errors[band]:.4g}."
            )
            nm = bands.wavelengths if bands.band_names == pipeline.bands else None
            self.plot.draw(partial(_draw, probe, pipeline, nm, band))
            self.show_script(script)

    def _show_values(
        self, layer: Any, cube: Any, index: tuple[int, ...], values: Any, errors: Any
    ) -> None:
        if layer is self.layer.value and values is not None:
            self.values, self.pixel.value = values, f"Pixel {index}. {_NO_PIPELINE}"
            names, nm = cube.band_names, cube.wavelengths
            self.plot.draw(lambda figure: _draw_bands(figure.subplots(), names, nm, values, errors))

    def _bands(self, _: Any) -> tuple[str, ...]:
        layer = self.layer.value
        return source_of(layer)[1].bands if layer is not None and has_source(layer) else ()

    def _follow_layer(self) -> None:
        self.probe, self.values, self.plot.visible = None, None, False
        self.band.visible = self.layer.value is None or has_source(self.layer.value)
        self.pixel.value = "Move the cursor over the image."
        self.band.reset_choices()

    def _look_again(self) -> None:
        if self.probe is not None and self.layer.value is not None:
            self.inspect(self.probe.index)

    def _follow_cursor(self, event: Any) -> None:
        if self.follow.value:
            self._inspect_cursor()

    def _follow_click(self, viewer: Any, event: Any) -> None:
        self._inspect_cursor()

    def _inspect_cursor(self) -> None:
        if not self.in_sight or (layer := self.layer.value) is None or not _has_bands(layer):
            return
        axis = band_axis_of(layer)
        index = cursor_index(layer, self.viewer.cursor.position, axis)
        shape = np.take(layer.level_shapes[0], frame_axes(layer, band_axis=axis))
        if all(0 <= i < n for i, n in zip(index, shape, strict=True)):
            self.inspect(index)


def _has_bands(layer: Any) -> bool:
    return has_source(layer) or isinstance(measured_frame(layer, band_axis_of(layer)), Cube)


def _describe(script: Script, layer: Any) -> tuple[Mosaic, Pipeline]:
    """The layer's mosaic and pipeline, with the lines that give both maps."""
    mosaic, pipeline = script.call("mosaic, pipeline", "plugin.source_of", layer)
    script.note("classes", None, "pipeline.classes", mosaic)
    script.note("errors", None, "pipeline.standard_error", mosaic)
    return mosaic, pipeline


def _draw(probe: Probe, pipeline: Pipeline, nm: Any, band: int, figure: Figure) -> None:
    grid = figure.add_gridspec(2)
    top, bottom = (figure.add_subfigure(grid[row], facecolor="none") for row in (0, 1))
    above, below = top.subplots(), bottom.subplots()
    weights = probe.weights(band)
    reach, peak = len(weights) / 2, np.abs(weights).max()
    extent = -reach, reach, reach, -reach
    image = above.imshow(weights, "RdBu_r", vmin=-peak, vmax=peak, extent=extent)
    above.set_title(f"Weights for band {pipeline.bands[band]}", parse_math=False)
    above.locator_params(integer=True, nbins=5)
    top.colorbar(image, cax=above.inset_axes((1.05, 0, 0.05, 1)))
    _draw_bands(below, pipeline.bands, nm, probe.values, probe.errors)


def _draw_bands(axes: Any, names: Any, nm: Any, values: np.ndarray, errors: Any) -> None:
    order = np.argsort(places := band_positions(axes, names, nm, len(values)))
    bars = None if errors is None else errors[order]
    axes.errorbar(places[order], values[order], bars, fmt=".-", capsize=2)
    axes.set_ylabel("Value" if errors is None else "Value ± standard error")
