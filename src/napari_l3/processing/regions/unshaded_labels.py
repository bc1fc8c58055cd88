"""Regions less the pixels that lie in a shadow, frame by frame."""

import numpy as np

from napari_l3.processing.regions.labels import SparseLabels
from napari_l3.restoration.shadows.finder import SHADOW
from napari_l3.tiling.computed import Computed, Index, Region


class UnshadedLabels(SparseLabels):
    """`labels` for all frames of `shadows`, or for the one at `index`.

    The labels start at the pixel `corner` of `shadows`.
    """

    def __init__(
        self, labels: SparseLabels, shadows: Computed, index: Index | None, corner: tuple[int, int]
    ) -> None:
        leading = () if index else shadows.leading
        super().__init__((*leading, *labels.plane), labels.dtype, labels.boxes)
        self.labels, self.shadows, self.index, self.corner = labels, shadows, index, corner

    def read(self, index: Index, region: Region) -> np.ndarray:
        labels = self.labels.read(index if self.labels.leading else (), region)
        if not labels.any():
            return labels
        rows, columns = (
            slice(span.start + start, span.stop + start)
            for span, start in zip(region, self.corner, strict=True)
        )
        return labels * (self.shadows.read(self.index or index, (rows, columns)) != SHADOW)
