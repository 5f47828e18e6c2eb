"""A basis: the flows that are held at a limit, and one more unit than those that is free.

The variables are the units' outputs and then the flows. Each has a convex cost with a kink at
either limit. Its `side` is ±1 at a limit, 0 between them, and ±2 beyond one that is soft.
"""

from typing import NamedTuple

from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.simplex.laplacian import Laplacian, solve
from otsengine.support.arrays import Floats, Indices, Mask

DEPENDENT = 1e-9  # a distribution factor, as a pivot


class Program(NamedTuple):
    """By unit, its `bus`, and by bus its `load`. By variable, five `slopes` from side -2 to 2, of
    which the even ones count, and five `limits`, of which the odd ones do."""

    bus: Places
    load: Floats
    slopes: Floats
    limits: Floats


class Basis(NamedTuple):
    """Row 0 is the balance, and row k the flow `held[k]`: rows[k] · outputs + offset[k].

    `inverse` is that of the rows on the `free` units. The rest is work space, `by_bus` too.
    """

    held: Indices
    free: Indices
    rows: Floats
    offset: Floats
    inverse: Floats
    square: Floats
    weights: Floats
    injected: Floats
    by_bus: Floats


@in_place
def inject(grid: Laplacian, program: Program, closed: Mask, basis: Basis) -> None:
    """What the loads and the phase shifters inject, and the balance's row."""
    basis.offset[0] = 0.0
    for i in range(len(program.load)):
        basis.injected[i] = -program.load[i]
        basis.offset[0] -= program.load[i]
    for branch in range(len(closed)):
        driven = closed[branch] * grid.b[branch] * grid.shift[branch]
        basis.injected[grid.f[branch]] += driven
        basis.injected[grid.t[branch]] -= driven
    for unit in range(len(program.bus)):
        basis.rows[0, unit] = 1.0


@in_place
def set_row(grid: Laplacian, program: Program, basis: Basis, k: int, variable: int) -> None:
    """Row k becomes this variable as a function of the outputs."""
    units, factors = len(program.bus), basis.by_bus
    basis.held[k] = variable
    if variable < units:
        for unit in range(units):
            basis.rows[k, unit] = unit == variable
        return
    branch = variable - units
    for i in range(len(factors)):
        factors[i] = 0.0
    factors[grid.f[branch]] += grid.b[branch]
    factors[grid.t[branch]] -= grid.b[branch]
    solve(grid, factors)
    basis.offset[k] = -grid.b[branch] * grid.shift[branch]
    for i in range(len(factors)):
        basis.offset[k] += factors[i] * basis.injected[i]
    for unit in range(units):
        basis.rows[k, unit] = factors[program.bus[unit]]


@in_place
def move_row(basis: Basis, source: int, target: int) -> None:
    basis.held[target], basis.offset[target] = basis.held[source], basis.offset[source]
    for unit in range(basis.rows.shape[1]):
        basis.rows[target, unit] = basis.rows[source, unit]


@in_place
def invert(basis: Basis, size: int) -> bool:
    """By Gauss-Jordan elimination. False if the rows are dependent."""
    square, inverse = basis.square, basis.inverse
    for i in range(size):
        for j in range(size):
            square[i, j], inverse[i, j] = basis.rows[i, basis.free[j]], i == j
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            best = i if square[i, k] ** 2 > square[best, k] ** 2 else best
        pivot = square[best, k]
        if pivot**2 < DEPENDENT**2:
            return False
        for j in range(size):
            square[best, j], square[k, j] = square[k, j], square[best, j] / pivot
            inverse[best, j], inverse[k, j] = inverse[k, j], inverse[best, j] / pivot
        for i in range(size):
            weight = square[i, k]
            if i != k and weight != 0:
                for j in range(size):
                    square[i, j] -= weight * square[k, j]
                    inverse[i, j] -= weight * inverse[k, j]
    return True


@in_place
def balance(basis: Basis, size: int, margins: Floats) -> None:
    """Given what each unit's output costs, find the `weights` of the rows that match it on the
    free units. `margins` becomes, by unit and held flow, the slope at which it is stationary."""
    for k in range(size):
        basis.weights[k] = 0.0
        for j in range(size):
            basis.weights[k] += basis.inverse[j, k] * margins[basis.free[j]]
    for unit in range(basis.rows.shape[1]):
        margins[unit] = -margins[unit]
    for k in range(size):
        for unit in range(basis.rows.shape[1]):
            margins[unit] += basis.weights[k] * basis.rows[k, unit]
        if k:
            margins[basis.held[k]] = -basis.weights[k]
