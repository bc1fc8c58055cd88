"""Aligning the bands of a camera that has a lens for each."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.io.readers.drone import DRONE
from napari_l3.multiview.bands.edges import filled
from napari_l3.multiview.bands.register import Registration, register
from napari_l3.multiview.bands.visibility import landing, resample
from napari_l3.restoration.aberration.dispersion import check_band
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic
from napari_l3.sensor.mosaic_record import without_sample_noise
from napari_l3.sensor.true_values import marker_as_nan

_SMALLEST_SIDE = 48
"""A smaller frame holds too few patches to tell a match from chance."""
_MOST_PIXELS, _MOST_VALUES = 64e6, 512e6
"""Of one frame, and of the whole result. Each is some gigabytes of memory."""
_LEAST_CONFIRMED = 0.7
"""Where less of a band's detail lines up in the end, the user is warned. Chance can reach 0.6."""


@checked
def align_bands(
    cube: Cube | Array, *, reference: int | str | None = None, progress: Progress | None = silent
) -> Cube:
    """Resample the bands of a multi-lens camera onto one of them, with no target and no setting.

    It finds each lens's shift, rotation, scale and distortion. At close range it also finds each
    pixel's depth, and so removes the parallax. The contrast may reverse between bands.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        Two bands or more. Each frame of a stack is aligned on its own. Lazy data is read into
        memory. Pass a drone's capture through `reconstruct` first, since each lens has its own
        vignetting.
    reference : int or str, optional
        The index or name of the band that stays as it is. By default it is the middle one by
        wavelength, or its neighbour if nothing matches that.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    Cube
        Of the same shape, in float32, with the same units, black level and other facts. A band is
        NaN where its lens cannot see: outside its field, or behind something nearer. A band that
        is in place already keeps its values exactly. ``metadata["l3"]["aligned"]`` has the
        reference, and for each frame the parallax in pixels and the unmatched bands.

    Warns
    -----
    L3Warning
        Naming each band that could not be matched. Such a band is not moved. Another warning
        names each band that was moved, but of which under 70% of the detail lines up.

    References
    ----------
    Yang, Wang and Zhang 2011, "Dynamic View Synthesis with an Array of Cameras", sections 18.3.1
    and 18.4.2.

    Liang and Chen 2011, "High-Quality Light Field Acquisition and Processing", section 17.5.2.

    Examples
    --------
    >>> scene = l3.simulation.textured_scene(100, wavelengths=[550, 660]).data
    >>> capture = np.stack([scene[:, 6:, 0], scene[:, :-6, 1]], axis=-1)
    >>> aligned = l3.multiview.align_bands(capture, reference=0)
    >>> int(np.isnan(aligned.data[50, :, 1]).sum())  # columns that the second lens does not see
    6
    """
    progress, cube = as_progress(progress), _as_cube(cube)
    *leading, _, _, bands = cube.data.shape
    order = (
        list(range(bands)) if cube.wavelengths is None else np.argsort(cube.wavelengths).tolist()
    )
    choices = _references(cube, reference, order)
    data = np.empty(cube.data.shape, np.float32)
    errors = None if cube.standard_error is None else np.array(cube.standard_error, np.float32)
    count, parallax, unmatched = math.prod(leading), [], []
    for done, frame in enumerate(np.ndindex(*leading)):
        report, values = stage(progress, done / count, (done + 1) / count), data[frame]
        values[:] = marker_as_nan(np.asarray(cube.data[frame]), cube.no_data, cube.valid_range)
        chosen, found = _register(values, choices, order, stage(report, 0, 0.9))
        choices = [chosen]
        for band in found.moved:
            shifts, hidden = found.view(band, values.shape[:2])
            values[..., band] = _moved(values[..., band], shifts, hidden, cube.white_level)
            if errors is not None:
                nearest = errors[frame][..., band].ravel()[landing(shifts)[0]]
                errors[frame][..., band] = np.where(np.isnan(values[..., band]), np.nan, nearest)
        _warn_of_doubts(cube, found, chosen, frame)
        parallax.append(round(found.parallax, 1))
        unmatched.append(found.unmatched)
        report(1)
    notes = {"reference": choices[0], "parallax": parallax, "unmatched": unmatched}
    facts: dict[str, Any] = {"no_data": np.nan, "valid_range": None, "standard_error": errors}
    return replace(cube, data=data, metadata=_with_history(cube.metadata, notes), **facts)


