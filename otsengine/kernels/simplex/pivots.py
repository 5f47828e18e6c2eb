"""The dual simplex iteration. Its cost only rises, so a trial ends as soon as it has lost."""

import math
from typing import NamedTuple

from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.simplex.basis import (
    Basis,
    Program,
    balance,
    inject,
    invert,
    move_row,
    set_row,
)
from otsengine.kernels.simplex.laplacian import Laplacian, factorise, solve
from otsengine.support.arrays import Floats, Indices, Mask

FEASIBLE = 1e-8  # p.u.
STATIONARY = 1e-7  # as a share of the price of energy
LEAST_PIVOT = 1e-7


class State(NamedTuple):
    """By variable: its `side`, `value` and `margin`, and the `rate` at which that is changing."""

    side: Indices
    value: Floats
    margin: Floats
    rate: Floats
    angle: Floats
    price: Floats


@in_place
def optimise(
    grid: Laplacian, program: Program, closed: Mask, basis: Basis, state: State, cutoff: float
) -> float:
    """From the state's sides. The cost, inf if infeasible or above `cutoff`, or NaN on failure."""
    units, side = len(program.bus), state.side
    if not factorise(grid, closed, basis.by_bus):
        return math.nan
    inject(grid, program, closed, basis)
    size = _resume(grid, program, closed, basis, state)
    for _ in range(4 * len(side) if size else 0):
        cost = _evaluate(grid, program, closed, basis, state, size)
        if cost > cutoff:
            return math.inf
        leaving, sign = _most_violated(program, closed, state)
        if leaving < 0:
            _prices(grid, program, basis, state, True)
            return cost if _is_stationary(program, basis, state) else math.nan
        if size == len(basis.held):
            break
        set_row(grid, program, basis, size, leaving)
        for unit in range(units):
            state.rate[unit] = sign * basis.rows[size, unit]
        balance(basis, size, state.rate)
        entering = _first_to_enter(program, basis, state, size, leaving, sign)
        if entering < 0:
            return math.inf
        side[leaving] += sign
        side[entering] += sign if entering == leaving or state.rate[entering] * sign > 0 else -sign
        size = _exchange(basis, state, units, size, leaving, entering)
        if not _reprice(grid, program, basis, state, size):
            break
    return math.nan


@in_place
def _resume(grid: Laplacian, program: Program, closed: Mask, basis: Basis, state: State) -> int:
    """Make the sides stationary on this topology, and give the basis's size, or 0 on failure."""
    units, side, size = len(program.bus), state.side, 1
    for variable in range(units, len(side)):
        if side[variable] & 1:
            set_row(grid, program, basis, size, variable)
            size += 1
        elif not (closed[variable - units] and math.isfinite(program.slopes[variable, 0])):
            side[variable] = 0
    _list_free(basis, side, units)
    while _reprice(grid, program, basis, state, size):
        k = size - 1
        while k and closed[basis.held[k] - units] and _lead(program, state, basis.held[k]) == 0:
            k -= 1
        if not k:
            for unit in range(units):
                side[unit] *= -1 if _lead(program, state, unit) else 1
            return size
        # The row goes, and with it the unit that leaves the rest best conditioned.
        j = 0
        for other in range(size):
            j = other if basis.inverse[other, k] ** 2 > basis.inverse[j, k] ** 2 else j
        side[basis.held[k]], side[basis.free[j]] = 0, 1
        size -= 1
        move_row(basis, size, k)
        _list_free(basis, side, units)
    return 0


@in_place
def _list_free(basis: Basis, side: Indices, units: int) -> None:
    count = 0
    for unit in range(units):
        if side[unit] == 0:
            basis.free[count] = unit
            count += 1


@in_place
def _exchange(
    basis: Basis, state: State, units: int, size: int, leaving: int, entering: int
) -> int:
    size += leaving >= units
    for k in range(1, size):
        if basis.held[k] == entering:
            size -= 1
            move_row(basis, size, k)
            break
    _list_free(basis, state.side, units)
    return size


@in_place
def _reprice(grid: Laplacian, program: Program, basis: Basis, state: State, size: int) -> bool:
    if not invert(basis, size):
        return False
    _prices(grid, program, basis, state, False)
    for unit in range(len(program.bus)):
        state.margin[unit] = program.slopes[unit, 2] - state.price[program.bus[unit]]
    balance(basis, size, state.margin)
    for unit in range(len(program.bus)):
        state.margin[unit] += program.slopes[unit, 2]
    return True


