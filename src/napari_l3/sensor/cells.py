"""The plainest image in a mosaic: one pixel for each period of the CFA."""

import numpy as np

from napari_l3.sensor.cfa import CFA


def cell_means(mosaic: np.ndarray, cfa: CFA) -> np.ndarray:
    """Each band's mean in each whole period of `mosaic` ``(..., y, x)``: ``(..., y, x, band)``."""
    height, width = cfa.period
    rows, columns = mosaic.shape[-2] // height, mosaic.shape[-1] // width
    cells = np.zeros((*mosaic.shape[:-2], rows, columns, len(cfa.bands)), np.float32)
    for (y, x), band in np.ndenumerate(cfa.pattern):
        cells[..., band] += mosaic[..., y : rows * height : height, x : columns * width : width]
    return cells / np.bincount(cfa.pattern.ravel()).astype(np.float32)
