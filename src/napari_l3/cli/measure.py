"""``napari-l3 measure``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints
from napari_l3.cli.messages import progress_bar
from napari_l3.cli.options import parse_noise
from napari_l3.core.errors import L3Error, warn


@with_read_hints
def measure(
    source: Annotated[Path, Argument(metavar="IN", help="A raw mosaic, or an image with bands.")],
    labels: Annotated[
        Path, Argument(metavar="LABELS", help="An image of each pixel's region, and 0 for none.")
    ],
    target: Annotated[Path, Argument(metavar="OUT", help="The .csv file to write.")],
    noise: Annotated[
        str, Option(help="The samples' noise: auto, or READ_SIGMA,GAIN in the input's units.")
    ] = "auto",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
    workers: Annotated[int | None, Option(help="Threads. By default, one a core.")] = None,
    *,
    hints: dict[str, Any],
) -> None:
    """Write each region's count, mean, SD and standard error in each band to a CSV file."""
    import napari_l3 as l3
    from napari_l3.core.atomic import check_target
    from napari_l3.io.read_labels import read_labels

    if target.suffix.lower() != ".csv":
        raise L3Error(f"The table is written as CSV. End the name {target.name!r} with .csv.")
    written = check_target(target, overwrite=overwrite).resolve()
    if written in (source.expanduser().resolve(), labels.expanduser().resolve()):
        raise L3Error(f"{target} is an input. Choose another name.")
    known = parse_noise(noise)
    frame, regions = l3.read(source, **hints), read_labels(labels)
    with progress_bar(source.name) as progress:
        table = l3.measure(
            frame,
            regions,
            noise=known if isinstance(known, l3.NoiseModel) else None,
            workers=workers,
            progress=progress,
        )
    if not len(table.labels):
        warn(f"{labels.name} is 0 everywhere, so the table is empty. Check the label image.")
    if clipped := int(table.clipped.sum()):
        warn(f"{clipped} values are clipped, so some means are too low. See the column 'clipped'.")
    table.to_csv(target, overwrite=overwrite)
    print(target)
