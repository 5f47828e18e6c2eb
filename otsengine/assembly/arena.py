"""All of a problem's arrays in one allocation.

Fresh memory costs more than filling it. One large block gets huge pages from numpy, and glibc
keeps it for the next assembly, where it would hand many smaller ones back to the system.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Scalar = TypeVar("Scalar", np.float64, np.int32)


class Arena:
    """Room for so many floats and int32s. Take the floats first, so that they are aligned."""

    def __init__(self, floats: int, integers: int) -> None:
        self._free = np.empty(8 * floats + 4 * integers, np.uint8).data

    def take(self, count: int, kind: type[Scalar]) -> NDArray[Scalar]:
        # Through a memoryview, or scipy would copy what it sees as a small part of a large array.
        taken = np.frombuffer(self._free, kind, count)
        self._free = self._free[taken.nbytes :]
        return taken
