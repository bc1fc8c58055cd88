"""Opening a file: its sidecar, its format's reader, and the hints over both."""

import logging
import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.io.camera_facts import imec_calibration, naming_curves, placed_on_sensor
from napari_l3.io.error_bands import has_error_bands, without_error_bands
from napari_l3.io.profile import read_profile
from napari_l3.io.readers.companions import check_finished
from napari_l3.io.readers.errors import HintNeeded, naming_damage
from napari_l3.io.readers.file_array import FileArray
from napari_l3.io.readers.folder_files import lone_image
from napari_l3.io.readers.formats import FORMATS, Format, choose_format, image_files, recognises
from napari_l3.io.readers.hints import FACT_HINTS, GENERAL_HINTS, parse_hints
from napari_l3.io.readers.stored import Stored, as_series, to_frame
from napari_l3.io.readers.unread import note_unread
from napari_l3.io.sidecar import find_sidecar, read_sidecar, sidecar_path
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic

logger = logging.getLogger(__name__)

_LARGEST_EAGER_RESULT = 1 << 30
"""A laptop holds a result of this size beside its input, and NumPy data is simpler to use."""


def read(path: PathLike, **hints: Any) -> Mosaic | Cube:
    """Open a raw mosaic, or an image that has all its bands.

    Parameters
    ----------
    path : path
        A file, a Zarr store, or a folder with one file for each band or frame.
    **hints
        Any attribute of the frame, such as `cfa`, `black_level` or `wavelengths`, overrides the
        file's. `band_axis` and `variable` settle what a file leaves open. A headerless file takes
        `width`, `height`, `dtype`, `byte_order`, `packing`, `offset`, `stride` and `frames`.
        `lazy` keeps the pixels in the file, or not, whatever their size. `profile` names a camera
        profile, whose hints count where no others are given. `calibration` is an imec XML or the
        bands' curves; a crop of that sensor also takes `sensor_offset` and `binning`.

    Returns
    -------
    Mosaic or Cube
        Its `data` is a NumPy array, or for a large file one that reads what is sliced.

    Raises
    ------
    HintNeeded
        An `L3Error` for an ambiguous file, with the hints that would settle it.

    Examples
    --------
    >>> np.arange(1000, 1024, dtype=np.uint16).tofile("frame.raw")
    >>> frame = l3.read("frame.raw", width=4, height=4, stride=12, cfa="GBRG")
    >>> frame, frame.data[1].tolist()
    (<Mosaic (4, 4) uint16, CFA GBRG>, [1006, 1007, 1008, 1009])
    """
    return examine(path, **hints).require_frame()


@dataclass(frozen=True, eq=False)
class Reading:
    """How far opening a file came.

    Attributes
    ----------
    format : Format or None
        What was detected. It has a `name` and a `title`.
    hints : dict
        The hints in force: those given, over the sidecar's.
    sidecar : Path or None
    frame : Mosaic, Cube or None
    problem : L3Error or None
        Why there is no frame. A `HintNeeded` has `candidates` to offer.
    question : HintNeeded or None
        Where nothing in the files settled how to read them, the readings to choose between.
        The frame is the first of them.
    stated_cfa : CFA or None
        That of the sidecar or of the file itself, whichever CFA was given.
    """

    hints: dict[str, Any]
    format: Format | None = None
    sidecar: Path | None = None
    frame: Mosaic | Cube | None = None
    problem: L3Error | None = None
    question: HintNeeded | None = None
    stated_cfa: CFA | None = None

    def require_frame(self) -> Mosaic | Cube:
        """The frame, or else the problem, raised."""
        if self.problem is not None:
            raise self.problem
        return cast(Mosaic | Cube, self.frame)

    @property
    def accepted_hints(self) -> tuple[str, ...]:
        """The names of the hints that this file takes, those of its format first."""
        by_kind: dict[type, tuple] = {
            Mosaic: ("band_names",),
            Cube: ("cfa", "sensor_offset", "binning"),
        }
        unfit = by_kind.get(type(self.frame), ())
        general = (name for name in (*FACT_HINTS, *GENERAL_HINTS) if name not in unfit)
        return (*(self.format.hints if self.format else ()), *general)


def examine(path: PathLike, **hints: Any) -> Reading:
    """Open a file as `read` does, and tell what was detected. An `L3Error` is returned, not raised.

    Parameters
    ----------
    path : str or Path
        The file or folder.
    **hints
        As for `read`.

    Returns
    -------
    Reading
        It has the detected `format`, the `hints` in force and the `sidecar` that was used; and
        either the `frame` or the `problem` that prevented it.

    Examples
    --------
    >>> np.save("examined.npy", np.arange(24).reshape(4, 6))
    >>> reading = l3.examine("examined.npy", cfa="RGGB")
    >>> reading.format.title, reading.frame.cfa, reading.problem
    ('NumPy', <CFA RGGB>, None)
    """
    reading = Reading({})
    try:
        source, given = existing_path(path), parse_hints(hints)
        with naming_damage(source):
            source = _meant_file(source, given)
            sidecar = given["sidecar"] if "sidecar" in given else _sidecar_of(source)
            saved = read_sidecar(sidecar) if sidecar else {}
            shared = "sidecar" not in given and sidecar == sidecar_path(source, folder=True)
            format = choose_format(source, given if shared else saved | given)
            if shared and format.name == "headerless":
                format = choose_format(source, saved | given)
            elif shared and not set(saved) <= {*format.hints, *FACT_HINTS, *GENERAL_HINTS}:
                sidecar, saved = None, {}
            stated = saved.get("cfa")
            if profile := (saved | given).get("profile"):
                camera = read_profile(profile).hints
                # An archive is none of the formats that its camera writes.
                if format.name == "headerless" or ("format" in camera and format.name != "l3z"):
                    format = choose_format(source, camera | saved | given)
                usable = {*format.hints, *FACT_HINTS, *GENERAL_HINTS}
                saved = {name: each for name, each in camera.items() if name in usable} | saved
            reading = Reading(saved | given, format, sidecar or None)
            stored = _read_stored(source, format, reading.hints)
            if (
                shared
                and stored.exported
                and ("band" in (stored.axes or ()) or "cfa" in stored.facts)
            ):
                # A result saved among its inputs knows its own levels.
                reading, stated = Reading(given, format), None
            if reading.sidecar:
                logger.info("Reading %s with the hints in %s.", source.name, reading.sidecar.name)
            stored = _with_answer(stored, source, reading.hints)
            frame = _frame(stored, source, reading.hints)
            stated = stated or stored.facts.get("cfa")
            return replace(reading, frame=frame, question=stored.question, stated_cfa=stated)
    except L3Error as problem:
        return replace(reading, problem=problem)


