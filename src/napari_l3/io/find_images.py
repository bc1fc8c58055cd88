"""The image files that names, patterns and folders stand for."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.io.read import can_read
from napari_l3.io.readers.companions import envi_header_of, is_zarr
from napari_l3.io.readers.formats import IMAGE_SUFFIXES

_COMPANION_SUFFIXES = ".json", ".xml", ".txt", ".csv", ".md", ".log", ".xmp", ".l3", ".partial"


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
    return any_suffix or suffix in IMAGE_SUFFIXES or can_read(path)
