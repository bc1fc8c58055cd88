"""Remembering how a file opens."""

from pathlib import Path
from typing import Any

from napari_l3.core.atomic import PathLike
from napari_l3.io.read import existing_path, read
from napari_l3.io.readers.hints import parse_hints
from napari_l3.io.sidecar import write_sidecar


def save_sidecar(
    path: PathLike, *, folder: bool = False, overwrite: bool = False, **hints: Any
) -> Path:
    """Save `hints` so that `read` needs none for `path`, and return the sidecar's path.

    With `folder` they serve every file beside it that has its suffix and no sidecar of its own.
    Hints with which `path` does not open are refused.
    """
    read(path, **{**hints, "sidecar": False, "lazy": True})
    return write_sidecar(
        existing_path(path), parse_hints(hints), folder=folder, overwrite=overwrite
    )
