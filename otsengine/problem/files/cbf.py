"""The Conic Benchmark Format. The problem's columns come first, then one for each squared cost."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otsengine.problem import ONE, Problem
from otsengine.problem.files.layout import legend, lines, numbers, sides
from otsengine.problem.files.mps import all_cones
from otsengine.support.arrays import Floats, Indices

VERSION = 1
Domain = tuple[str, int]


def write_cbf(problem: Problem, path: Path) -> None:
    """Everything but the curves, which CBF cannot state."""
    squared = np.flatnonzero(problem.quadratic)
    cost = np.concatenate([problem.cost, problem.quadratic[squared]])
    # Each constraint is a row over the columns and then the constant 1, which lies in a cone.
    unit = sparse.eye_array(len(cost) + 1, format="csr")
    linear, domains = _linear_rows(problem, unit)
    cones = all_cones(problem)
    epigraph, one = np.arange(len(problem.cost), len(cost)), np.full(len(squared), ONE)
    blocks = [
        *linear,
        _rotated(unit, cones.head, cones.weight, cones.tail),
        _rotated(unit, np.array([epigraph, one]), np.ones((2, len(one))), squared[None]),
    ]
    domains += [("QR", 4)] * len(cones) + [("QR", 3)] * len(squared)
    rows = sparse.csr_array(sparse.vstack(blocks, format="csr"))
    rows.eliminate_zeros()
    matrix, constant = rows[:, :-1].tocoo(), rows[:, [-1]].tocoo()
    priced = np.flatnonzero(cost)
    orders = np.array([(family.order, len(family)) for family in problem.semidefinite], np.intp)
    sections = [
        f"# otsengine CBF version {VERSION}: {problem.formulation}\n".encode(),
        legend("#", "columns", problem.columns),
        f"VER\n2\n\nOBJSENSE\nMIN\n\nVAR\n{len(cost)} 1\nF {len(cost)}\n".encode(),
        _section("INT", np.flatnonzero(problem.integer)),
        _section("PSDCON", np.repeat(*orders.reshape(-1, 2).T)),
        f"\nCON\n{rows.shape[0]} {len(domains)}\n".encode(),
        "".join(map("%s %d\n".__mod__, domains)).encode(),
        _section("OBJACOORD", priced, cost[priced]),
        f"\nOBJBCOORD\n{float(problem.offset)!r}\n".encode(),
        _section("ACOORD", matrix.row.astype(np.intp), matrix.col.astype(np.intp), matrix.data),
        _section("BCOORD", constant.row.astype(np.intp), constant.data),
        _section("HCOORD", *_matrix_entries(problem)),
    ]
    with path.open("wb") as file:
        file.writelines(sections)


def _matrix_entries(problem: Problem) -> list[Any]:
    """Of the lower triangles: the matrix, the column of x, the place, and the coefficient."""
    entries: list[list[Any]] = [[np.zeros(0, np.intp)] * 5]
    first = 0
    for family in problem.semidefinite:
        at = k, i, j = np.nonzero(np.tril(family.weight))
        entries.append([first + k, family.columns[at], i, j, family.weight[at]])
        first += len(family)
    return list(map(np.concatenate, zip(*entries, strict=True)))


def _linear_rows(
    problem: Problem, unit: sparse.csr_array
) -> tuple[list[sparse.csr_array], list[Domain]]:
    """Rows and column bounds alike, as body - side = 0, ≥ 0 or ≤ 0."""
    columns = unit[: len(problem.cost)]
    bodies = sparse.csr_array(sparse.vstack([problem.A @ columns, columns], format="csr"))
    lower, upper = sides(
        np.concatenate([problem.row_lower, problem.lower]),
        np.concatenate([problem.row_upper, problem.upper]),
    )
    fixed = lower == upper
    blocks, domains = [], []
    for domain, side, chosen in (
        ("L=", lower, fixed),
        ("L+", lower, ~fixed),
        ("L-", upper, ~fixed),
    ):
        rows = np.flatnonzero(chosen & np.isfinite(side))
        if rows.size:
            blocks.append(bodies[rows] - _scaled(unit, np.full(len(rows), ONE), side[rows]))
            domains.append((domain, len(rows)))
    return blocks, domains


def _rotated(
    unit: sparse.csr_array, head: Indices, weight: Floats, tail: Indices
) -> sparse.csr_array:
    """‖tail‖² ≤ u v, as (u / 2, v, tail) in CBF's rotated cone 2 x₀ x₁ ≥ ‖rest‖²."""
    factors = np.vstack([weight[0] / 2, weight[1], np.ones(tail.shape)])
    return _scaled(unit, np.vstack([head, tail]).T.ravel(), factors.T.ravel())


def _scaled(unit: sparse.csr_array, columns: Indices, factors: Floats) -> sparse.csr_array:
    """A row for each of the columns, with its factor there."""
    rows = unit[columns]
    rows.data = factors
    return rows


def _section(keyword: str, *fields: Floats | Indices) -> bytes:
    if not len(fields[0]):
        return b""
    body = b"\n" + lines(*map(numbers, fields))
    return f"\n{keyword}\n{len(fields[0])}".encode() + body.replace(b"\n ", b"\n")
