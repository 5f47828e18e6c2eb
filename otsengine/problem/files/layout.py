"""Lines of text laid out as whole byte arrays, with no Python loop over them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from otsengine.support.arrays import Floats, Indices

Words = NDArray[np.bytes_]

INFINITY = 1e20  # from here on, HiGHS and SCIP take a side or a bound to be none


def sides(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """With a true infinity for each that stands for one, so that every reader sees the same."""
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper)


def legend(mark: str, kind: str, blocks: Mapping[str, slice]) -> bytes:
    """Comment lines that say where each named block lies."""
    filled = ((name, span) for name, span in blocks.items() if span.stop > span.start)
    return "".join(f"{mark} {kind} {s.start}-{s.stop - 1}: {name}\n" for name, s in filled).encode()


def numbers(values: Floats | Indices, sign: str = "") -> Words:
    """Exact decimal text. Most coefficients repeat, so each distinct one is formatted once."""
    distinct = np.unique(values)
    words = np.array([format(value, sign) for value in distinct.tolist()], dtype="S")
    return words[np.searchsorted(distinct, values)]


def names(prefix: bytes, count: int) -> Words:
    """The prefix and eight digits: too long for a reader to take it for a fixed-format field."""
    digits: Indices = np.arange(count)[:, None] // 10 ** np.arange(7, -1, -1) % 10 + ord("0")
    return np.strings.add(prefix, digits.astype(np.uint8).view("S8").ravel())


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
    return table.tobytes().translate(None, b"\0")


def lines(*fields: Words | bytes) -> bytes:
    return text(tabulate(*fields))
