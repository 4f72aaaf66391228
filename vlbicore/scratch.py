"""Working memory that is reused, because fresh pages cost more than the kernels that fill them."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_ALIGNMENT = 64  # a cache line, and the widest vector


class Scratch(threading.local):
    """Named buffers, of which each thread has its own."""

    def __init__(self) -> None:
        self._buffers: dict[str, NDArray[np.uint8]] = {}

    def array(self, name: str, shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """An aligned array that holds zeros, or whatever was last put under this name."""
        size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            room = np.zeros(size + size // 8 + _ALIGNMENT, dtype=np.uint8)
            self._buffers[name] = room[-room.ctypes.data % _ALIGNMENT :]
        return self._buffers[name][:size].view(dtype).reshape(shape)
