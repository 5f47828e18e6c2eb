"""Rows of plain decimals as a table."""

import numpy as np
from numpy.typing import NDArray

from otsengine.support.arrays import Floats
from otsengine.support.jit import kernel

# Digits and powers of ten up to these are exact floats, so their quotient is correctly rounded.
MOST_DIGITS = 15
POWERS = np.array([float(10**power) for power in range(MOST_DIGITS + 1)])
NEWLINE, SPACE, MINUS, POINT, ZERO = b"\n -.0"


def read_table(rows: str, *, compiled: bool) -> Floats:
    """Blanks part the cells and newlines the rows. Raises ValueError for anything else.

    The kernel is several times faster than numpy, which repays its loading on a large file.
    """
    if compiled:
        cells = np.empty(len(rows) // 2 + 1)
        count, width = _read_decimals(np.frombuffer(f"{rows}\n".encode(), np.uint8), cells)
        if count:
            return cells[:count].reshape(-1, width).copy()
    return np.loadtxt(rows.split("\n"), ndmin=2, comments=None)


@kernel
def _read_decimals(text: NDArray[np.uint8], cells: Floats) -> tuple[int, int]:
    """The number of cells, and of cells a row. None at all unless each is short and plain."""
    count = width = row_start = whole = digits = 0
    point, negative = -1, False
    for letter in text:
        if ZERO <= letter <= ZERO + 9 and digits < MOST_DIGITS:
            whole, digits = 10 * whole + (letter - ZERO), digits + 1
        elif letter == POINT and point < 0:
            point = digits
        elif letter == MINUS and not (digits or negative or point >= 0):
            negative = True
        elif letter > SPACE or (not digits and (negative or point >= 0)):
            return 0, 0
        elif digits:
            size = whole / POWERS[digits - point if point >= 0 else 0]
            cells[count], count = -size if negative else size, count + 1
            whole, digits, point, negative = 0, 0, -1, False
        if letter == NEWLINE and count > row_start:
            width = width or count
            if count - row_start != width:
                return 0, 0
            row_start = count
    return count, width
