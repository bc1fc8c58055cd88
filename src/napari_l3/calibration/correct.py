"""Corrections that come before the filters: dark frame, flat field and defects."""

from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from napari_l3.calibration.common_units import in_common_units
from napari_l3.calibration.defects import mark_defects
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Frame, Mosaic
from napari_l3.sensor.noise_model import NoiseModel

F = TypeVar("F", bound=Mosaic | Cube)
Reference: TypeAlias = Frame | Array | None

_DEAD_RESPONSE = 0.02


def correct(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference = None,
    repair: bool = False,
) -> Mosaic | Cube:
    """The frame with its sensor's faults corrected, as float32. Lazy data stays lazy.

    Parameters
    ----------
    dark, flat, white_reference : frame or array, or a stack or list that is averaged
        As recorded, black level included. A flat field evens out the response and keeps each
        band's units. A white reference divides them out, which gives reflectance. Pixels that
        barely respond become NaN.
    repair : bool
        Whether to mark dead and hot pixels as NaN, which pipelines fill in. Point sources stay.

    Examples
    --------
    >>> correct([[12, 7]], "mono", dark=[[2, 2]], white_reference=[[22, 12]]).data.tolist()
    [[0.5, 0.5]]
    """
    known = frame if isinstance(frame, Cube) else named_mosaic(frame, cfa)
    return correct_frame(
        known, dark=dark, flat=flat, white_reference=white_reference, repair=repair
    )[0]


def correct_frame(
    frame: F,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference = None,
    repair: bool = False,
) -> tuple[F, float]:
    """The corrected frame, lazy if its data is, and the factor by which its units changed."""
    if flat is not None and white_reference is not None:
        raise L3Error("A white reference is a flat field too. Give only one of them.")
    frame, dark, flat, white_reference = in_common_units(frame, dark, flat, white_reference)
    light, factor = flat if white_reference is None else white_reference, 1.0
    if dark is not None or light is not None:
        frame, factor = _level(frame, dark, light, keep_units=white_reference is None)
    if repair:
        if not isinstance(frame, Mosaic):
            raise L3Error("Defects can be repaired only in a raw mosaic. Leave out repair.")
        estimate = Survey(frame).estimate
        frame = replace(
            frame, data=mark_defects(frame, estimate.floor if estimate else NoiseModel())
        )
    return frame, factor


def _level(frame: F, dark: Reference, light: Reference, keep_units: bool) -> tuple[F, float]:
    lazy = not isinstance(frame.data, np.ndarray)
    data = _arithmetic(frame.data, frame, lazy)
    black = np.float32(0) if frame.black_level is None else np.float32(frame.black_level)
    if dark is not None:
        black = _reference("dark frame", dark, frame, lazy)
    elif isinstance(frame, Mosaic):
        black = _by_site(frame.black_sites(), data)
    signal, ceiling, factor = data.astype(np.float32) - black, frame.ceiling, 1.0
    if dark is not None and frame.white_level is not None:
        ceiling = frame.white_level - float(Survey(_bare(frame, black)).colors.mean())
    if light is not None:
        response = _reference("flat field", light, frame, lazy) - black
        colors = Survey(_bare(frame, response)).colors
        if not ((means := colors.mean(axis=0, dtype=float)) > 0).all():
            raise L3Error(
                "The flat field is no brighter than the dark. Check that they are not swapped."
            )
        levels = means.astype(np.float32)
        if isinstance(frame, Mosaic):
            levels = _by_site(levels[frame.require_cfa().pattern], data)
        relative = response / levels
        signal = signal / np.where(relative > _DEAD_RESPONSE, relative, np.float32(np.nan))
        if not keep_units:
            signal, factor = signal / levels, 1 / float(means.mean())
        if ceiling is not None:
            weakest = np.maximum(np.percentile(colors, 0.5, axis=0), _DEAD_RESPONSE * means)
            ceiling *= float(np.max((means if keep_units else 1) / weakest))
    if ceiling is not None and frame.white_level is not None:
        # Clipped samples must still be seen as clipped, wherever they lie.
        signal = np.where(data >= CLIP_MARGIN * frame.white_level, np.float32(ceiling), signal)
    balance = frame.white_balance if keep_units else np.ones(len(means))
    corrected = replace(
        frame, data=signal, black_level=None, white_level=ceiling, white_balance=balance
    )
    return corrected, factor


def _bare(frame: F, data: Array) -> F:
    return replace(frame, data=data, black_level=None, white_level=None)


def _reference(name: str, given: Reference, frame: F, lazy: bool) -> Array:
    """One image of the frame's size: the mean, where several are given."""
    cube = isinstance(frame, Cube)
    if isinstance(given, list | tuple) and given and not isinstance(given[0], list | float | int):
        return sum(_reference(name, each, frame, lazy) for each in given) / np.float32(len(given))
    data = as_image(given.data if isinstance(given, Frame) else given, cube=cube, name=name)
    shape, own = frame.data.shape[-2 - cube :], data.shape[-2 - cube :]
    data = _arithmetic(data, frame, lazy)
    if cube and own[1:] == shape[1:] and own[0] != shape[0]:
        # A line scanner's reference has any number of lines.
        data = data.mean(axis=-3, keepdims=True)
    elif own != shape:
        raise L3Error(f"The {name} has shape {own} and the frame {shape}. Record both alike.")
    if leading := tuple(range(data.ndim - 2 - cube)):
        data = data.mean(axis=leading)
    return data.astype(np.float32)


def _arithmetic(data: Array, frame: Frame, lazy: bool) -> Array:
    if not lazy:
        return np.asarray(data)
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=isinstance(frame, Cube))


def _by_site(cell: np.ndarray, like: Array) -> Array:
    """One period of values repeated over the image `like`, and as lazy as that is."""
    if not np.ptp(cell):
        return cell[0, 0]
    if isinstance(like, np.ndarray):
        return repeat_pattern(cell, like.shape[-2:], (0, 0))
    import dask.array as da

    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in like.chunks[-2:])
    return da.blockwise(_pick, "yx", rows, "y", columns, "x", cell=cell, meta=cell[:0, :0])


def _pick(rows: np.ndarray, columns: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return repeat_pattern(cell, (len(rows), len(columns)), (rows[0], columns[0]))
