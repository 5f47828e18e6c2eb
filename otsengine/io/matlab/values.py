"""MATLAB's values, and the limits on making them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from otsengine.errors import CaseError

MAX_ELEMENTS = 30_000_000
MAX_WORK = 250_000_000
MAX_NESTING = 40
STEP_WORK = 50  # a step in Python, counted in array elements

# Always two-dimensional: float64, bool, or for a cell array objects that are str or float.
Array: TypeAlias = NDArray[Any]
Value: TypeAlias = Array | str | dict[str, "Value"]


class Work:
    """Counts what a file makes us do, so that a short file cannot take long or fill the memory."""

    def __init__(self) -> None:
        self.left = float(MAX_WORK)

    def spend(self, amount: float) -> None:
        self.left -= amount
        if self.left < 0:
            raise CaseError(f"the file needs more than the limit of {MAX_WORK:,} operations")

    def allocate(self, rows: float, columns: float) -> None:
        """Call before making an array of this shape."""
        if not max(rows, 1) * max(columns, 1) <= MAX_ELEMENTS:
            raise CaseError(
                f"a {rows:g} by {columns:g} array is above the limit of {MAX_ELEMENTS:,} elements"
            )
        self.spend(rows * columns)


def scalar(number: float) -> Array:
    return np.array(number, np.float64, ndmin=2)


def is_cell(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def array(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise CaseError(f"expected an array, not {_kind(value)}")
    return value


def numbers(value: Value) -> Array:
    if not isinstance(value, np.ndarray) or is_cell(value):
        raise CaseError(f"expected numbers, not {_kind(value)}")
    return value.astype(np.float64, copy=False)


def number(value: Value) -> float:
    given = numbers(value)
    if given.size != 1:
        raise CaseError(f"expected one number, not {given.size}")
    return float(given.item())


def truth(value: Value) -> Array:
    given = numbers(value)
    if np.isnan(given).any():
        raise CaseError("NaN is neither true nor false")
    return np.not_equal(given, 0)


def cell(value: Value) -> Array:
    """`value` as cells. A cell array stays as it is."""
    if is_cell(value):
        return array(value)
    return np.full((1, 1), value if isinstance(value, str) else number(value), object)


def _kind(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return "a cell array"
    return "text" if isinstance(value, str) else "a struct"


def shared(value: Value, work: Work, depth: int = 0) -> Value:
    """`value` for a second owner. Arrays turn read-only, and are copied when next assigned to."""
    work.spend(STEP_WORK)
    if isinstance(value, dict):
        if depth >= MAX_NESTING:
            raise CaseError(f"structs are nested deeper than the limit of {MAX_NESTING}")
        return {name: shared(field, work, depth + 1) for name, field in value.items()}
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


def join_row(parts: list[Value], work: Work) -> Value:
    """[a, b, c]"""
    texts = [part for part in parts if isinstance(part, str)]
    if len(texts) == len(parts):
        work.allocate(1, sum(map(len, texts)))
        return "".join(texts)
    blocks = _blocks(parts)
    if len({len(block) for block in blocks}) > 1:
        raise CaseError("the parts of a row differ in height")
    work.allocate(len(blocks[0]), sum(block.shape[1] for block in blocks))
    return np.concatenate(blocks, axis=1)


def join_rows(rows: list[Value], work: Work) -> Value:
    """[a; b; c], for rows of equal width. Rows of text become a column of cells."""
    if len(rows) == 1:
        return rows[0]
    if rows and all(isinstance(row, str) for row in rows):
        rows = [cell(row) for row in rows]
    blocks = _blocks(rows)
    work.allocate(sum(map(len, blocks)), blocks[0].shape[1])
    return np.concatenate(blocks)


def _blocks(parts: list[Value]) -> list[Array]:
    filled = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if any(map(is_cell, filled)):
        return [cell(part) for part in filled]
    for part in filled:
        if not isinstance(part, np.ndarray):
            raise CaseError(f"a matrix of numbers cannot hold {_kind(part)}")
    return [array(part) for part in filled] or [np.empty((0, 0))]
