"""One grid under many loads and limits of its units, each solved from an earlier solution."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.newton.barrier import centred_slack
from otsengine.kernels.newton.columns import columns_of, injections_of
from otsengine.kernels.newton.iteration import iterate
from otsengine.kernels.newton.kernel import MAX_ITERATIONS, WARM, Kernel
from otsengine.kernels.newton.model import LIMIT_GIVE, NARROW, SMALL_RANGE, VA, VM, Model, P, Q
from otsengine.kernels.newton.progress import CONVERGED, Course, Goal
from otsengine.kernels.newton.start import start_warm
from otsengine.kernels.newton.state import Iterate, Work
from otsengine.kernels.newton.steps import Pace
from otsengine.network.grid import Grid, OperatingPoint, Units
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget

# A warm solve takes few iterations, and the last digits of `EXACT` would add a third.
GOAL = Goal(violation=2e-7, stationarity=1e-5, gap=1e-6)
# Of a warm start's mu: that is made for a branch that opens, which moves more limits than loads do.
OPENING = 0.1
REMEMBERED = 16  # solutions


class Amounts(NamedTuple):
    """By period: the `load` of each bus as in `Buses`, and each column's bounds if they vary."""

    load: Floats
    lower: Floats
    upper: Floats


class Solutions(NamedTuple):
    """By slot, an iterate, and its scaled cost less what its loads are worth at its prices.

    `kept` has the number of solutions so far. Each takes the slot of the oldest.
    """

    bus: Floats
    column: Floats
    dual: Floats
    intercept: Floats
    kept: Indices


class Found(NamedTuple):
    """By period: whether it is `solved`, the quads, the columns, and the prices of the ratings."""

    solved: Mask
    bus: Floats
    column: Floats
    rating: Floats


class Optima(NamedTuple):
    """By period that is `solved`, in the units of an `Answer`. Ratings are priced at both ends."""

    solved: Mask
    cost: Floats
    point: OperatingPoint
    price_p: Floats
    price_q: Floats
    price_rating: Floats


class SeriesKernel(Kernel):
    """The limits of the `widest` grid's units enclose those of every period."""

    def __init__(self, widest: Grid, *, limits_vary: bool) -> None:
        super().__init__(widest)
        self._limits_vary, point = limits_vary, self._work.point
        self._offset = self._model.bus.load - np.column_stack([widest.bus.pd, widest.bus.qd])
        slots = 1 if limits_vary else REMEMBERED
        bus, column, _, dual = (np.zeros((slots, *part.shape)) for part in point)
        self._solutions = Solutions(bus, column, dual, np.zeros(slots), np.zeros(1, np.intp))

    def solve_each(self, pd: Floats, qd: Floats, unit: Units, budget: Budget) -> Optima:
        """All three have a leading axis of periods. One that fails leaves no trace."""
        model, work, count = self._model, self._work, len(pd)
        bounds = np.empty((2, 0, 0))
        if self._limits_vary:
            columns = columns_of(replace(self.grid, unit=unit))
            bounds = np.array([columns.lower, columns.upper])
        amounts = Amounts(np.stack([pd, qd], axis=-1) + self._offset, *bounds)
        found = Found(
            np.zeros(count, bool),
            np.empty((count, *work.point.bus.shape)),
            np.empty((count, len(work.point.column))),
            np.empty((count, self.grid.branches)),
        )
        arrays = model, self._structure.pattern, work, amounts, self._solutions, found
        period = 0
        while not budget.spent:
            period = solve_warm(*arrays, GOAL, self._suited(WARM), period)
            if period == count:
                break
            cold = self._decide(None, GOAL, self._attempts(None, None), MAX_ITERATIONS, budget)
            if cold.verdict == CONVERGED:
                keep(model, work.point, cold.cost, self._solutions, found, period)
            period += 1
        return self._optima(found)

    def _optima(self, found: Found) -> Optima:
        grid, price, (solved, *parts) = self.grid, self._model.price, found
        bus, column, rating = parts if solved.all() else (part[solved] for part in parts)
        injection, va = injections_of(grid, self._columns, column), bus[..., VA]
        va = va - va.take(grid.service.reference[grid.service.island], -1)
        p, q = np.split(injection, 2, -1)
        point = OperatingPoint(bus[..., VM], va, p, q, np.ones(grid.branches, bool))
        cost = grid.costs.totals(injection)
        return Optima(solved, cost, point, price * bus[..., P], price * bus[..., Q], price * rating)


