"""A matplotlib figure in the colours of napari's theme."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import Container
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from napari.utils.theme import get_theme

_FONT_SIZE, _MOST_NAMED = 8, 10
"""In a plot as narrow as a panel, larger text or more names would overlap."""


class Plot(Container):
    """It takes no room until something is drawn. Lines with the gid "ink" follow the theme."""

    def __init__(self, viewer: Any, height: int, tooltip: str) -> None:
        super().__init__(visible=False, tooltip=tooltip)
        self._viewer, self.figure = viewer, Figure(layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setFixedHeight(height)
        self._canvas.setMinimumWidth(200)
        self.native.layout().addWidget(self._canvas)
        self.margins = 0, 0, 0, 0
        viewer.events.theme.connect(self._paint)

    def draw(self, drawing: Callable[[Figure], object]) -> None:
        self.figure.clear()
        drawing(self.figure)
        self.visible = True
        self._paint()

    def _paint(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        self.figure.set_facecolor(paper)
        for axes in self.figure.findobj(Axes):
            axes.set_facecolor(paper)
            axes.tick_params(which="both", colors=ink, labelsize=_FONT_SIZE)
            axes.spines[:].set_color(theme.secondary.as_hex())
        for line in self.figure.findobj(lambda artist: artist.get_gid() == "ink"):
            line.set(color=ink)
        for label in self.figure.findobj(Text):
            label.set(color=ink, fontsize=_FONT_SIZE)
        self._canvas.draw_idle()


def band_positions(axes: Any, names: Sequence[str] | None, wavelengths: Any, count: int) -> Any:
    """Label the x axis by wavelength, or else by band, and give each band's place on it."""
    if wavelengths is not None:
        axes.set_xlabel("Wavelength (nm)")
        return np.asarray(wavelengths)
    axes.set_xlabel("Band")
    if names and count <= _MOST_NAMED:
        axes.set_xticks(range(count), names, parse_math=False)
    return np.arange(count)
