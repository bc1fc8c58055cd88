"""The window of ``napari-l3 demo``."""

import sys

import napari
from qtpy.QtWidgets import QApplication

from napari_l3.core.errors import L3Error


def open_demo(viewer: napari.Viewer, file: str | None = None) -> None:
    """Show a mosaic beside its result, with the Apply panel."""
    if file is None:
        viewer.open_sample("napari-l3", "bayer_histology")
    else:
        viewer.open(file, plugin="napari-l3")
    viewer.window.add_plugin_dock_widget("napari-l3", "Apply")
    viewer.canvas.grid.enabled = True
    QApplication.processEvents()  # The view is fitted to the canvas, so lay that out first.
    viewer.reset_view()


if __name__ == "__main__":
    try:
        open_demo(napari.Viewer(title="napari-l3"), *sys.argv[1:])
    except L3Error as error:
        sys.exit(f"Error: {error}")
    napari.run()
