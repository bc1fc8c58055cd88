"""One job over many files, of which a bad one stops no other."""

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.read import can_read
from napari_l3.io.readers.companions import envi_header_of, is_zarr
from napari_l3.io.readers.formats import FORMATS
from napari_l3.io.writers.targets import check_output, require_format

_IMAGE_SUFFIXES = {".raw", ".bin"} | {
    f".{suffix}" for format in FORMATS.values() for suffix in format.suffixes.split()
}
_COMPANION_SUFFIXES = ".json", ".xml", ".txt", ".csv", ".md", ".log", ".xmp", ".l3", ".partial"


class Outcome(NamedTuple):
    """What became of one file. `problem` is None where `target` was written."""

    source: Path
    target: Path
    problem: str | None


def is_pattern(name: PathLike) -> bool:
    """Whether `name` has wildcards, and is not simply the name of a file."""
    return glob.escape(text := os.fspath(name)) != text and not os.path.lexists(text)


def find_images(names: Sequence[PathLike], *, headerless: bool = False) -> list[Path]:
    """The images that `names` mean: files, folders, or patterns such as ``run/**/*.dng``.

    Of a folder, all that looks like an image is taken, damaged or not; if the files are known to
    be `headerless`, then whatever their suffix. An ENVI pair counts once.
    """
    found: list[Path] = []
    for name in names:
        if is_pattern(path := Path(name).expanduser()):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            images = [each for each in matches if _is_image(each, any_suffix=True)]
        elif path.is_dir() and not is_zarr(path):
            images = [each for each in _members(path) if _is_image(each, any_suffix=headerless)]
        elif path.suffix.lower() in _COMPANION_SUFFIXES and len(names) > 1:
            continue
        else:
            images = [path]
        if not images:
            raise L3Error(f"There is no image in {name}. Check the path or the pattern.")
        found += images
    data = (path for path in found if path.suffix.lower() != ".hdr" and path.is_file())
    headers = set(map(envi_header_of, data))
    return [path for path in dict.fromkeys(found) if path not in headers]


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


def _members(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise L3Error(f"Cannot list {folder}: {error.strerror}. Check its permissions.") from error


def _is_image(path: Path, *, any_suffix: bool) -> bool:
    if (suffix := path.suffix.lower()) in _COMPANION_SUFFIXES:
        return False
    if path.is_dir():
        return is_zarr(path)
    return any_suffix or suffix in _IMAGE_SUFFIXES or can_read(path)
