"""Free-format MPS. Column 7 is x00000007, and row 7 r00000007."""

from pathlib import Path

import numpy as np
from scipy import sparse

from otsengine.problem import ONE, Cones, Problem
from otsengine.problem.files.layout import (
    Words,
    legend,
    lines,
    names,
    numbers,
    sides,
    tabulate,
    text,
)

VERSION = 1


def write_mps(problem: Problem, path: Path) -> None:
    """Everything but the curves, which MPS cannot state. Cones become QCMATRIX sections."""
    height, width = problem.A.shape
    columns, rows = names(b"x", width), names(b"r", height)
    cones = all_cones(problem)
    cone_rows = names(b"q", len(cones))
    lower, upper = sides(problem.row_lower, problem.row_upper)
    # A reader finds the other side by adding the range, which would round the smaller one away.
    by_upper, floored = (upper < np.inf) & (np.abs(upper) <= np.abs(lower)), lower > -np.inf
    sense = np.select([lower == upper, by_upper, floored], [b"E", b"L", b"G"], b"N")
    side = np.select([by_upper, floored], [upper, lower], 0.0)
    ranged = (lower < upper) & np.isfinite(upper - lower)
    constant = (cones.head == ONE).all(axis=0)
    squared = np.flatnonzero(problem.quadratic)
    sections = [
        f"* otsengine MPS version {VERSION}\n".encode(),
        legend("*", "columns", problem.columns),
        legend("*", "rows", problem.rows),
        f"NAME {problem.formulation}\nROWS\n N cost\n".encode(),
        lines(sense, rows),
        lines(b"L", cone_rows),
        b"COLUMNS\n",
        _entries(problem, _with_parabolas(problem, cones), columns, np.append(rows, cone_rows)),
        f"RHS\n rhs cost {-float(problem.offset)!r}\n".encode(),
        lines(b"rhs", rows[side != 0], numbers(side[side != 0])),
        lines(b"rhs", cone_rows[constant], numbers(cones.weight.prod(axis=0)[constant])),
        b"RANGES\n" if ranged.any() else b"",
        lines(b"range", rows[ranged], numbers((upper - lower)[ranged])),
        b"BOUNDS\n",
        _bounds(problem, columns),
        b"QUADOBJ\n" if squared.size else b"",
        lines(columns[squared], columns[squared], numbers(2 * problem.quadratic[squared])),
        _cone_sections(cones, cone_rows, columns),
        b"ENDATA\n",
    ]
    with path.open("wb") as file:
        file.writelines(sections)


def all_cones(problem: Problem) -> Cones:
    none = np.empty((2, 0), np.intp)
    return Cones(
        "cones",
        np.hstack([none, *(cones.tail for cones in problem.cones)]),
        np.hstack([none, *(cones.head for cones in problem.cones)]),
        np.hstack([none * 1.0, *(cones.weight for cones in problem.cones)]),
    )


def _with_parabolas(problem: Problem, cones: Cones) -> sparse.csc_array:
    """A, and then a row for each cone with its linear term, which only a parabola has."""
    k = np.flatnonzero(cones.parabolas)
    entries = -cones.weight.prod(axis=0)[k], (k, cones.head[0, k])
    linear = sparse.csr_array(entries, (len(cones), len(problem.cost)))
    return sparse.csc_array(sparse.vstack([problem.A, linear]))


def _entries(problem: Problem, matrix: sparse.csc_array, columns: Words, rows: Words) -> bytes:
    """By column, the cost and then the coefficients. Integer columns stand between markers."""
    # A column with no cost is still listed if nothing else would declare it.
    priced = (problem.cost != 0) | (np.diff(matrix.indptr) == 0)
    starts = matrix.indptr[:-1][priced]
    row = np.insert(matrix.indices, starts, len(rows))
    value = np.insert(matrix.data, starts, problem.cost[priced])
    column = np.repeat(np.arange(len(columns)), np.diff(matrix.indptr) + priced)
    table = tabulate(columns[column], np.append(rows, b"cost")[row], numbers(value))
    edges = np.flatnonzero(np.diff(problem.integer[column], prepend=False, append=False))
    markers = [b" marker 'MARKER' 'INTORG'\n", b" marker 'MARKER' 'INTEND'\n"] * (len(edges) // 2)
    runs = zip(np.split(table, edges), [*markers, b""], strict=True)
    return b"".join(text(run) + marker for run, marker in runs)


def _bounds(problem: Problem, columns: Words) -> bytes:
    lower, upper = sides(problem.lower, problem.upper)
    floored, capped = lower > -np.inf, upper < np.inf
    # A long name for the bound set keeps readers from taking a short line for fixed format.
    name = b"column_bounds"
    return (
        lines(b"MI", name, columns[~floored])
        + lines(b"LO", name, columns[floored], numbers(lower[floored]))
        + lines(b"UP", name, columns[capped], numbers(upper[capped]))
        + lines(b"PL", name, columns[~capped & problem.integer])
    )


def _cone_sections(cones: Cones, labels: Words, columns: Words) -> bytes:
    (a, b), (u, v), weight = columns[cones.tail], columns[cones.head], cones.weight.prod(axis=0)
    square = cones.head[0] == cones.head[1]
    mixed = numbers(np.where(square, -weight, -weight / 2))
    title = tabulate(b"QCMATRIX", labels)[:, 1:]
    first, second = tabulate(u, v, mixed), tabulate(v, u, mixed)
    first[cones.head[1] == ONE] = second[square | cones.parabolas] = 0
    twice = cones.tail[0] == cones.tail[1]  # a reader may refuse an entry that comes again
    tails = tabulate(a, a, np.where(twice, b"2", b"1")), tabulate(b, b, b"1")
    tails[1][twice] = 0
    return text(np.hstack([title, *tails, first, second]))
