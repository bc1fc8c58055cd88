"""The table and the plot of the Measure panel."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from napari_l3.plugin.live_table import Answer
from napari_l3.plugin.marks_table import value_name
from napari_l3.plugin.panels.plot import Plot, band_positions
from napari_l3.plugin.panels.table_view import TableView
from napari_l3.processing.region_meter import RegionMeter
from napari_l3.processing.regions.placed_labels import PlacedLabels
from napari_l3.processing.regions.table import RegionTable
from napari_l3.sensor.leading_axes import time_and_depth

MOST_CURVES = 24
"""More could not be told apart, and would be slow to draw."""
_MOST_IN_LEGEND, _MOST_DOTTED = 8, 40
_DASHES = "-", "--", "-.", ":"
_HEADINGS = {
    "Region": "The number of the point or shape, or the label. Click a heading to sort.",
    "Band": "Click to compare the regions band by band.",
    "Mean": "A star means that some values are clipped, so that it is too low.",
    "SD": "The standard deviation of the values.",
    "Error": "The standard error of the mean. It counts only the samples that were measured.",
    "Count": "How many pixels; in a mosaic, how many samples of this band.",
}


class RegionRows(TableView):
    """A row for each region and band."""

    def __init__(self) -> None:
        super().__init__(_HEADINGS, 178, fitted=(0, 1, 2))

    def show_table(self, table: RegionTable, colors: np.ndarray) -> None:
        regions, bands = np.indices(table.mean.shape).reshape(2, -1)
        values = [each.ravel() for each in (table.mean, table.sd, table.standard_error)]

        def text(row: int, column: int) -> str:
            at = regions[row], bands[row]
            mean, sd, error = (_digits(v[row], n) for v, n in zip(values, (5, 3, 2), strict=True))
            mean += "*" * bool(table.clipped[at])
            cells = table.labels[at[0]], table.bands[at[1]], mean, sd, error, table.count[at]
            return str(cells[column])

        before, keys = self.model.rowCount(), [regions, bands, *values, table.count.ravel()]
        self.fill(keys, text, lambda row: colors[regions[row]])
        if before and len(regions) == before + len(table.bands):
            self.show_row(before)  # The region that was just drawn.


class RegionPlot(Plot):
    """The regions' curves, and in a spectrum that of the pixel under the cursor."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, 225, "Curves have their marks' colours. The cursor's is dotted.")
        # Fixed margins take a third of the time to draw, and stay still as the cursor moves.
        self.figure.set_layout_engine("none")
        self.cursor: Line2D | None = None
        self._order = np.arange(0)

    def show_spectra(
        self, meter: RegionMeter, table: RegionTable | None, colors: np.ndarray, spread: str
    ) -> None:
        def drawing(figure: Figure) -> None:
            axes = _axes(figure, meter, spread if table and len(table.labels) else None)
            x = band_positions(axes, meter.bands, meter.frame.wavelengths, len(meter.bands))
            self._order = order = np.argsort(x)
            if table is not None:
                curves = table.mean[:, order], getattr(table, spread)[:, order]
                _curves(axes, x[order], *curves, table.labels, colors)
            blank, dot = np.full(len(x), np.nan), "." * (len(x) <= _MOST_DOTTED)
            (self.cursor,) = axes.plot(x[order], blank, f"{dot}:", gid="ink", lw=1)
            axes.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
            axes.autoscale_view()

        self.draw(drawing)

    def show_series(
        self,
        meter: RegionMeter,
        table: RegionTable,
        colors: np.ndarray,
        spread: str,
        band: int,
        index: tuple[int, ...],
    ) -> None:
        """One band along the axis of time, at the place `index` on any others."""
        axis, label, step = series_axis(meter)
        along: Any = (*index[:axis], slice(None), *index[axis + 1 :], slice(None), band)
        mean, bars = table.mean[along].T, getattr(table, spread)[along].T

        def drawing(figure: Figure) -> None:
            axes = _axes(figure, meter, spread)
            _curves(axes, step * np.arange(mean.shape[1]), mean, bars, table.labels, colors)
            axes.axvline(step * index[axis], ls=":", lw=1, gid="ink")
            axes.set_xlabel(label)
            axes.locator_params("x", integer=step == 1)

        self.cursor = None
        self.draw(drawing)

    def show_cursor(self, values: np.ndarray | None) -> None:
        if self.cursor is None or (axes := self.cursor.axes) is None:
            return
        blank = np.full(len(self._order), np.nan)
        self.cursor.set_ydata(blank if values is None else values[self._order])
        # The limits only grow, so that the regions' curves do not jump about.
        points = np.asarray(self.cursor.get_xydata())
        axes.update_datalim(points[np.isfinite(points[:, 1])])
        axes.autoscale_view()
        self.figure.canvas.draw_idle()


