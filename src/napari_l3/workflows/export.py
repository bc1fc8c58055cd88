"""Running a plan into a file."""

from numpy.typing import DTypeLike

from napari_l3.core.atomic import PathLike, check_target
from napari_l3.core.progress import Progress, silent
from napari_l3.io.writing import write
from napari_l3.sensor.orientation import upright, with_square_pixels
from napari_l3.workflows.plan import Plan


def export(
    plan: Plan,
    path: PathLike,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> None:
    """Write the result of `plan`. Pictures come upright, with square pixels, in 8 bits."""
    check_target(path, overwrite=overwrite)
    result = plan.run(progress=progress)
    if plan.display is not None:
        result, dtype = with_square_pixels(upright(result)), dtype or "uint8"
    write(path, result, dtype=dtype, overwrite=overwrite)
