"""The demo for machines without a display."""

from pathlib import Path

import numpy as np

from napari_l3.io.write import write
from napari_l3.processing.export import export
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.srgb import encode_srgb


def write_demo(frame: Mosaic | Cube, folder: Path) -> list[Path]:
    """Write a picture of the L3 result and one of the mosaic, over those of an earlier demo."""
    plan = make_plan(frame, output="srgb")
    paths = [folder / "l3.png"]
    export(plan, paths[0], overwrite=True)
    if isinstance(frame, Mosaic):
        paths.append(folder / "mosaic.png")
        black = np.min(frame.black_sites())
        light = (np.asarray(frame.data) - black) / max(float(plan.survey.colors.max()), 1e-30)
        write(paths[1], encode_srgb(light)[..., None], overwrite=True)
    return paths
