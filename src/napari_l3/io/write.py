"""Saving an image in the format that its name asks for."""

import importlib
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.core.termination import unwinding_on_sigterm
from napari_l3.io.error_bands import check_holds_errors, with_error_bands
from napari_l3.io.writers.envi import file_pair
from napari_l3.io.writers.job import Job, has_rgb_bands
from napari_l3.io.writers.lock import only_export_to
from napari_l3.io.writers.origins import files_behind
from napari_l3.io.writers.targets import check_compression, check_output
from napari_l3.io.writers.values import check_dtype, stored_values
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.threads import count_workers


def write(
    path: PathLike,
    image: Cube | Mosaic | Array,
    *,
    dtype: DTypeLike | None = None,
    rescale: bool | None = None,
    compression: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> None:
    """Save an image with all that is known about it. The file appears whole or not at all.

    A lazy image is computed block by block, on threads or on the active `distributed.Client`.
    An OME-Zarr that was interrupted carries on when the call is repeated.

    Parameters
    ----------
    path : path
        Its end names the format: ``.ome.tif``, ``.ome.zarr``, ``.tif``, ``.png``, for ENVI
        ``.hdr``, or ``.l3z``, which compresses a mosaic of up to 16 bits without loss.
    image : Cube, Mosaic or array
        An array is ``(y, x)`` or ``(..., y, x, band)``. A cube's `standard_error` is stored as
        further bands, which `read` takes off again. That needs a floating-point type.
    dtype : type, optional
        By default the image's own, where the format holds it. Integer types round and clip.
    rescale : bool, optional
        Whether white, which is 1 unless the frame says otherwise, becomes the top of an integer
        type. By default only floats in 0..1 are rescaled.
    compression : "zlib", "zstd" or "lzw", optional
        Lossless compression of an OME-TIFF. The most programs read "zlib".
    overwrite : bool
        Whether an existing file may be replaced. The image's own source never is, nor a file
        that appears while this one is written.
    workers : int, optional
        Threads; by default one a core.
    progress : callable, optional
        Receives the fraction done. An exception raised in it cancels the writing.

    Examples
    --------
    >>> import tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/a.tif", np.array([[-3.0, 7.6, 260.0]]), dtype="uint8")
    ...     tifffile.imread(f"{folder}/a.tif").tolist()
    [[0, 8, 255]]
    """
    progress = as_progress(progress)
    frame = image if isinstance(image, Cube | Mosaic) else _as_frame(image)
    inputs = frame.source, *files_behind(frame.data)
    target, format = check_output(path, inputs, overwrite=overwrite)
    check_compression(compression, format)
    if isinstance(frame, Cube) and frame.standard_error is not None:
        check_dtype(dtype, format)
        check_holds_errors(format.types, dtype)
        frame = with_error_bands(frame)
    if not isinstance(rescale, int | np.bool_ | None):
        raise L3Error(f"rescale is {rescale!r}. Give True, False or None.")
    workers = count_workers(workers)
    name = file_pair(target)[0] if format.name == "envi" else target
    with unwinding_on_sigterm(), only_export_to(name):
        check_output(path, inputs, overwrite=overwrite)  # Another export may just have ended.
        writer = importlib.import_module(f"napari_l3.io.writers.{format.name}")
        if format.name == "l3z":
            values = writer.exact_values(frame, check_dtype(dtype, format), rescale)
        else:
            frame, values = stored_values(frame, format, dtype, rescale)
        if not isinstance(image, Cube) and has_rgb_bands(frame):
            # Bare bytes in three bands are a picture to every other program.
            frame = replace(frame, linear=values.dtype != np.uint8)
        job = Job(target, frame, values, overwrite, workers, progress, compression)
        writer.write(job)


def _as_frame(image: Array) -> Mosaic | Cube:
    data = as_image(image, name="image")
    return Mosaic(data) if len(data.shape) == 2 else Cube(data)
