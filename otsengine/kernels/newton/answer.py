"""What a solve returns, in the grid's units."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otsengine.kernels.newton.columns import Columns, injection_bounds, injections_of
from otsengine.kernels.newton.model import VA, VM, Model, P, Q
from otsengine.kernels.newton.progress import (
    BROKE_DOWN,
    CONVERGED,
    NO_DISPATCH,
    RUNNING,
    TOO_DEAR,
    Course,
)
from otsengine.kernels.newton.splits import limits_after
from otsengine.kernels.newton.state import Iterate, Work
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.support.arrays import Floats, Indices
from otsengine.support.status import CUTOFF, FAILED, LIMIT, LOCALLY_INFEASIBLE, LOCALLY_OPTIMAL

STATUSES = {
    RUNNING: LIMIT,
    CONVERGED: LOCALLY_OPTIMAL,
    NO_DISPATCH: LOCALLY_INFEASIBLE,
    TOO_DEAR: CUTOFF,
    BROKE_DOWN: FAILED,
}


class Memory(NamedTuple):
    """The last iterate, whose multipliers are in units of `price` $/h."""

    iterate: Iterate
    price: float


@dataclass(frozen=True, eq=False)
class Answer:
    """The last iterate, which is a solution if the status is "locally-optimal".

    `cost` is in $/h, and the prices in $/h per p.u. or per radian. `price_p` and `price_q`, by bus,
    are the cost of more load. `price_from` and `price_to`, by branch, are the saving from more
    rating at that end. `price_angle` by branch, `price_vm` by bus and `price_injection` by
    injection are the multiplier of the upper bound less that of the lower.
    """

    status: str
    cost: float
    iterations: int
    point: OperatingPoint
    price_p: Floats
    price_q: Floats
    price_from: Floats
    price_to: Floats
    price_angle: Floats
    price_vm: Floats
    price_injection: Floats
    memory: Memory = field(repr=False)

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *self.point):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


class Draft:
    """The last iterate. Most trials of a search need only its `cost`, and never the `answer`.

    That cost is the kernel's own, in $/h. It is the answer's to within the gap of the solve.
    """

    def __init__(
        self, grid: Grid, columns: Columns, model: Model, work: Work, course: Course
    ) -> None:
        self._grid, self._columns, self._model = grid, columns, model
        self.status, self.iterations = STATUSES[course.verdict], course.iterations
        self.cost = model.price * course.cost
        self.memory = Memory(Iterate._make([array.copy() for array in work.point]), model.price)
        self._closed, self._anchor = work.switches.closed.copy(), work.switches.anchor.copy()
        self._by_vm = work.values.bus[:, VM].copy()

    @cached_property
    def answer(self) -> Answer:
        grid, model, last = self._grid, self._model, self.memory.iterate
        injection = injections_of(grid, self._columns, last.column)
        penalty = float(model.softness @ last.dual[: len(model.softness)] ** 2) / 2
        branches, buses, units = grid.branches, grid.buses, grid.units
        dual = model.price * last.dual
        upper, lower = model.bounds_at
        bounds = dual[upper:lower] - dual[lower : 2 * lower - upper]
        price_p, price_q = model.price * last.bus[:, P], model.price * last.bus[:, Q]
        va, anchor = last.bus[:, VA], self._anchor
        origin = va.copy()
        origin[anchor[grid.service.reference]] = va[grid.service.reference]
        return Answer(
            status=self.status,
            cost=grid.costs.total(injection) + model.price * penalty,
            iterations=self.iterations,
            point=OperatingPoint(
                vm=last.bus[:, VM].copy(),
                va=va - origin[anchor],
                p=injection[:units],
                q=injection[units:],
                closed=self._closed,
            ),
            price_p=price_p,
            price_q=price_q,
            price_from=dual[:branches],
            price_to=dual[branches : 2 * branches],
            price_angle=bounds[:branches],
            price_vm=np.where(
                model.bus.fixed, -model.price * self._by_vm, bounds[branches : branches + buses]
            ),
            price_injection=_bound_prices(grid, injection, price_p, price_q),
            memory=self.memory,
        )


class Lent(NamedTuple):
    """All that a warm start reads of an answer."""

    status: str
    memory: Memory


def lent_to_other_buses(solution: Answer | Draft, origins: Indices, branches: int) -> Lent:
    """On the same branches and units, where each bus takes after its origin."""
    (bus, column, slack, dual), price = solution.memory
    limits = limits_after(origins, branches, len(bus), len(column))
    moved = Iterate(bus.take(origins, axis=0), column, slack.take(limits), dual.take(limits))
    return Lent(solution.status, Memory(moved, price))


def on_other_buses(answer: Answer, origins: Indices) -> Answer:
    """The same with its point and its prices, which a border needs."""
    memory = lent_to_other_buses(answer, origins, len(answer.price_from)).memory
    point = answer.point._replace(vm=answer.point.vm[origins], va=answer.point.va[origins])
    by_bus = {name: getattr(answer, name)[origins] for name in ("price_p", "price_q", "price_vm")}
    return replace(answer, point=point, memory=memory, **by_bus)


def on_closed_branches(answer: Answer) -> Answer:
    """For the grid that has its open branches taken out. It is no warm start there."""
    kept = answer.point.closed
    by_branch = {
        name: getattr(answer, name)[kept] for name in ("price_from", "price_to", "price_angle")
    }
    return replace(answer, point=answer.point._replace(closed=kept[kept]), **by_branch)


def _bound_prices(grid: Grid, injection: Floats, price_p: Floats, price_q: Floats) -> Floats:
    """What each injection earns beyond its marginal cost, which only a bound can hold back."""
    costs, (leader, follower, gain, _) = grid.costs, grid.links
    earned = np.concatenate([price_p[grid.unit.bus], price_q[grid.unit.bus]])
    surplus = earned - 2 * costs.quadratic * injection - costs.linear
    if not (leader.size or costs.owner.size):
        return surplus
    surplus[leader] += gain * surplus[follower]
    surplus[follower] = 0.0

    # At a kink, any slope between those of the segments that meet there is a marginal cost.
    first = np.flatnonzero(np.diff(costs.owner, prepend=-1))
    owners, top = costs.owner[first], np.zeros(len(injection))
    top[owners] = costs.piecewise(injection)
    below = top[costs.owner] - costs.slope * injection[costs.owner] - costs.intercept
    touches = below <= 1e-6 * (1 + np.abs(costs.slope))
    least = np.minimum.reduceat(np.where(touches, costs.slope, np.inf), first)
    most = np.maximum.reduceat(np.where(touches, costs.slope, -np.inf), first)
    surplus[owners] -= np.clip(surplus[owners], least, most)

    # Of a linked pair, the one that is nearer to the bound it is pushed towards bears the price.
    lower, upper = injection_bounds(grid)
    surplus[follower] = surplus[leader] / gain
    room = np.where(surplus > 0, upper - injection, injection - lower)
    surplus[np.where(room[follower] < room[leader] - 1e-9, leader, follower)] = 0.0
    return surplus
