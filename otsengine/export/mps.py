"""Free-format MPS, laid out as whole byte arrays. Column 7 is x00000007, and row 7 r00000007."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from otsengine.arrays import Floats, Indices
from otsengine.problem import ONE, Cones, Problem

Words = NDArray[np.bytes_]
VERSION = 1


def write_mps(problem: Problem, path: Path) -> None:
    """Everything but the curves, which MPS cannot state. Cones become QCMATRIX sections."""
    height, width = problem.A.shape
    columns, rows = _names(b"x", width), _names(b"r", height)
    cones = _all_cones(problem)
    cone_rows = _names(b"q", len(cones))
    lower, upper = problem.row_lower, problem.row_upper
    sense = np.select([lower == upper, upper < np.inf, lower > -np.inf], [b"E", b"L", b"G"], b"N")
    side = np.where(upper < np.inf, upper, np.where(lower > -np.inf, lower, 0))
    ranged = (lower < upper) & np.isfinite(upper - lower)
    constant = (cones.head == ONE).all(axis=0)
    squared = np.flatnonzero(problem.quadratic)
    sections = [
        f"* otsengine MPS version {VERSION}\nNAME {problem.formulation}\nROWS\n N cost\n".encode(),
        _lines(sense, rows),
        _lines(b"L", cone_rows),
        b"COLUMNS\n",
        _entries(problem, columns, rows),
        f"RHS\n rhs cost {-problem.offset!r}\n".encode(),
        _lines(b"rhs", rows[side != 0], _numbers(side[side != 0])),
        _lines(b"rhs", cone_rows[constant], _numbers(cones.weight.prod(axis=0)[constant])),
        b"RANGES\n" * bool(ranged.any()),
        _lines(b"range", rows[ranged], _numbers((upper - lower)[ranged])),
        b"BOUNDS\n",
        _bounds(problem, columns),
        b"QUADOBJ\n" * bool(squared.size),
        _lines(columns[squared], columns[squared], _numbers(2 * problem.quadratic[squared])),
        _cone_sections(cones, cone_rows, columns),
        b"ENDATA\n",
    ]
    with path.open("wb") as file:
        file.writelines(sections)


def _all_cones(problem: Problem) -> Cones:
    none = np.empty((2, 0), np.intp)
    return Cones(
        "cones",
        np.hstack([none, *(cones.tail for cones in problem.cones)]),
        np.hstack([none, *(cones.head for cones in problem.cones)]),
        np.hstack([none * 1.0, *(cones.weight for cones in problem.cones)]),
    )


def _entries(problem: Problem, columns: Words, rows: Words) -> bytes:
    """By column, the cost and then the coefficients. Integer columns stand between markers."""
    matrix = problem.A.tocsc()
    # A column with no cost is still listed if nothing else would declare it.
    priced = (problem.cost != 0) | (np.diff(matrix.indptr) == 0)
    starts = matrix.indptr[:-1][priced]
    row = np.insert(matrix.indices, starts, len(rows))
    value = np.insert(matrix.data, starts, problem.cost[priced])
    column = np.repeat(np.arange(len(columns)), np.diff(matrix.indptr) + priced)
    table = _table(columns[column], np.append(rows, b"cost")[row], _numbers(value))
    edges = np.flatnonzero(np.diff(problem.integer[column], prepend=False, append=False))
    markers = [b" marker 'MARKER' 'INTORG'\n", b" marker 'MARKER' 'INTEND'\n"] * (len(edges) // 2)
    runs = zip(np.split(table, edges), [*markers, b""], strict=True)
    return b"".join(_text(run) + marker for run, marker in runs)


def _bounds(problem: Problem, columns: Words) -> bytes:
    lower, upper = problem.lower, problem.upper
    floored, capped = lower > -np.inf, upper < np.inf
    # A long name for the bound set keeps readers from taking a short line for fixed format.
    name = b"column_bounds"
    return (
        _lines(b"MI", name, columns[~floored])
        + _lines(b"LO", name, columns[floored], _numbers(lower[floored]))
        + _lines(b"UP", name, columns[capped], _numbers(upper[capped]))
        + _lines(b"PL", name, columns[~capped & problem.integer])
    )


def _cone_sections(cones: Cones, names: Words, columns: Words) -> bytes:
    (a, b), (u, v), weight = columns[cones.tail], columns[cones.head], cones.weight.prod(axis=0)
    square = cones.head[0] == cones.head[1]
    mixed = _numbers(np.where(square, -weight, -weight / 2))
    title = _table(b"QCMATRIX", names)[:, 1:]
    first, second = _table(u, v, mixed), _table(v, u, mixed)
    first[(cones.head == ONE).all(axis=0)] = second[square] = 0
    return _text(np.hstack([title, _table(a, a, b"1"), _table(b, b, b"1"), first, second]))


def _names(prefix: bytes, count: int) -> Words:
    """The prefix and eight digits: too long for a reader to take it for a fixed-format field."""
    digits: Indices = np.arange(count)[:, None] // 10 ** np.arange(7, -1, -1) % 10 + ord("0")
    return np.strings.add(prefix, digits.astype(np.uint8).view("S8").ravel())


def _numbers(values: Floats) -> Words:
    """Exact decimal text. Most coefficients repeat, so each distinct one is formatted once."""
    distinct, position = np.unique(values, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), dtype="S")[position]


def _table(*fields: Words | bytes) -> NDArray[np.uint8]:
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


def _text(table: NDArray[np.uint8]) -> bytes:
    return table.tobytes().replace(b"\0", b"")


def _lines(*fields: Words | bytes) -> bytes:
    return _text(_table(*fields))