def _as_cube(cube: Cube | Array) -> Cube:
    if isinstance(cube, Mosaic):
        raise L3Error(
            "This is a raw mosaic, whose bands share one lens. "
            "For their colour fringes, use restoration.correct_aberration."
        )
    cube = cube if isinstance(cube, Cube) else Cube(cube)
    *_, height, width, bands = shape = cube.data.shape
    if bands < 2:
        raise L3Error("The image has one band. Open the folder that holds the capture's bands.")
    if min(height, width) < _SMALLEST_SIDE:
        raise L3Error(
            f"The image is {height}x{width} pixels with {bands} bands, too small to match. "
            f"Give at least {_SMALLEST_SIDE} pixels a side, with the bands on the last axis."
        )
    if height * width > _MOST_PIXELS or math.prod(shape) > _MOST_VALUES:
        raise L3Error(
            f"The image has shape {shape}, and alignment works in memory, on up to "
            f"{_MOST_PIXELS / 1e6:.0f} million pixels a frame and {_MOST_VALUES / 1e6:.0f} million "
            "values in all. Align one capture at a time, before any stitching."
        )
    return cube


def _references(cube: Cube, reference: int | str | None, order: list[int]) -> list[int]:
    """The bands to try as the reference, in turn."""
    if isinstance(reference, str):
        if reference not in (names := cube.band_names or ()):
            listed = f"one of {', '.join(names)}, or " if names else ""
            raise L3Error(f"There is no band {reference!r}. Give {listed}an index from 0.")
        return [names.index(reference)]
    if reference is not None:
        return [check_band(reference, len(order))]
    good = [band for band in order if band not in (cube.bad_bands or ())] or order
    return good[(len(good) - 1) // 2 :][: 2 if len(good) > 2 else 1]


def _register(
    values: np.ndarray, choices: list[int], order: list[int], progress: Progress
) -> tuple[int, Registration]:
    """The first of `choices` that any band matches, so that a dead band does not stop the rest."""
    reached = 0.0

    def onward(fraction: float) -> None:
        nonlocal reached
        progress(reached := max(reached, fraction))

    failures = []
    for reference in choices:
        found = register(values, reference, order, onward)
        if len(found.unmatched) < len(order) - 1:
            return reference, found
        failures.append(found)
    return choices[0], failures[0]


def _moved(
    band: np.ndarray, shifts: np.ndarray, hidden: np.ndarray, white: float | None
) -> np.ndarray:
    missing = ~np.isfinite(band)
    band, (index, inside) = filled(band, missing), landing(shifts)
    moved = resample(band, shifts)
    # The kernel rings beside a sharp edge, which must not give negative light or false clipping.
    np.clip(moved, band.min(), band.max(), out=moved)
    if white is not None:
        nearest = band.ravel()[index]
        moved = np.where(nearest >= CLIP_MARGIN * white, nearest, moved)
    moved[hidden | ~inside | missing.ravel()[index]] = np.nan
    return moved


def _warn_of_doubts(
    cube: Cube, found: Registration, reference: int, frame: tuple[int, ...]
) -> None:
    def name(band: int) -> str:
        return f"band {band}" + (f" ({cube.band_names[band]})" if cube.band_names else "")

    where = f" in frame {', '.join(map(str, frame))}" if frame else ""
    if bands := found.unmatched:
        warn(
            f"No match with {name(reference)} was found{where} for {', '.join(map(name, bands))}, "
            f"so {'they were' if bands[1:] else 'it was'} not moved. A band needs detail in common "
            "with the others. Check its exposure and focus, or choose another reference."
        )
    for band in found.moved:
        if (share := found.confirmed[band]) < _LEAST_CONFIRMED:
            warn(
                f"Only {share:.0%} of the scene's detail lines up{where} in {name(band)}, so parts "
                "of it may be misplaced. Look at the result. Noise, movement, or something very "
                "close to the camera can cause this."
            )


def _with_history(metadata: dict[str, Any], notes: dict[str, Any]) -> dict[str, Any]:
    metadata = without_sample_noise(metadata)
    if DRONE in metadata:
        metadata[DRONE] = [band | {"aligned": True} for band in metadata[DRONE]]
    earlier = {"earlier": metadata["l3"]} if metadata.get("l3") else {}
    return metadata | {"l3": {"aligned": notes} | earlier}
