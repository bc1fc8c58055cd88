"""Dark frames and white references as labs take them: files, folders, tiles and regions."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.reference_checks import STATED_CFA, check_stated_phase
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.camera_facts import REFERENCE_FILES, REFERENCE_HINTS
from napari_l3.io.profile import PROFILE
from napari_l3.io.read import examine, read
from napari_l3.io.read_spectra import read_spectra
from napari_l3.io.readers.companions import is_envi_header
from napari_l3.io.readers.formats import FORMATS
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.io.sensor_calibration import WINDOW, cut_out
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.stored_cfa import store_cfa

Reference: TypeAlias = Frame | Array | PathLike | None
Region: TypeAlias = tuple[slice, slice] | np.ndarray

_OF_ONE_FRAME = *REFERENCE_HINTS, "exposure", "gain", "axes"
_MOST_REFLECTANCE = 2
"""No tile reflects this much, so a larger number is a percentage."""


@dataclass(frozen=True, eq=False)
class WhiteReference:
    """A white reference that needs more words than its frame. Pass it as `white_reference`.

    Attributes
    ----------
    frame : frame, array, path or a list of them, optional
        The picture of the tile; several are averaged. Without it, the tile is in the scene.
    region : (slice, slice) or (y, x) boolean array, optional
        Where the tile lies. Each band is divided by its mean there. Without a region the tile
        fills the frame, and each pixel is divided by its own value.
    reflectance : float, (band,) array, Spectra or the path of a table
        The tile's own, from 0 to 1.
    exposure : float, optional
        The reference's exposure time and gain as a multiple of the scene's: 0.5 for half the
        time. By default the frames' own `exposure` and `gain` decide.
    dark : frame, array or path, optional
        A dark frame at the reference's exposure. By default the scene's is used.

    Examples
    --------
    >>> grey_tile = l3.WhiteReference([[400, 200]], reflectance=0.5, exposure=2)
    >>> l3.correct([[100, 100]], "mono", white_reference=grey_tile).data.tolist()
    [[0.25, 0.5]]
    """

    frame: Frame | np.ndarray | PathLike | list | None = None
    _: KW_ONLY
    region: Region | None = None
    reflectance: ArrayLike | Spectra | PathLike = 1.0
    exposure: float | None = None
    dark: Frame | np.ndarray | PathLike | list | None = None

    def __post_init__(self) -> None:
        if self.frame is None and self.region is None:
            raise L3Error("A white reference needs a frame, or a region of the scene. Give one.")
        ratio = self.exposure
        if ratio is not None and not (isinstance(ratio, int | float) and 0 < ratio < np.inf):
            raise L3Error(f"The white reference's exposure is {ratio!r}. Give a factor above 0.")
        if self.frame is None and (ratio is not None or self.dark is not None):
            raise L3Error(
                "A region of the scene has the scene's exposure and dark. Leave them out."
            )


def as_white(given: Any) -> WhiteReference | None:
    """`given` spelt out. A pair of slices, or a mask, is a region of the scene."""
    if given is None or isinstance(given, WhiteReference):
        return given
    sliced = isinstance(given, tuple) and all(isinstance(part, slice) for part in given)
    if sliced or getattr(given, "dtype", None) == np.bool_:
        return WhiteReference(region=given)
    return WhiteReference(given)


def opened(given: Any, frame: Mosaic | Cube) -> list[Mosaic | Cube] | None:
    """The frames that `given` stands for, cropped as `frame` was. Arrays get no facts."""
    if given is None:
        return None
    if isinstance(given, list | tuple) and given and not isinstance(given[0], list | float | int):
        return [each for part in given for each in opened(part, frame) or ()]
    cube = isinstance(frame, Cube)
    if isinstance(given, str | os.PathLike):
        hints = {"profile": frame.metadata.get(PROFILE, {}).get("path"), "cfa": frame.cfa}
        hints |= frame.metadata.get(REFERENCE_FILES, {}).get("layout", {})
        given = read_reference(given, hints)
    if isinstance(given, Cube) and not cube and given.source and given.source.is_dir():
        # Nothing told whether the folder's files were bands or frames. Beside a mosaic it is clear.
        given = read(given.source, band_axis="none")
    if isinstance(given, Cube) != cube or not isinstance(given, Frame):
        facts = {name: getattr(given, name, None) for name in ("exposure", "gain", "source")}
        data = given.data if isinstance(given, Frame) else given
        given = (Cube if cube else Mosaic)(as_image(data, cube=cube, name="reference"), **facts)
    return [given if isinstance(frame, Cube) else _cropped(given, frame)]


def read_reference(path: PathLike, hints: dict[str, Any]) -> Mosaic | Cube:
    """A reference that is stored like the frame which `hints` open."""
    archived = Path(path).suffix.lower() == ".l3z"  # Then it no longer has the frame's layout.
    unfit = *_OF_ONE_FRAME, *(("format", *FORMATS["headerless"].hints) if archived else ())
    reading = examine(path, **{name: v for name, v in hints.items() if name not in unfit})
    reference, cfa = reading.require_frame(), reading.stated_cfa
    # What a file states no longer holds once a calibration has cropped it.
    stated = None if cfa is None or WINDOW in reference.metadata else store_cfa(cfa)
    return replace(reference, metadata=reference.metadata | {STATED_CFA: stated})


def corner_within(shape: tuple[int, ...], frame: Frame) -> tuple[int, int] | None:
    """Where `frame` starts in an image of `shape` from which a calibration cropped it."""
    window = frame.metadata.get(WINDOW, {})
    if list(frame.data.shape[-2:]) != window.get("shape"):
        return None
    return next(((y, x) for *size, y, x in window["within"] if size == list(shape)), None)


def tile_reflectance(given: Any, frame: Mosaic | Cube, responses: Spectra | None) -> np.ndarray:
    """The tile's reflectance in each of the frame's bands."""
    count = frame.data.shape[-1] if isinstance(frame, Cube) else len(frame.require_cfa().bands)
    if isinstance(given, str | os.PathLike):
        given = read_spectra(given)
    if isinstance(given, Spectra):
        if len(given.names) != 1:
            raise L3Error(f"The tile's reflectance has {len(given.names)} curves. Give one.")
        if responses is not None:
            weights = responses.at(responses.wavelengths) * np.gradient(responses.wavelengths)
            _check_reach(given, weights @ responses.wavelengths / weights.sum(axis=1))
            given = weights @ given.at(responses.wavelengths)[0] / weights.sum(axis=1)
        elif frame.wavelengths is not None:
            _check_reach(given, frame.wavelengths)
            given = given.at(frame.wavelengths)[0]
        else:
            raise L3Error("A tile's spectrum needs the bands' wavelengths. Give wavelengths=.")
    try:
        values = np.broadcast_to(np.asarray(given, float), count)
    except (TypeError, ValueError):
        raise L3Error(
            f"The tile's reflectance is {given!r}. Give one number, {count}, or a spectrum."
        ) from None
    if not ((values > 0) & (values < _MOST_REFLECTANCE)).all():
        raise L3Error(
            f"The tile's reflectance runs from {values.min():g} to {values.max():g}. "
            "Give it above 0 and as a fraction: 0.99 for 99%."
        )
    return values


def _check_reach(tile: Spectra, centres: np.ndarray) -> None:
    low, high = tile.wavelengths[[0, -1]]
    if (beyond := centres[(centres < low) | (centres > high)]).size:
        warn(
            f"The tile's spectrum runs from {low:g} to {high:g} nm, so its nearest value is used "
            f"at {beyond[0]:.0f} nm. Give a spectrum that covers all bands."
        )


def files_beside(frame: Mosaic | Cube) -> dict[str, Path]:
    """The dark and white files that a line scanner saved with `frame`, by option.

    Specim names them DARKREF_scan and WHITEREF_scan, and Headwall darkReference and whiteReference.
    """
    if not isinstance(frame, Cube) or frame.source is None or frame.data.dtype.kind == "f":
        return {}
    source = frame.source
    if source.stem.lower().startswith(("darkref", "whiteref")):
        return {}
    folders = [source, source / "capture"] if source.is_dir() else [source.parent]
    headers = {
        path.stem.lower(): path for folder in folders for path in folder.glob("*.[hH][dD][rR]")
    }
    scans = [stem for stem in headers if not stem.startswith(("darkref", "whiteref"))]
    scan = scans[0] if source.is_dir() and len(scans) == 1 else source.stem.lower()
    found = {}
    for option, word in ("dark", "dark"), ("white_reference", "white"):
        names = f"{word}ref_{scan}", f"{word}reference", f"{word}ref"
        for header in (headers[name] for name in names if name in headers and scan in headers):
            if (
                is_envi_header(header)
                and read(header, lazy=True).data.shape[-2:] == frame.data.shape[-2:]
            ):
                found[option] = header
                break
    return found


def _cropped(reference: Mosaic, frame: Mosaic) -> Mosaic:
    shape, own = frame.data.shape[-2:], reference.data.shape[-2:]
    if own == shape:
        places = [each.metadata.get(SENSOR_OFFSET) for each in (reference, frame)]
        if None not in places and places[0] != places[1]:
            raise L3Error(
                f"A reference starts at {places[0]} on the sensor, and the frame at {places[1]}. "
                "Record both alike."
            )
        check_stated_phase(reference, frame)
    elif (corner := corner_within(own, frame)) is not None:
        rows, columns = (slice(at, at + size) for at, size in zip(corner, shape, strict=True))
        data = cut_out(reference.data, rows, columns)
        black = reference.black_level if isinstance(reference.black_level, float) else None
        return replace(reference, data=data, cfa=None, black_level=black)
    return reference
