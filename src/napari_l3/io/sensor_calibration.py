"""What a snapshot sensor's calibration says, and how a frame lies on that sensor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.file_array import FileArray, view
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import F, with_facts
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection

BINNING = "binning"
"""The key in a frame's metadata of how many sensor pixels, along each axis, make one of its own."""

CALIBRATION = "calibration"
"""The key in a frame's metadata under which it names the calibration that it was read with."""

WINDOW = "sensor_window"
"""The key in a cropped frame's metadata that lists (height, width, top, left) for the frames
that it lies "within". References of such a size are cropped alike."""


@dataclass(frozen=True, eq=False)
class SensorCalibration:
    """What a snapshot sensor's calibration says.

    Attributes
    ----------
    cfa : CFA
        From the active area's corner, with the bands numbered row by row.
    active_area : (slice, slice)
        The rows and columns that lie behind filters.
    sensor_shape : (int, int)
    wavelengths : (band,) array
        Each band's peak in nm: of those that the optics pass, the one of the lowest order.
    spectra : Spectra
        Each band's response behind the camera's filters. Where the corrections are for different
        filters, these are the first one's.
    pixel_size : (float, float) or None
        In micrometres.
    corrections : tuple of SpectralCorrection
        The file's matrices, each with its virtual bands and the responses for which it holds.
    bare_spectra : Spectra
        The responses of the sensor alone.
    source : Path
    chosen : str or None
        The name of the correction that was asked for.
    """

    cfa: CFA
    active_area: tuple[slice, slice]
    sensor_shape: tuple[int, int]
    wavelengths: np.ndarray
    spectra: Spectra
    pixel_size: tuple[float, float] | None
    corrections: tuple[SpectralCorrection, ...] = ()
    bare_spectra: Spectra | None = None
    source: Path | None = None
    chosen: str | None = None

    def facts(self) -> dict[str, Any]:
        """The attributes of a frame from this sensor.

        Returns
        -------
        dict
            The CFA, the wavelengths and, if known, the pixel size.
        """
        facts = {"cfa": self.cfa, "wavelengths": self.wavelengths, "pixel_size": self.pixel_size}
        return {name: value for name, value in facts.items() if value is not None}

    def crop(self, frame: F, *, keep_cfa: bool) -> F:
        """The part of `frame` that lies behind filters, with the CFA's phase there.

        Parameters
        ----------
        frame : Mosaic
            The whole sensor, its active area, or a part whose metadata has ``sensor_offset``.
        keep_cfa : bool
            Whether the frame's own CFA is right. A part then needs no offset.

        Returns
        -------
        Mosaic
            Its metadata names this calibration, which `reconstruct` then applies.
        """
        shape, binning = frame.data.shape[-2:], int(frame.metadata.get(BINNING, 1))
        named = {"path": str(self.source), "correction": self.chosen}
        metadata: dict[str, Any] = frame.metadata | ({CALIBRATION: named} if self.source else {})
        origin = self.origin_of(frame)
        if origin is None and keep_cfa:
            return replace(frame, metadata=metadata)
        # A binned frame that was cropped before may end in a part of a period.
        slack = (binning - 1) * np.array(self.cfa.period)
        if (
            origin is None
            or (origin + np.multiply(shape, binning) - slack > self.sensor_shape).any()
        ):
            raise L3Error(
                f"A frame of {shape} fits neither the calibration's sensor, {self.sensor_shape}, "
                f"nor its active area, {self._active_shape}. Give where it starts on the sensor "
                "with sensor_offset=(y, x), and any binning=; or its pattern, as in cfa='4x4@1,2'."
            )
        (rows, top), (columns, left) = (
            self._inside(axis, origin[axis], shape[axis], binning) for axis in (0, 1)
        )
        cfa = self.cfa.shifted(top - self.active_area[0].start, left - self.active_area[1].start)
        if self._bins_within_filters(binning):
            cfa = CFA(cfa.pattern[::binning, ::binning], cfa.bands)
        windows = [[*shape, rows.start, columns.start]]
        size = [rows.stop - rows.start, columns.stop - columns.start]
        if metadata.get(WINDOW, {}).get("shape") == size:
            windows = metadata[WINDOW]["within"]
        elif binning == 1:
            windows.append([*self.sensor_shape, top, left])
        if binning > 1 and self.pixel_size is not None and frame.pixel_size == self.pixel_size:
            height, width = self.pixel_size
            frame = replace(frame, pixel_size=(binning * height, binning * width))
        metadata |= {SENSOR_OFFSET: [top, left], WINDOW: {"shape": size, "within": windows}}
        data = cut_out(frame.data, rows, columns)
        return with_facts(frame, data=data, cfa=None if keep_cfa else cfa, metadata=metadata)

    def origin_of(self, frame: F) -> tuple[int, int] | None:
        """Where `frame` starts on the sensor.

        Parameters
        ----------
        frame : Mosaic

        Returns
        -------
        (y, x) or None
            None if neither its metadata nor its size tells.
        """
        if SENSOR_OFFSET in frame.metadata:
            top, left = frame.metadata[SENSOR_OFFSET]
            return top, left
        shape, binning = frame.data.shape[-2:], int(frame.metadata.get(BINNING, 1))
        if shape == tuple(side // binning for side in self.sensor_shape):
            return 0, 0
        if shape == tuple(side // binning for side in self._active_shape):
            return self.active_area[0].start, self.active_area[1].start
        return None

    @property
    def _active_shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.active_area)

    def _bins_within_filters(self, binning: int) -> bool:
        """Whether each filter covers whole bins. Otherwise a bin gathers one band's pixels."""
        pattern = self.cfa.pattern
        blocks = np.kron(pattern[::binning, ::binning], np.ones((binning, binning), int))
        return np.array_equal(blocks, pattern)

    def _inside(self, axis: int, origin: int, length: int, binning: int) -> tuple[slice, int]:
        """The frame's lines that lie behind filters, and where the first is on the sensor."""
        span, lines = self.active_area[axis], np.arange(length)
        step = 1 if self._bins_within_filters(binning) else self.cfa.period[axis]
        if step == 1 and (origin - span.start) % binning:
            raise L3Error(
                f"Bins of {binning} pixels that start at {origin} straddle the filters, which "
                f"start at {span.start}. Check sensor_offset=."
            )
        first = origin + lines // step * step * binning + lines % step
        inside = lines[(first >= span.start) & (first + (binning - 1) * step < span.stop)]
        if not len(inside):
            raise L3Error("The frame lies outside the sensor's filters. Check sensor_offset=.")
        return slice(int(inside[0]), int(inside[-1]) + 1), int(first[inside[0]])


def cut_out(data: Array, rows: slice, columns: slice) -> Array:
    """A part of the mosaics `data`. Nothing is read."""
    if isinstance(data, np.ndarray | FileArray):
        return view(data, {data.ndim - 2: rows, data.ndim - 1: columns})
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=False)[..., rows, columns]
