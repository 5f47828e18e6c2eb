"""Lines of text laid out as whole byte arrays, with no Python loop over them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from otsengine.arrays import Floats, Indices

Words = NDArray[np.bytes_]


def legend(mark: str, kind: str, blocks: Mapping[str, slice]) -> bytes:
    """Comment lines that say where each named block lies."""
    filled = ((name, span) for name, span in blocks.items() if span.stop > span.start)
    return "".join(f"{mark} {kind} {s.start}-{s.stop - 1}: {name}\n" for name, s in filled).encode()


def numbers(values: Floats | Indices) -> Words:
    """Exact decimal text. Most coefficients repeat, so each distinct one is formatted once."""
    distinct, position = np.unique(values, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), dtype="S")[position]


def tabulate(*fields: Words | bytes) -> NDArray[np.uint8]:
    """One line a row, a space before each field. Zero bytes are padding."""
    arrays = [np.atleast_1d(field) for field in fields]
    count = next(len(field) for field in fields if not isinstance(field, bytes))
    table = np.full((count, sum(array.itemsize + 1 for array in arrays) + 1), ord(" "), np.uint8)
    end = 0
    for array in arrays:
        start, end = end + 1, end + 1 + array.itemsize
        table[:, start:end] = array.view(np.uint8).reshape(-1, array.itemsize)
    table[:, -1] = ord("\n")
    return table


def text(table: NDArray[np.uint8]) -> bytes:
    return table.tobytes().replace(b"\0", b"")


def lines(*fields: Words | bytes) -> bytes:
    return text(tabulate(*fields))
