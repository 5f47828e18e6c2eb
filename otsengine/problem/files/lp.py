"""The LP format, which SCIP reads fastest: it lists each row whole, as CSR does."""

from pathlib import Path

import numpy as np

from otsengine.problem import ONE, Cones, Problem
from otsengine.problem.files.layout import Words, lines, names, numbers, sides


def write_lp(problem: Problem, path: Path) -> None:
    """Everything but the curves. Columns are named as in MPS, and rows are not named."""
    x = names(b"x", len(problem.cost))
    priced, squared = problem.cost != 0, problem.quadratic != 0
    lower, upper = sides(problem.lower, problem.upper)
    squares = lines(numbers(2 * problem.quadratic[squared], "+"), x[squared], b"^2")
    sections = [
        b"Minimize\n cost:\n",
        lines(numbers(problem.cost[priced], "+"), x[priced]),
        b" + [\n" + squares + b" ] / 2\n" if squares else b"",
        f" {problem.offset:+}\nSubject To\n".encode(),
        _rows(problem, x),
        *(_cones(cones, x) for cones in problem.cones),
        b"Bounds\n",
        lines(numbers(lower), b"<=", x, b"<=", numbers(upper)),
        b"Generals\n",
        lines(x[problem.integer]),
        b"End\n",
    ]
    with path.open("wb") as file:
        file.writelines(sections)


def _rows(problem: Problem, x: Words) -> bytes:
    """A line for each term, then one for the row's side. A ranged row is written twice."""
    lower, upper = sides(problem.row_lower, problem.row_upper)
    capped, floored = upper < np.inf, (lower > -np.inf) & (lower < upper)
    row, is_floor = np.nonzero(np.column_stack([capped, floored]))
    matrix = problem.A[row]
    sense = np.where(is_floor, 2, lower[row] < upper[row])
    ends = matrix.indptr[1:]
    value = np.insert(matrix.data, ends, np.where(is_floor, lower[row], upper[row]))
    word = np.insert(matrix.indices, ends, len(x))
    lead = np.zeros(len(value), "S2")
    lead[ends + np.arange(len(ends))] = np.array([b"=", b"<=", b">="])[sense]
    return lines(lead, numbers(value, "+"), np.append(x, b"")[word])


def _cones(cones: Cones, x: Words) -> bytes:
    (a, b), (u, v), weight = x[cones.tail], x[cones.head], cones.weight.prod(axis=0)
    if (cones.head == ONE).all():
        return lines(b"[", a, b"^2 +", b, b"^2 ] <=", numbers(weight))
    if cones.parabolas.all():
        return lines(numbers(-weight), u, b"+ [", a, b"^2 +", b, b"^2 ] <= 0")
    return lines(b"[", a, b"^2 +", b, b"^2", numbers(-weight, "+"), u, b"*", v, b"] <= 0")
