"""The options that both ways of flattening take: what is known of the page and of the result."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.errors import L3Error, warn
from napari_l3.core.numbers import check_number
from napari_l3.multiview.flatten.photo import as_numbers

_MISMATCH = math.log(1.1)
"""A known aspect this far beyond what the view allows is likely a mistake."""


@dataclass(frozen=True, eq=False)
class Known:
    """The page's width over its height, and its height and width in mm, as far as given."""

    aspect: float | None
    size: np.ndarray | None

    @classmethod
    def of(cls, aspect: float | None, size: ArrayLike | None) -> "Known":
        if size is None:
            if aspect is not None:
                check_number("aspect", aspect, 0.001, 1000)
            return cls(None if aspect is None else float(aspect), None)
        if aspect is not None:
            raise L3Error("The size already gives the aspect. Give only one of them.")
        sides = as_numbers("size", size, (2,), "the height and the width in mm")
        if sides.min() <= 0:
            raise L3Error(
                f"The size is {sides.tolist()}. Give a height and a width above 0, in mm."
            )
        return cls(cls.of(sides[1] / sides[0], None).aspect, sides)

    def as_it_lies(self, seen: float, least: float, most: float, pictured: float) -> "Known":
        """Turned if the page lies on its side, given the aspect that was `seen` and its range.

        The aspect as `pictured` must agree, since rough corners can mislead the perspective.
        """
        if self.aspect is None:
            return self
        low, high = math.log(least), math.log(most)
        upright, turned = (
            max(low - log, log - high, 0) for log in (math.log(self.aspect), -math.log(self.aspect))
        )
        if turned < min(upright - 0.01, _MISMATCH) and (pictured > 1) != (self.aspect > 1):
            return Known(1 / self.aspect, None if self.size is None else self.size[::-1])
        if upright > _MISMATCH:
            warn(
                f"The page's width over its height is given as {self.aspect:.3g}, but it looks "
                f"like {seen:.3g}. Check the corners, and the aspect or size."
            )
        return self


def check_options(focal_length: float | None, width: int | None, diagonal: float) -> None:
    if width is not None:
        check_number("width", width, 1, 1 << 20, whole=True)
    if focal_length is None:
        return
    check_number("focal length", focal_length, 1, 1e9)
    if focal_length < 0.15 * diagonal:
        raise L3Error(
            f"A focal length of {focal_length:g} pixels is too short for this image. Give it in "
            "pixels: the length in mm over the pitch of the sensor's pixels in mm."
        )
