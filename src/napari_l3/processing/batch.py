"""One job over many files, of which a bad one stops no other."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.writers.targets import check_output, require_format
from napari_l3.processing.export import export
from napari_l3.processing.plan import Plan

_PLANNING_SHARE = 0.1
"""The part of a file's progress before writing starts. It is a guess, and changes no result."""


class Outcome(NamedTuple):
    """What became of one file. `problem` is None where `target` was written."""

    source: Path
    target: Path
    problem: str | None


def name_targets(sources: Sequence[Path], folder: PathLike, suffix: str) -> dict[Path, Path]:
    """A file in `folder` for each source. Sub-folders are kept, and so is a suffix that matters."""
    suffix = f".{suffix.lstrip('.')}"
    require_format(suffix)
    if not sources:
        raise L3Error("None of these files is an image. Check the pattern.")
    places = [Path(os.path.abspath(path)) for path in sources]  # noqa: PTH100
    top, out = os.path.commonpath([path.parent for path in places]), Path(folder).expanduser()
    names = [str(path.relative_to(top)) for path in places]
    stems = [name.removesuffix(Path(name).suffix).removesuffix(".ome") for name in names]
    uses = Counter(stem.lower() for stem in stems)
    return {
        source: out / ((stem if uses[stem.lower()] == 1 else name) + suffix)
        for source, stem, name in zip(sources, stems, names, strict=True)
    }


def export_file(
    planner: Callable[[Progress], Plan],
    target: Path,
    inputs: Iterable[Path],
    *,
    overwrite: bool,
    progress: Progress = silent,
    **options: Any,
) -> Plan:
    """`export` what `planner` decides. A target that may not be written is refused before that."""
    check_output(target, inputs, overwrite=overwrite)
    plan = planner(stage(progress, 0, _PLANNING_SHARE))
    writing = stage(progress, _PLANNING_SHARE, 1)
    export(plan, target, overwrite=overwrite, progress=writing, **options)
    return plan


def run_batch(
    targets: Mapping[Path, Path],
    job: Callable[[Path, Path, Progress], None],
    *,
    skip_existing: bool = False,
    progress: Progress = silent,
) -> Iterator[Outcome]:
    """Run ``job(source, target, progress)`` for each pair, and tell how each went.

    No source is overwritten by the result of another. An error in `progress` ends the batch.
    """
    sources = {source.resolve() for source in targets}
    claimed: set[Path] = set()
    cancelled: list[BaseException] = []

    def report(fraction: float) -> None:
        try:
            progress(fraction)
        except BaseException as error:
            cancelled.append(error)
            raise

    for number, (source, target) in enumerate(targets.items()):
        if skip_existing and target.exists():
            continue
        problem, place = None, target.resolve()
        try:
            if place in sources or place in claimed:
                raise L3Error(f"{target} is another file of this batch. Choose another folder.")
            claimed.add(place)
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.suffix.lower() == ".hdr" and target.exists():
                check_output(target, targets, overwrite=True)
            job(source, target, stage(report, number / len(targets), (number + 1) / len(targets)))
        except Exception as error:
            if cancelled:
                raise
            expected = isinstance(error, L3Error | OSError)
            problem = str(error) if expected else f"{type(error).__name__}: {error}"
        yield Outcome(source, target, problem)
        progress((number + 1) / len(targets))
