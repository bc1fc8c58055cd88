"""Remembering how a file opens."""

from pathlib import Path
from typing import Any

from napari_l3.core.arguments import checked
from napari_l3.core.atomic import PathLike
from napari_l3.io.read import existing_path, read
from napari_l3.io.readers.hints import parse_hints
from napari_l3.io.sidecar import write_sidecar


@checked
def save_sidecar(
    path: PathLike, *, folder: bool = False, overwrite: bool = False, **hints: Any
) -> Path:
    """Save hints beside a file, so that `read` needs none for it.

    Parameters
    ----------
    path : str or Path
        The image file.
    folder : bool
        Let the hints serve every file beside it that has its suffix and no sidecar of its own.
    overwrite : bool
        Whether to replace an existing sidecar.
    **hints
        As for `read`. Hints with which `path` does not open are refused.

    Returns
    -------
    Path
        The sidecar.

    Examples
    --------
    >>> np.save("frame.npy", np.arange(24).reshape(4, 6))
    >>> sidecar = l3.save_sidecar("frame.npy", cfa="GRBG")
    >>> l3.read("frame.npy").cfa
    <CFA GRBG>
    """
    read(path, **{**hints, "sidecar": False, "lazy": True})
    return write_sidecar(
        existing_path(path), parse_hints(hints), folder=folder, overwrite=overwrite
    )
