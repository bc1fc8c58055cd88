"""The window of ``napari-l3 demo``."""

import sys
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

from napari_l3.core.errors import L3Error
from napari_l3.io.read import can_read, read
from napari_l3.plugin.add_frames import add_frame
from napari_l3.plugin.panels.apply import ApplyPanel


def open_demo(viewer: napari.Viewer, file: str | None = None) -> None:
    """Show a mosaic beside its result, with the Apply panel."""
    ApplyPanel.reveal(viewer)
    if file is None:
        viewer.open_sample("napari-l3", "bayer_histology")
    elif can_read(file):
        viewer.open(file, plugin="napari-l3")
    else:
        add_frame(viewer, read(file), name=Path(file).stem)
    viewer.canvas.grid.enabled = True
    QApplication.processEvents()  # The view is fitted to the canvas, so lay that out first.
    viewer.reset_view()


if __name__ == "__main__":
    try:
        open_demo(napari.Viewer(title="napari-l3"), *sys.argv[1:])
    except L3Error as error:
        sys.exit(f"Error: {error}")
    napari.run()