@in_place
def solve_warm(
    model: Model,
    pattern: Pattern,
    work: Work,
    amounts: Amounts,
    solutions: Solutions,
    found: Found,
    goal: Goal,
    pace: Pace,
    first: int,
) -> int:
    """From period `first` on, up to one that needs a cold start. The model is left at that one."""
    point, active = work.point, work.switches.active
    for period in range(first, len(amounts.load)):
        _take_amounts(model, active, amounts, period)
        if not solutions.kept[0]:
            return period
        slot = _nearest(solutions, model.bus.load)
        _copy(solutions.bus[slot], point.bus)
        _copy(solutions.column[slot], point.column)
        _copy(solutions.dual[slot], point.dual)
        start_warm(model, work, 1.0)
        for k in range(len(active)):
            if active[k]:
                mu = OPENING * point.slack[k] * point.dual[k]
                point.slack[k] = centred_slack(point.slack[k] - point.dual[k], mu)
                point.dual[k] = mu / point.slack[k]
        course = Course(0, 0, 0.0, False, math.nan)
        course = iterate(model, pattern, work, None, goal, pace, course, pace.patience)
        if course.verdict != CONVERGED:
            return period
        keep(model, point, course.cost, solutions, found, period)
    return len(amounts.load)


@in_place
def keep(
    model: Model, point: Iterate, cost: float, solutions: Solutions, found: Found, period: int
) -> None:
    """As the answer for this period, and as a start for later ones."""
    slot, branches = solutions.kept[0] % len(solutions.intercept), len(model.branch.f)
    solutions.kept[0] += 1
    _copy(point.bus, solutions.bus[slot])
    _copy(point.column, solutions.column[slot])
    _copy(point.dual, solutions.dual[slot])
    solutions.intercept[slot] = cost - _worth(point.bus, model.bus.load)
    found.solved[period] = True
    _copy(point.bus, found.bus[period])
    _copy(point.column, found.column[period])
    for b in range(branches):
        found.rating[period, b] = point.dual[b] + point.dual[branches + b]


@in_place
def _take_amounts(model: Model, active: Floats, amounts: Amounts, period: int) -> None:
    """What `model_of` and `set_switches` would make of them."""
    _copy(amounts.load[period], model.bus.load)
    first = len(model.branch.f) + len(model.bus.fixed)
    for k in range(amounts.lower.shape[1]):
        low, high = amounts.lower[period, k], amounts.upper[period, k]
        model.lower[first + k], model.upper[first + k] = low, high
        model.supply.fixed[k] = high - low < NARROW
        for side in range(2):
            limit = model.bounds_at[side] + first + k
            is_finite = math.isfinite(low if side else high)
            active[limit] = model.finite[limit] = is_finite and not model.supply.fixed[k]
            model.give[limit] = LIMIT_GIVE * min((high - low) / SMALL_RANGE, 1.0) ** 2


@in_place
def _nearest(solutions: Solutions, load: Floats) -> int:
    """The one whose prices promise the highest cost for this load.

    The cost is nearly convex in the loads, so the highest tangent is the one that errs least, and
    is most likely to have the same limits binding.
    """
    best, highest = 0, -math.inf
    for slot in range(min(solutions.kept[0], len(solutions.intercept))):
        promised = solutions.intercept[slot] + _worth(solutions.bus[slot], load)
        if promised > highest:
            best, highest = slot, promised
    return best


@in_place
def _worth(bus: Floats, load: Floats) -> float:
    total = 0.0
    for i in range(len(bus)):
        total += bus[i, P] * load[i, 0] + bus[i, Q] * load[i, 1]
    return total


@in_place
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target.flat[k] = source.flat[k]
