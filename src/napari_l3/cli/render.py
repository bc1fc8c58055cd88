"""``napari-l3 render``."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli import references
from napari_l3.cli.hints import with_read_hints
from napari_l3.cli.messages import progress_bar
from napari_l3.cli.options import Noise, Scheduler, names_one_file, parse_noise
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress


@with_read_hints
def render(
    sources: Annotated[
        list[Path], Argument(metavar="IN...", help="A file; or files, folders or a pattern.")
    ],
    target: Annotated[
        Path,
        Argument(
            metavar="OUT", help="A .tif, .png, .ome.tif, .ome.zarr or .hdr; for many, a folder."
        ),
    ],
    pipeline: Annotated[Path | None, Option(help="A .l3 file to use.")] = None,
    quality: Annotated[str, Option(help="fast or best.")] = "fast",
    output: Annotated[
        str, Option(help="srgb to look at; bands, calibrated or polarization to measure with.")
    ] = "srgb",
    noise: Noise = "auto",
    mixing: Annotated[
        str, Option(help="adaptive; or none, for photometry: each band from its own samples.")
    ] = "adaptive",
    errors: Annotated[
        bool, Option("--errors", help="Add each band's standard error, as one more band.")
    ] = False,
    dark: references.Dark = None,
    flat: references.Flat = None,
    white_reference: references.White = None,
    white_region: references.WhiteRegion = None,
    white_reflectance: references.WhiteReflectance = None,
    white_exposure: references.WhiteExposure = None,
    white_dark: references.WhiteDark = None,
    correction: references.Correction = None,
    white_balance: references.Balance = None,
    enhance: Annotated[bool, Option("--enhance", help="Lift the dark parts of a picture.")] = False,
    repair: Annotated[bool, Option("--repair", help="Fill in dead and hot pixels.")] = False,
    dtype: Annotated[
        str | None, Option(help="The stored type. By default uint8 for srgb, or else float32.")
    ] = None,
    compression: Annotated[str | None, Option(help="For .ome.tif: zlib, zstd or lzw.")] = None,
    suffix: Annotated[str, Option(help="The format of the files in a folder OUT.")] = ".tif",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace results that exist.")] = False,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Leave out files whose result is in the folder OUT.")
    ] = False,
    workers: Annotated[int | None, Option(help="Threads. By default, one a core.")] = None,
    scheduler: Scheduler = None,
    *,
    hints: dict[str, Any],
) -> None:
    """Turn raw mosaics into images. An interrupted .ome.zarr resumes when run again."""
    from napari_l3 import load, read
    from napari_l3.io.error_bands import check_holds_errors
    from napari_l3.io.readers.hints import parse_hints
    from napari_l3.io.writers.targets import check_compression, require_format
    from napari_l3.io.writers.values import check_dtype
    from napari_l3.processing.batch import export_file
    from napari_l3.processing.camera_setup import has_setup
    from napari_l3.processing.plan import OUTPUTS, QUALITIES, Plan, check_options, make_plan
    from napari_l3.tiling.cluster import use_scheduler
    from napari_l3.tiling.threads import count_workers

    # What is wrong for every file is told once, before any work.
    single = names_one_file(sources, target)
    check_choice("output", output, (*OUTPUTS, "calibrated"))
    calibrated, output = output == "calibrated", "bands" if output == "calibrated" else output
    check_choice("quality", quality, QUALITIES)
    format = require_format(target.name if single else f".{suffix.lstrip('.')}")
    check_dtype(dtype, format)
    check_compression(compression, format)
    count_workers(workers)
    parse_hints(hints)
    choices: dict[str, Any] = {"output": output, "quality": quality, "noise": parse_noise(noise)}
    choices["pipeline"] = pipeline and load(pipeline)
    check_options(output, mixing, errors, choices["pipeline"], enhance)
    if errors:
        check_holds_errors(format.types, dtype)
    choices |= {"mixing": mixing, "errors": errors, "enhance": enhance}
    files = {
        "dark": dark,
        "flat": flat,
        "white_reference": white_reference,
        "white_dark": white_dark,
    }
    white: dict[str, Any] = {"white_region": white_region, "white_reflectance": white_reflectance}
    white |= {"white_exposure": white_exposure}
    references_for = references.read_references(files, white, hints)
    choices |= {"repair": repair, "correction": correction}
    choices["white_balance"] = references.parse_balance(white_balance)

    def render_file(source: Path, result: Path, progress: Progress) -> None:
        def planner(planning: Progress) -> Plan:
            frame = read(source, **hints)
            calibrate = calibrated or has_setup(frame)
            options = choices | references_for(frame, calibrate)
            return make_plan(frame, calibrate=calibrate, progress=planning, **options)

        with _messages_on_success():
            export_file(
                planner,
                result,
                [path.expanduser() for path in (source, *files.values()) if path],
                dtype=dtype,
                compression=compression,
                overwrite=overwrite,
                workers=workers,
                progress=progress,
            )

    with use_scheduler(scheduler):
        if not single:
            _render_many(sources, target, suffix, render_file, skip_existing, "width" in hints)
            return
        with progress_bar(sources[0].name) as progress:
            render_file(sources[0], target, progress)
    print(target)


def _render_many(
    names: list[Path],
    folder: Path,
    suffix: str,
    job: Callable[[Path, Path, Progress], None],
    skip_existing: bool,
    headerless: bool,
) -> None:
    from napari_l3.io.find_images import find_images
    from napari_l3.processing.batch import name_targets, run_batch

    if folder.expanduser().is_file():
        raise L3Error(f"{folder} is a file. Give a folder as OUT, after the inputs.")
    targets, failed = name_targets(find_images(names, headerless=headerless), folder, suffix), False
    with progress_bar(f"{len(targets)} files") as progress:
        for outcome in run_batch(targets, job, skip_existing=skip_existing, progress=progress):
            if outcome.problem is None:
                print(outcome.target, flush=True)
            else:
                print(f"Error: {outcome.source}:", *outcome.problem.split(), file=sys.stderr)
                failed = True
    if failed:
        raise SystemExit(1)


@contextmanager
def _messages_on_success() -> Iterator[None]:
    """In a log, a file that fails leaves its error alone. A terminal hears everything at once."""
    logger, held = logging.getLogger("napari_l3"), list[logging.LogRecord]()
    handlers = [] if sys.stderr.isatty() else list(logger.handlers)

    def hold(record: logging.LogRecord) -> bool:
        held.append(record)
        return False

    for handler in handlers:
        handler.addFilter(hold)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(hold)
    for record in dict.fromkeys(held):
        for handler in handlers:
            handler.handle(record)
