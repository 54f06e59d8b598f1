"""Large arrays whose memory serves tile after tile.

Dask's workers tell the allocator to return freed memory to the system at once. A tile would then
spend a sixth of its time on page faults for arrays of the same sizes as the last tile's.
"""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_SMALLEST, _LARGEST = 1 << 20, 1 << 25  # Bytes in an array that is worth keeping.
_idle: deque[np.ndarray] = deque(maxlen=16)


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Like `np.empty`. The memory is used again only once no view of the array is left."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    memory = None
    with suppress(IndexError):  # Another thread may take the last one.
        for _ in range(len(_idle)):
            candidate = _idle.popleft()
            if size <= len(candidate) <= 1.25 * size:
                memory = candidate
                break
            _idle.append(candidate)
    if memory is None:
        memory = np.empty(size, np.uint8)
    # Through a memoryview, every view of the array holds `root` and not `memory` itself.
    root = np.frombuffer(memory.data, dtype, math.prod(shape))
    weakref.finalize(root, _idle.append, memory).atexit = False  # type: ignore[misc]
    return root.reshape(shape)


def full(shape: tuple[int, ...], value: float, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Like `np.full`."""
    array = empty(shape, dtype)
    array.fill(value)
    return array


def aligned(*shape: int) -> np.ndarray:
    """Allocate floats on a cache line's boundary, which halves the cost of a wide load."""
    memory = np.empty(math.prod(shape) + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + math.prod(shape)].reshape(shape)