@in_place
def _prices(grid: Laplacian, program: Program, basis: Basis, state: State, whole: bool) -> None:
    """By bus, the `whole` cost of more load, or only its part from flows beyond soft limits."""
    units, price, is_flat = len(program.bus), state.price, True
    for i in range(len(price)):
        price[i] = 0.0
    for branch in range(len(grid.b)):
        variable, side = units + branch, state.side[units + branch]
        if not side & 1:
            state.margin[variable] = program.slopes[variable, 2 + side]
        if side and (whole or not side & 1):
            price[grid.f[branch]] -= state.margin[variable] * grid.b[branch]
            price[grid.t[branch]] += state.margin[variable] * grid.b[branch]
            is_flat = False
    if not is_flat:
        solve(grid, price)
    for i in range(len(price) if whole else 0):
        price[i] += basis.weights[0]


@in_place
def _evaluate(
    grid: Laplacian, program: Program, closed: Mask, basis: Basis, state: State, size: int
) -> float:
    """The values, and their cost as if each stayed on its side: a lower bound."""
    units, (side, value, _, wanted, angle, _) = len(program.bus), state
    for unit in range(units):
        value[unit] = program.limits[unit, 2 + side[unit]]
    for k in range(size):
        wanted[k] = -basis.offset[k]
        if k:
            wanted[k] += program.limits[basis.held[k], 2 + side[basis.held[k]]]
        for unit in range(units):
            wanted[k] -= basis.rows[k, unit] * value[unit]
    for j in range(size):
        for k in range(size):
            value[basis.free[j]] += basis.inverse[j, k] * wanted[k]
    for i in range(len(angle)):
        angle[i] = basis.injected[i]
    cost = 0.0
    for unit in range(units):
        angle[program.bus[unit]] += value[unit]
        cost += program.slopes[unit, 2] * value[unit]
    solve(grid, angle)
    for branch in range(len(closed)):
        across, variable = angle[grid.f[branch]] - angle[grid.t[branch]], units + branch
        value[variable] = closed[branch] * grid.b[branch] * (across - grid.shift[branch])
        if side[variable] == 2 or side[variable] == -2:
            excess = value[variable] - program.limits[variable, 2 + side[variable] // 2]
            cost += state.margin[variable] * excess
    return cost


@in_place
def _most_violated(program: Program, closed: Mask, state: State) -> tuple[int, int]:
    """The variable that is furthest off its side, and 1 if it is above. -1 if there is none."""
    units, worst, found, sign = len(program.bus), FEASIBLE, -1, 0
    for variable in range(len(state.side)):
        side, value = state.side[variable], state.value[variable]
        if side & 1 or (variable >= units and not closed[variable - units]):
            continue
        if side < 2 and value - program.limits[variable, 3 + side] > worst:
            worst, found, sign = value - program.limits[variable, 3 + side], variable, 1
        if side > -2 and program.limits[variable, 1 + side] - value > worst:
            worst, found, sign = program.limits[variable, 1 + side] - value, variable, -1
    return found, sign


@in_place
def _first_to_enter(
    program: Program, basis: Basis, state: State, size: int, leaving: int, sign: int
) -> int:
    """As the margin of `leaving` moves, the first whose own reaches the slope of a next side."""
    units, slopes, here = len(program.bus), program.slopes, 2 + state.side[leaving]
    least = sign * (slopes[leaving, here + 2 * sign] - slopes[leaving, here])
    found = leaving if least < math.inf else -1
    for k in range(units + size - 1):
        variable = k if k < units else basis.held[k - units + 1]
        rate, side = state.rate[variable], state.side[variable]
        if side & 1 and rate**2 > LEAST_PIVOT**2 and not _is_fixed(program, variable):
            slope = slopes[variable, 3 + side if rate > 0 else 1 + side]
            # Of those that tie, the largest pivot.
            reach = (slope - state.margin[variable]) / rate + STATIONARY / math.fabs(rate)
            if reach < least:
                least, found = reach, variable
    return found


@in_place
def _is_fixed(program: Program, variable: int) -> bool:
    return (
        variable < len(program.bus) and program.limits[variable, 1] == program.limits[variable, 3]
    )


@in_place
def _lead(program: Program, state: State, variable: int) -> float:
    """By how much the margin of one at a limit lies beyond the slopes that meet there."""
    side, margin = state.side[variable], state.margin[variable]
    if not side & 1 or _is_fixed(program, variable):
        return 0.0
    below, above = program.slopes[variable, 1 + side], program.slopes[variable, 3 + side]
    return below - margin if margin < below else margin - above if margin > above else 0.0


@in_place
def _is_stationary(program: Program, basis: Basis, state: State) -> bool:
    total = 0.0
    for variable in range(len(state.side)):
        total += _lead(program, state, variable)
    return total <= STATIONARY * (100 + math.fabs(basis.weights[0]))
