"""``napari-l3 train``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints
from napari_l3.cli.messages import progress_bar
from napari_l3.cli.options import Noise, Scheduler, parse_noise
from napari_l3.core.atomic import check_target
from napari_l3.core.errors import L3Error


@with_read_hints
def train(
    sources: Annotated[
        list[Path], Argument(metavar="IN...", help="Mosaics or full-band images; files or folders.")
    ],
    target: Annotated[Path, Argument(metavar="OUT", help="The .l3 file to write.")],
    cfa: Annotated[str | None, Option(help="The filter pattern, such as RGGB or 4x4.")] = None,
    wanted: Annotated[
        list[Path] | None,
        Option("--target", help="The images that the mosaics should give, in the same order."),
    ] = None,
    quality: Annotated[str, Option(help="fast, or best, which trains for minutes.")] = "fast",
    noise: Noise = "auto",
    seed: Annotated[int, Option(help="The same inputs and seed give the same file.")] = 0,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
    *,
    hints: dict[str, Any],
) -> None:
    """Learn a pipeline: from mosaics alone, from full-band images, or from pairs."""
    from napari_l3.io.open_frames import open_frames
    from napari_l3.tiling.cluster import use_scheduler
    from napari_l3.training.train_on import describe_scores, train_on

    if target.suffix.lower() != ".l3":
        raise L3Error(f"The last argument is the pipeline to write, not {target}. End it in .l3.")
    check_target(target, overwrite=overwrite)
    frames = open_frames(sources, **hints)
    targets = open_frames(wanted) if wanted else None
    with use_scheduler(scheduler), progress_bar("Training") as progress:
        pipeline = train_on(
            frames,
            cfa,
            targets,
            quality=quality,
            noise=parse_noise(noise),
            seed=seed,
            progress=progress,
        )
    pipeline.save(target)
    print(f"Wrote {target}. {describe_scores(pipeline)}")
