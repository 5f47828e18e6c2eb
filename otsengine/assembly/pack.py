"""All row blocks into one preallocated CSR matrix, with no COO detour and no global sort.

Rows come out sorted, with repeated columns summed and zeros dropped. The kernels index with
unsigned numbers, so that numba leaves out its test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otsengine.assembly.arena import Arena
from otsengine.assembly.terms import Scale, Term
from otsengine.support.arrays import Floats, Indices
from otsengine.support.jit import kernel

Offsets = NDArray[np.int32]


class Block(NamedTuple):
    """lower ≤ sum of terms ≤ upper, for the rows in `span`."""

    span: slice
    terms: list[Term]
    lower: Scale
    upper: Scale


def entries(blocks: list[Block]) -> int:
    return sum(len(term.columns) for block in blocks for term in block.terms)


def pack(blocks: list[Block], shape: tuple[int, int], arena: Arena) -> sparse.csr_array:
    """Takes a float and an integer from the arena for each of the `entries`."""
    room, indptr = entries(blocks), np.zeros(shape[0] + 1, np.int32)
    data, indices = arena.take(room, np.float64), arena.take(room, np.int32)
    for span, terms, _, _ in blocks:
        # In column order, so that the rows come out nearly sorted.
        terms = sorted((term for term in terms if len(term.columns)), key=lambda t: t.columns[0])
        write = _write_even if all(term.rows is None for term in terms) else _write_ragged
        write(terms, indptr[span.start : span.stop + 1], indices, data)
    matrix = sparse.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=shape)
    matrix.has_canonical_format = True
    return matrix


def _write_even(terms: list[Term], offsets: Offsets, indices: Offsets, data: Floats) -> None:
    """Each term has one entry in each row, so the block is a table to read across."""
    shape = len(terms), len(offsets) - 1
    columns, coefficients = np.empty(shape, np.int32), np.empty(shape)
    for k, term in enumerate(terms):
        columns[k], coefficients[k] = term.columns, term.coefficients
    _interleave(columns, coefficients, offsets, indices, data)


def _write_ragged(terms: list[Term], offsets: Offsets, indices: Offsets, data: Floats) -> None:
    """The rows are laid out with room for every entry, then closed up while they are in cache."""
    rows = [np.arange(len(term.columns)) if term.rows is None else term.rows for term in terms]
    for term_rows in rows:
        _count(term_rows, offsets)
    _make_room(offsets)
    for term, term_rows in zip(terms, rows, strict=True):
        coefficients = np.ascontiguousarray(term.coefficients, np.float64)
        _scatter(term_rows, term.columns, coefficients, offsets, indices, data)
    _close_up(offsets, indices, data)


@kernel
def _interleave(
    columns: Offsets, coefficients: Floats, offsets: Offsets, indices: Offsets, data: Floats
) -> None:
    end = np.uint64(offsets[0])
    for row in range(columns.shape[1]):
        start, last = end, -1
        for term in range(len(columns)):
            column, value = columns[term, row], coefficients[term, row]
            if column > last:
                indices[end], data[end], last = column, value, column
                end += np.uint64(value != 0)
            elif value != 0:
                end = _insert(column, value, start, end, indices, data)
        offsets[row + 1] = end


@kernel
def _count(rows: Indices, offsets: Offsets) -> None:
    for row in rows:
        offsets[np.uint64(row + 1)] += 1


@kernel
def _make_room(offsets: Offsets) -> None:
    """Turn counts into cursors: offsets[row + 1] becomes where that row starts."""
    start = offsets[0]
    for row in range(1, len(offsets)):
        start, offsets[row] = start + offsets[row], start


@kernel
def _scatter(
    rows: Indices,
    columns: Indices,
    coefficients: Floats,
    offsets: Offsets,
    indices: Offsets,
    data: Floats,
) -> None:
    step = len(coefficients) > 1
    for k in range(len(columns)):
        cursor = np.uint64(rows[k] + 1)
        slot = np.uint32(offsets[cursor])
        indices[slot], data[slot] = columns[k], coefficients[np.uint64(k * step)]
        offsets[cursor] = slot + 1


@kernel
def _close_up(offsets: Offsets, indices: Offsets, data: Floats) -> None:
    """Sort each row by insertion, sum its repeated columns and drop its zeros, in place."""
    one = np.uint64(1)
    read = end = np.uint64(offsets[0])
    for row in range(1, len(offsets)):
        start, stop, last = end, np.uint64(offsets[row]), -1
        while read < stop:
            column, value = indices[read], data[read]
            read += one
            if column > last:
                indices[end], data[end], last = column, value, column
                end += np.uint64(value != 0)
            elif value != 0:
                end = _insert(column, value, start, end, indices, data)
        offsets[row] = end


@kernel
def _insert(
    column: int, value: float, start: np.uint64, end: np.uint64, indices: Offsets, data: Floats
) -> np.uint64:
    """Add an entry to the sorted row start:end, and return its new end."""
    one, slot = np.uint64(1), end
    while slot > start and indices[slot - one] > column:
        slot -= one
    if slot > start and indices[slot - one] == column:
        data[slot - one] += value
        if data[slot - one] != 0:
            return end
        while slot < end:
            indices[slot - one], data[slot - one] = indices[slot], data[slot]
            slot += one
        return end - one
    hole = end
    while hole > slot:
        indices[hole], data[hole] = indices[hole - one], data[hole - one]
        hole -= one
    indices[slot], data[slot] = column, value
    return end + one
