"""Where a frame's stored values start, and where they clip."""

from dataclasses import dataclass

import numpy as np

from napari_l3.sensor.cfa import repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic
from napari_l3.sensor.true_values import has_marker, is_marker


@dataclass(frozen=True, eq=False)
class Levels:
    """Tells what the stored values of `frame` mean."""

    frame: Mosaic | Cube

    def signal(self, stored: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        """`stored`, which starts at `origin`, less the black level. Missing values are NaN."""
        frame = self.frame
        black = 0 if frame.black_level is None else frame.black_level
        if isinstance(frame, Mosaic) and np.ndim(black):
            black = repeat_pattern(frame.black_sites(), stored.shape, origin)
        signal = np.subtract(stored, black, dtype=float)
        if stored.dtype.kind == "f":
            signal[np.isinf(signal)] = np.nan
        if has_marker(frame):
            signal[is_marker(stored, frame.no_data, frame.valid_range)] = np.nan
        return signal

    @property
    def clip_level(self) -> float:
        """The stored value from which a sample counts as clipped."""
        frame = self.frame
        if frame.white_level is not None and frame.ceiling is not None:
            return frame.white_level - (1 - CLIP_MARGIN) * frame.ceiling
        return np.iinfo(frame.data.dtype).max if frame.data.dtype.kind in "iu" else np.inf


def find_white_level(stored: np.ndarray) -> float | None:
    """The highest value of `stored`, if so many samples hold it that they must be clipped."""
    finite = stored[np.isfinite(stored)]
    if not finite.size:
        return None
    top = finite.max()
    hits = int(np.count_nonzero(finite == top))
    below = finite[finite < top]
    # A level that is as common as the next one down is just the brightest part of the scene.
    if not below.size or hits <= max(2 * int(np.count_nonzero(below == below.max())), 3):
        return None
    return float(top)
