"""A folder with one image a band."""

import logging
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from fnmatch import fnmatch
from glob import escape
from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.companions import image_files
from napari_l3.io.readers.drone import capture_facts
from napari_l3.io.readers.errors import HintNeeded, naming_damage
from napari_l3.io.readers.file_array import Stack, view
from napari_l3.io.readers.formats import choose_format
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored, to_frame
from napari_l3.io.readers.units import wavelength_in, wavelengths_in
from napari_l3.sensor.frames import Cube, Mosaic

logger = logging.getLogger(__name__)

_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def read(path: Path, *, variable: str | None = None) -> Stored:
    """The images that match the pattern `variable`, by wavelength or else by name."""
    files = image_files(path)
    if variable is not None:
        files = [f for f in files if fnmatch(f.name, variable) or f.name.startswith(variable)]
    if not files:
        raise L3Error(
            f"The folder {path.name} holds no band images{f' like {variable!r}' * bool(variable)}. "
            "Open a file in it, or a folder with one TIFF, PNG or the like for each band."
        )
    files = files if variable else _only_series(path, files)
    wavelengths = wavelengths_in([file.stem for file in files])
    if wavelengths is not None:
        order = np.argsort(wavelengths, kind="stable")
        files, wavelengths = [files[index] for index in order], wavelengths[order]
    frames, held = [], 0
    for file in files:
        frames.append(frame := _read_band(file))
        first = frames[0].data
        if (frame.data.shape, frame.data.dtype) != (first.shape, first.dtype):
            raise L3Error(
                f"{file.name} is {frame.data.shape} {frame.data.dtype}, but {files[0].name} is "
                f"{first.shape} {first.dtype}. Choose files that are alike with variable='a*.tif'."
            )
        held += isinstance(frame.data, np.ndarray) * frame.data.nbytes
        check_unpacked(path, [held])
    names = _distinct_parts([file.stem for file in files])
    numbers = [int(name) for name in names if name.isdecimal()]
    if wavelengths is None and len(numbers) == len(names) and len(set(np.diff(numbers))) > 1:
        logger.warning("The numbers of the files in %s have gaps. Is a band missing?", path.name)
    facts = {
        name: getattr(frames[0], name) for name in ("pixel_size", "orientation", "white_level")
    }
    facts |= {"wavelengths": wavelengths, "band_names": names} | capture_facts(files)
    stack = Stack(path, [frame.data for frame in frames])
    # Bands come first, so that with cfa= the files are frames.
    planes = view(stack, order=(stack.ndim - 1, *range(stack.ndim - 1)))
    return Stored(planes, ("band", *(frames[0].axes or [""] * (stack.ndim - 3)), "y", "x"), facts)


def _read_band(file: Path) -> Mosaic:
    with naming_damage(file):
        frame = to_frame(choose_format(file, {}).read(file), file, {})
    if not isinstance(frame, Cube):
        return frame
    if frame.data.shape[-1] > 1:
        raise L3Error(
            f"{file.name} has {frame.data.shape[-1]} bands, so its folder is no cube. "
            "Open the file itself, or choose the others with variable='a*.tif'."
        )
    return Mosaic(view(frame.data, {frame.data.ndim - 1: 0}), pixel_size=frame.pixel_size)


def _only_series(folder: Path, files: list[Path]) -> list[Path]:
    """The files whose names differ only in the band's number; or all, if bands have names."""
    series: dict[str, list[Path]] = {}
    for group in _grouped(files, lambda file: _NUMBER.sub("*", file.name.lower())):
        series |= {_pattern(scene): scene for scene in _split_scenes(group)}
    numbered = {pattern: group for pattern, group in series.items() if len(group) > 1}
    suffix = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
    alike = [file for file in files if file.suffix.lower() == suffix]
    if [alike] != (list(numbered.values()) or [files]):
        raise HintNeeded(
            f"The images in {folder.name} are not one series. Choose with variable=.",
            [{"variable": pattern} for pattern in (*numbered, "*")],
        )
    if others := [file.name for file in files if file not in alike]:
        logger.warning("Not read as bands of %s: %s.", folder.name, ", ".join(others[:5]))
    return alike


def _split_scenes(files: list[Path]) -> list[list[Path]]:
    """A band's number is its wavelength, or the last. If it repeats, another counts scenes."""
    columns = zip(*(_NUMBER.finditer(file.name) for file in files), strict=False)
    varying = [column for column in columns if len({number[0] for number in column}) > 1]
    named = [found for file in files if (found := wavelength_in(file.name))]
    bands = named if len(named) == len(files) else varying[-1] if varying else ()
    if len({number[0] for number in bands}) in (0, len(files)):
        return [files]
    rest = {n.string: n.string[: n.start()] + n.string[n.end() :] for n in bands}
    return _grouped(files, lambda file: rest[file.name])


def _pattern(files: list[Path]) -> str:
    """The files' name, with a star for each number that changes."""
    pieces = zip(*(re.split(f"({_NUMBER.pattern})", file.name) for file in files), strict=False)
    return "".join(escape(piece[0]) if len(set(piece)) == 1 else "*" for piece in pieces)


def _grouped(files: list[Path], key: Callable[[Path], str]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return list(groups.values())


def _distinct_parts(stems: list[str]) -> list[str]:
    """The names without the whole words that all start with."""
    shared = re.match(r"(.*[-_ ])?", os.path.commonprefix(stems))  # noqa: RUF071
    return [stem[shared.end() if shared else 0 :] or stem for stem in stems]