def can_read(path: PathLike) -> bool:
    """Whether `path` looks like an image in one of our formats, by its first bytes."""
    try:
        source = Path(path)
        return recognises(source, described=find_sidecar(source) is not None)
    except (L3Error, OSError):
        return False


def existing_path(path: PathLike) -> Path:
    """`path`, if a file or folder is there."""
    if not isinstance(path, str | os.PathLike):
        raise L3Error(f"Cannot open a {type(path).__name__}. Give the path of one file or folder.")
    with suppress(OSError, RuntimeError, ValueError):
        check_finished(source := Path(path).expanduser())
        if source.is_file() or source.is_dir():
            return source
    raise L3Error(f"There is no file {path}. Check the path.")


def _meant_file(source: Path, given: dict[str, Any]) -> Path:
    """A folder that holds one image, such as a line scanner's capture, stands for that file."""
    settled = {"variable", "format", "width"} & given.keys() or find_sidecar(source)
    if settled or not source.is_dir() or choose_format(source, {}).name != "band_folder":
        return source
    return lone_image(source) or source


def _sidecar_of(source: Path) -> Path | None:
    """A folder without a sidecar of its own takes the one that serves all its files."""
    if (own := find_sidecar(source)) or not source.is_dir():
        return own
    shared = {sidecar_path(file, folder=True) for file in image_files(source)}
    found = [sidecar for sidecar in shared if sidecar.is_file()]
    usable = {*FORMATS["headerless"].hints, *FACT_HINTS, "calibration"} - {"axes"}
    return found[0] if len(found) == 1 and read_sidecar(found[0]).keys() <= usable else None


def _with_answer(stored: Stored, path: Path, hints: dict[str, Any]) -> Stored:
    """A hint may settle whether a folder's files are bands or frames."""
    if stored.question is None:
        return stored
    if {"cfa", "calibration"} & hints.keys() or hints.get("band_axis") == "none":
        return as_series(stored, path)
    settled = {"band_axis", "wavelengths", "band_names"} & hints.keys()
    return replace(stored, question=None) if settled else stored


def _read_stored(path: Path, format: Format, hints: dict[str, Any]) -> Stored:
    own = {n: value for n, value in hints.items() if n not in FACT_HINTS and n not in GENERAL_HINTS}
    if unusable := [name for name in own if name not in format.hints]:
        raise L3Error(
            f"{path.name} is read as {format.title}, where {unusable[0]}= does not apply. "
            "Leave it out, or name another format with format=."
        )
    return format.read(path, **own)


def _frame(stored: Stored, path: Path, hints: dict[str, Any]) -> Mosaic | Cube:
    facts = {name: value for name, value in hints.items() if name in FACT_HINTS}
    if has_error_bands(stored.facts) and facts and "cfa" not in facts:
        # Hints describe the image's own bands, so they wait until its errors are taken off.
        others = {name: hints[name] for name in hints if name not in facts}
        return replace(_frame(stored, path, others), **facts)
    camera = imec_calibration(hints["calibration"]) if "calibration" in hints else None
    known = camera.facts() if camera else {}
    frame = placed_on_sensor(to_frame(stored, path, known | facts, hints.get("band_axis")), hints)
    if camera:
        whole, frame = frame.data.shape, camera.crop(frame, keep_cfa="cfa" in facts)
        if frame.data.shape != whole:
            note_unread("the pixels outside the calibration's active area")
    elif "calibration" in hints:
        frame = naming_curves(frame, hints["calibration"])
    if "profile" in hints:
        frame = replace(frame, metadata=frame.metadata | read_profile(hints["profile"]).mark())
    data = frame.data
    if isinstance(data, FileArray) and not hints.get("lazy", _is_large(frame)):
        data = data.load()
    if not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    frame = replace(frame, data=data)
    if isinstance(frame, Cube) and has_error_bands(stored.facts):
        return without_error_bands(frame)
    return frame


def _is_large(frame: Mosaic | Cube) -> bool:
    """Whether a float32 result, which NumPy data gets all at once, would be a burden."""
    shape = frame.data.shape
    unknown = 16 if isinstance(frame, Mosaic) and len(shape) > 2 else 4
    bands = max(len(frame.cfa.bands), 4) if frame.cfa else unknown
    return math.prod(shape) * bands * np.dtype(np.float32).itemsize >= _LARGEST_EAGER_RESULT
