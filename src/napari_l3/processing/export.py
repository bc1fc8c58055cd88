"""Running a plan into a file."""

from numpy.typing import DTypeLike

from napari_l3.core.atomic import PathLike
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.write import write
from napari_l3.io.writers.origins import files_behind
from napari_l3.io.writers.targets import check_output
from napari_l3.io.writers.values import check_dtype
from napari_l3.processing.plan import Plan
from napari_l3.sensor.frames import Frame
from napari_l3.sensor.orientation import upright, with_square_pixels
from napari_l3.tiling.regions import Applied


def export(
    plan: Plan,
    path: PathLike,
    *,
    dtype: DTypeLike | None = None,
    compression: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress = silent,
) -> None:
    """Stream the result of `plan` into a file, with the options of `write`.

    Pictures come upright, with square pixels, and by default in 8 bits. Other results stay as the
    sensor lies.
    """
    frame, picture = plan.frame, plan.display is not None
    _, format = check_output(path, [frame.source, *files_behind(frame.data)], overwrite=overwrite)
    check_dtype(dtype, format)
    if picture and is_turned(frame):
        result = plan.run(workers=workers, progress=stage(progress, 0, 0.1))
        result, progress = with_square_pixels(upright(result)), stage(progress, 0.1, 1)
    else:
        errors = plan.errors()
        result = plan.describe(Applied(plan.operation(), frame.data), errors and Applied(*errors))
    # Counts keep their units however dark the frame is.
    counts = not picture and frame.data.dtype.kind != "f"
    write(
        path,
        result,
        dtype="uint8" if picture and dtype is None else dtype,
        rescale=False if counts else None,
        compression=compression,
        overwrite=overwrite,
        workers=workers,
        progress=progress,
    )


def is_turned(frame: Frame) -> bool:
    """Whether a picture of `frame` has to be turned or stretched."""
    return frame.orientation != 1 or frame.pixel_aspect != 1
