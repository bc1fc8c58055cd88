"""One job over many files, of which a bad one stops no other."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.writers.targets import check_output, require_format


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
