"""``napari-l3 convert``."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints
from napari_l3.cli.messages import progress_bar
from napari_l3.cli.options import names_one_file
from napari_l3.core.errors import L3Error, collecting_warnings
from napari_l3.core.progress import Progress


@with_read_hints
def convert(
    sources: Annotated[
        list[Path], Argument(metavar="IN...", help="A file; or files, folders or a pattern.")
    ],
    target: Annotated[
        Path, Argument(metavar="OUT", help="An .l3z, .ome.tif or .tif; for many, a folder.")
    ],
    suffix: Annotated[str, Option(help="The format of the files in a folder OUT.")] = ".l3z",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace copies that exist.")] = False,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Keep copies that exist, and only verify them.")
    ] = False,
    workers: Annotated[int | None, Option(help="Threads to write with. By default, all.")] = None,
    *,
    hints: dict[str, Any],
) -> None:
    """Archive raw mosaics without loss, or unpack them.

    Each copy is read back, and its values and facts are compared with the original's. Originals
    are never changed or deleted. An archive holds no previews, masked margins or other tags.
    Whatever else it lacks is named. The status is 0 only if every copy is verified.
    """
    from napari_l3.io.find_images import find_images
    from napari_l3.io.readers.hints import parse_hints
    from napari_l3.processing.batch import name_targets, run_batch
    from napari_l3.processing.convert import (
        ARCHIVE,
        Converter,
        check_convertible,
        without_archives,
    )
    from napari_l3.tiling.threads import count_workers

    # What is wrong for every file is told once, before any work.
    single, suffix = names_one_file(sources, target), f".{suffix.lstrip('.')}"
    check_convertible(target.name if single else suffix)
    parse_hints(hints)
    converter, target = Converter(hints, count_workers(workers)), target.expanduser()

    def convert_file(source: Path, copy: Path, progress: Progress) -> None:
        with collecting_warnings(warnings := list[str]()):
            if kept := skip_existing and copy.exists():
                converter.verify(source, copy, progress)
            else:
                converter.convert(source, copy, overwrite=overwrite, progress=progress)
        state = "kept and verified" if kept else "verified"
        print(f"{copy}: {state}, {converter.describe(source)}", *warnings, sep="\n  ", flush=True)

    if single:
        with progress_bar(sources[0].name) as progress:
            convert_file(sources[0].expanduser(), target, progress)
        if target.suffix.lower() == ARCHIVE:
            print(*converter.cautions(), sep="\n")
        return
    if target.is_file():
        raise L3Error(f"{target} is a file. Give a folder as OUT, after the inputs.")
    found = without_archives(find_images(sources, headerless="width" in hints), suffix)
    targets = name_targets(found, target, suffix)
    with progress_bar(f"{len(targets)} files") as progress:
        for outcome in run_batch(targets, convert_file, progress=progress):
            if outcome.problem is not None:
                print(f"Error: {outcome.source}:", *outcome.problem.split(), file=sys.stderr)
    sizes = f", {converter.describe()}" if converter.sizes else ""
    print(
        f"{len(converter.sizes)} of {len(targets)} files verified{sizes}. No original is changed."
    )
    if converter.sizes and suffix.lower() == ARCHIVE:
        print(*converter.cautions(path.expanduser() for path in sources), sep="\n")
    if len(converter.sizes) < len(targets):
        raise SystemExit(1)
