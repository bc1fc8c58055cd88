"""Memory for pictures that is used again, since fresh pages can cost more than filling them."""

import math
import weakref
from collections import deque

import numpy as np

_SMALLEST_BYTES = 4 << 20
"""The system's allocator reuses smaller blocks itself."""
_SPARE = 2
"""One picture is on show and one may await drawing, so with these none is ever made afresh."""


class Buffers:
    """Hands out arrays, and takes the memory of each back once no view of it is left."""

    def __init__(self) -> None:
        self._free: deque[np.ndarray] = deque(maxlen=_SPARE)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        if size < _SMALLEST_BYTES:
            return np.empty(shape, dtype)
        memory = self._free.pop() if self._free else None
        if memory is None or len(memory) < size:
            # The view of one level varies fourfold in size. Untouched pages cost nothing.
            memory = np.empty(4 * size, np.uint8)
        # Through a memoryview, so that every view of the result has `lease` as its base.
        lease = np.frombuffer(memory.data, dtype, math.prod(shape))
        weakref.finalize(lease, self._free.append, memory)
        return lease.reshape(shape)