def describe_answer(answer: Answer) -> str:
    """What the table and the plot leave out, and what is wrong with any region."""
    table, (regions, index) = answer.shown, (answer.request.regions, answer.request.index)
    if table is None:
        return "" if answer.unasked else "These marks are large, and take long. Press Measure."
    if not len(table.labels):
        return "Mark a region with one of the tools above."
    sentences = []
    if index:
        sentences.append(f"The table is of frame {', '.join(map(str, index))}.")
        if isinstance(regions, PlacedLabels):
            sentences.append(
                "Each frame has its own labels." if regions.by_frame else "The labels hold for all."
            )
    if answer.whole is None and not answer.unasked:
        sentences.append("Press Measure for all frames.")
    if empty := int(np.isnan(table.mean).all(axis=1).sum()):
        sentences.append(f"Outside the image, or without data: {empty} of the regions.")
    if table.clipped.any():
        sentences.append("* Some values are clipped, so the mean is too low.")
    if len(table.labels) > MOST_CURVES:
        sentences.append(f"The plot has the first {MOST_CURVES} of {len(table.labels)} regions.")
    return " ".join(sentences)


def series_axis(meter: RegionMeter) -> tuple[int, str, float]:
    """The axis to plot a stack along, its label, and the step from frame to frame."""
    frame, kinds = meter.frame, time_and_depth(meter.frame)
    axis = kinds.index("t") if "t" in kinds else 0
    if kinds[axis] == "t" and frame.time_step:
        return axis, "Time (s)", frame.time_step
    if kinds[axis] == "z":
        return (axis, "Depth (µm)", frame.z_step) if frame.z_step else (axis, "Plane", 1)
    return axis, "Frame", 1


def _axes(figure: Figure, meter: RegionMeter, spread: str | None) -> Any:
    axes = figure.add_axes((0.17, 0.17, 0.8, 0.73))
    bars = {None: "", "sd": " ± SD", "standard_error": " ± error"}[spread]
    axes.set_ylabel(value_name(meter.frame) + bars, parse_math=False)
    return axes


def _curves(
    axes: Any, x: np.ndarray, means: Any, bars: Any, labels: np.ndarray, colors: np.ndarray
) -> None:
    uses = Counter[tuple]()
    for mean, bar, label, color in zip(means[:MOST_CURVES], bars, labels, colors, strict=False):
        dashes = _DASHES[uses[key := tuple(color)] % len(_DASHES)]
        uses[key] += 1
        # White or black would be lost in one of the themes.
        ink = "ink" if min(color) > 0.9 or max(color) < 0.2 else None
        dot = "." * (len(x) <= _MOST_DOTTED)
        axes.plot(x, mean, dot + dashes, color=color, lw=1.3, label=str(label), gid=ink)
        if len(x) > 4:
            axes.fill_between(x, mean - bar, mean + bar, color=color, alpha=0.2, lw=0)
        else:
            axes.vlines(x, mean - bar, mean + bar, color=color, alpha=0.5, lw=4)
    if 0 < len(labels) <= _MOST_IN_LEGEND:
        style = {"frameon": False, "handlelength": 1.6, "columnspacing": 0.8, "handletextpad": 0.3}
        axes.legend(loc=(0, 1), ncols=len(labels), fontsize=8, **style)


def _digits(value: float, count: int) -> str:
    """`count` significant digits, but no exponent for what a camera counts."""
    if not np.isfinite(value):
        return ""
    return f"{value:.0f}" if 10 ** (count - 1) <= abs(value) < 1e7 else f"{value:#.{count}g}"
