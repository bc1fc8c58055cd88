"""Choosing the reader for a file."""

from pathlib import Path
from typing import Any

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.io.camera_raw import read_camera_raw
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic


def read(path: PathLike, *, cfa: CFA | str | None = None, **facts: Any) -> Mosaic | Cube:
    """Open a camera raw file. `cfa`, `black_level` and `white_level` override the file's."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise L3Error(f"There is no file {source}. Check the path.")
    frame = read_camera_raw(source)
    return as_mosaic(frame, cfa, **facts) if isinstance(frame, Mosaic) else frame
