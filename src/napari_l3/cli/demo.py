"""``napari-l3 demo``."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from napari_l3.core.errors import L3Error

_QT_PROBE = "import napari; from qtpy.QtWidgets import QApplication; QApplication([])"


def demo(
    file: Annotated[Path | None, Argument(help="A raw file. By default, a sample.")] = None,
    out: Annotated[Path | None, Option(help="Write the pictures to this folder.")] = None,
) -> None:
    """Show a mosaic and its L3 result in napari, or without a display write both as pictures."""
    if out is None and _window_can_open():
        # In its own process, so that the command line never imports the viewer.
        viewer = [sys.executable, "-m", "napari_l3.plugin.demo", *([str(file)] if file else [])]
        raise SystemExit(subprocess.run(viewer, check=False).returncode)

    from napari_l3 import read
    from napari_l3.viewing.demo_pictures import write_demo
    from napari_l3.viewing.samples import bayer_histology

    frame = read(file) if file else bayer_histology()
    folder = out or Path("napari-l3-demo")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise L3Error(
            f"Cannot make {folder}: {error.strerror}. Name another with --out."
        ) from error
    for path in write_demo(frame, folder):
        print(f"Wrote {path.resolve()}")


def _window_can_open() -> bool:
    """Qt aborts the process that fails to open a display, so another process tries."""
    if sys.platform == "linux" and not any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    probe = subprocess.run([sys.executable, "-c", _QT_PROBE], capture_output=True, check=False)
    return probe.returncode == 0
