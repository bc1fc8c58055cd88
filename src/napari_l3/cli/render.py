"""``napari-l3 render``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from napari_l3.cli.reporting import progress_bar


def render(
    source: Annotated[Path, Argument(metavar="IN", help="The raw file.")],
    target: Annotated[Path, Argument(metavar="OUT", help="A .png or .tif file.")],
    cfa: Annotated[str | None, Option(help="The filter pattern, such as RGGB or 4x4.")] = None,
    pipeline: Annotated[Path | None, Option(help="A .l3 file to use.")] = None,
    quality: Annotated[str, Option(help="fast or best.")] = "fast",
    output: Annotated[str, Option(help="srgb to look at, or bands to measure with.")] = "srgb",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Turn a raw mosaic into an image."""
    from napari_l3 import read
    from napari_l3.workflows.export import export
    from napari_l3.workflows.plan import make_plan

    plan = make_plan(read(source, cfa=cfa), output=output, pipeline=pipeline, quality=quality)
    with progress_bar(source.name) as progress:
        export(plan, target, overwrite=overwrite, progress=progress)
    print(target)
