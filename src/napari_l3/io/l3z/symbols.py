"""The bins into which a sample's error falls, and the odds with which each context starts."""

from fractions import Fraction
from functools import cache

import numpy as np

STARTS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 40, 72, 0])
EXTRA_BITS = np.array([0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 16])
"""Each bin's first value and its width, in units that follow the scale. The last takes any."""
BINS = np.append(np.repeat(np.arange(15), 1 << EXTRA_BITS[:15]), 15)
"""The bin of each value; the last entry serves all larger ones."""

GRADES, KINDS = 48, 5
"""A context is half an octave of the scale, and one of four fractions or a clipped prediction."""
CERTAIN = (65536 - 16) << 14
"""A probability of 1. It leaves each bin one part in 65536, so that any can be coded."""


@cache
def first_odds() -> np.ndarray:
    """For each context, the chance of a bin below each bin, if errors are geometric."""
    odds = np.zeros((GRADES, KINDS, len(STARTS)), np.int32)
    ends = (STARTS + (1 << EXTRA_BITS))[:-1].tolist()
    for grade in range(GRADES):
        mean = Fraction((5 + 2 * (grade % 2)) << min(grade // 2, 8), 512)
        odds[grade, :, 1:] = [int(CERTAIN * (1 - (mean / (mean + 1)) ** end)) for end in ends]
    return odds
