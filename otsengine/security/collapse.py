"""Cuts that keep a dispatch from set points at which an outage has no power flow solution.

Such an outage is left out of the overload, so without them a collapse would pass for relief. Each
cut is a supporting plane, found on the way from set points that have a solution to some with none.

For an outage that is unsolved from the start, a least-loss dispatch of the grid that it leaves
gives set points that survive it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from otsengine.kernels.newton import Kernel, why_not
from otsengine.network.costs import Costs
from otsengine.network.grid import Grid, Links, Nodes, OperatingPoint
from otsengine.network.outages import Watched
from otsengine.security.assessors import AcAssessor
from otsengine.security.dispatch import set_points
from otsengine.solvers.base import LOCALLY_OPTIMAL
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget

HALVINGS = 6
MARGIN = 0.2  # of the way to the collapse, which a cut keeps clear
ON_A_CUT = 1e-5  # p.u.
# A search for set points that survive an outage: the range of a voltage that nothing holds, in
# p.u., and the iterations after which there is taken to be none.
FREE_VOLTAGE, ITERATIONS = (0.3, 2.0), 50
LOSSES = 1.3  # the most that is generated for each p.u. of load


class Cuts(NamedTuple):
    """By cut: normals · controls ≤ room, with a unit normal, and the outage that it guards."""

    normals: Floats
    room: Floats
    outage: Indices

    @classmethod
    def none(cls, controls: Indices) -> Self:
        return cls(np.zeros((0, len(controls))), np.zeros(0), np.zeros(0, np.intp))

    def guarding(self, values: Floats, beyond: float = -ON_A_CUT) -> Indices:
        """The outages that have a cut which these controls touch, or are this far `beyond`."""
        return np.unique(self.outage[self.normals @ values - self.room > beyond])

    def without(self, outages: Indices) -> "Cuts":
        kept = ~np.isin(self.outage, outages)
        return Cuts(self.normals[kept], self.room[kept], self.outage[kept])

    def adding(
        self,
        assessor: AcAssessor,
        safe: Mapping[int, OperatingPoint],
        unsafe: OperatingPoint,
        controls: Indices,
        budget: Budget,
    ) -> "Cuts":
        """One for each outage, on the way from its `safe` point, as far as there is time."""
        normals, rooms, outages = self
        for outage, point in safe.items():
            if budget.spent:
                break
            normal, room = _cut(assessor, outage, point, unsafe, controls)
            normals, rooms = np.vstack([normals, normal]), np.r_[rooms, room]
            outages = np.r_[outages, outage]
        return Cuts(normals, rooms, outages)


def _cut(
    assessor: AcAssessor,
    outage: int,
    safe: OperatingPoint,
    unsafe: OperatingPoint,
    controls: Indices,
) -> tuple[Floats, float]:
    """Near the collapse every flow's gradient turns towards the normal of that boundary."""
    only, reached = np.array([outage]), 0.0

    def at(share: float) -> OperatingPoint:
        mixed = (old + share * (new - old) for old, new in zip(safe[:4], unsafe[:4], strict=True))
        return OperatingPoint._make([*mixed, safe.closed])

    def flows(share: float) -> Complexes:
        voltage = assessor.states(at(share), only)[0][0]
        return np.array(assessor.grid.end_powers(np.abs(voltage), np.angle(voltage)))

    for width in 0.5 ** np.arange(1, HALVINGS + 1):
        reached += width if _survives(assessor, at(reached + width), outage) else 0
    carries = safe.closed & _left(assessor, safe.closed, outage)[0]
    change = np.nan_to_num(flows(reached) - flows(reached - width)) * carries
    end, branch = np.divmod([np.abs(change).argmax()], len(carries))
    found = assessor.flow.differentiate(
        at(reached),
        assessor.outages(safe.closed),
        Watched(only, branch, end),
        np.zeros(1),
        controls,
    )
    normal = np.nan_to_num((change[end, branch].conj() * found.gradient[0]).real)
    normal /= np.linalg.norm(normal) or 1.0
    return normal, float(normal @ set_points(at((1 - MARGIN) * reached), controls))


def surviving_points(
    assessor: AcAssessor, closed: Mask, outages: Indices, budget: Budget
) -> dict[int, OperatingPoint]:
    """By outage, set points at which it has a solution, if any are found.

    They are those of least loss in the grid that it leaves, where only the set points have limits.
    """
    found: dict[int, OperatingPoint] = {}
    for outage in outages.tolist():
        if budget.spent:
            break
        grid, left = _relaxed_after(assessor, closed, outage)
        if why_not(grid):
            continue
        answer = Kernel(grid).solve(left, rough=True, max_iterations=ITERATIONS, budget=budget)
        point = answer.point._replace(closed=closed)
        if answer.status == LOCALLY_OPTIMAL and _survives(assessor, point, outage):
            found[outage] = point
    return found


def _survives(assessor: AcAssessor, point: OperatingPoint, outage: int) -> bool:
    return bool(np.isfinite(assessor.states(point, np.array([outage]))[0]).any())


def _left(assessor: AcAssessor, closed: Mask, outage: int) -> list[Mask]:
    """What is still there after it: by branch, by unit, by bus, and by the study's draws."""
    grid, failed = assessor.grid, assessor.outages(closed).only(np.array([outage])).element
    ends = np.cumsum([grid.branches, grid.units, grid.buses, len(assessor.study.draws.bus)])
    return np.split(~np.isin(np.arange(ends[-1]), failed), ends[:-1])


def _relaxed_after(assessor: AcAssessor, closed: Mask, outage: int) -> tuple[Grid, Mask]:
    """The grid that it leaves, with the limits of a power flow alone, and its closed branches."""
    grid, rules, draws = assessor.grid, assessor.study.rules, assessor.study.draws
    (works, runs, live, draws_on), bus, unit = _left(assessor, closed, outage), grid.bus, grid.unit
    load, shunt = (bus.pd + 1j * bus.qd) * live, (bus.gs - 1j * bus.bs) * live
    np.subtract.at(load, draws.bus, draws.load * ~draws_on)
    np.subtract.at(shunt, draws.bus, draws.shunt * ~draws_on)

    held = np.bincount(rules.regulated, rules.regulates & runs, grid.buses) > 0
    vmin = np.where(held & (not rules.q_limits), bus.vmin, FREE_VOLTAGE[0])
    vmax = np.where(held, bus.vmax, FREE_VOLTAGE[1])
    is_free = rules.regulates & (np.isin(unit.bus, grid.service.reference) | (not rules.q_limits))
    # Short of reserve, the units go past Pmax.
    stretch = max(LOSSES * load.real.sum() / unit.pmax[runs].clip(min=0).sum(initial=1e-9), 1.0)
    limits = {
        "pmin": unit.pmin,
        "pmax": np.maximum(unit.pmax, stretch * unit.pmax),
        "qmin": np.where(is_free, -np.inf, unit.qmin),
        "qmax": np.where(is_free, np.inf, unit.qmax),
    }
    unlimited, none = np.full(grid.branches, np.inf), np.zeros(2 * grid.units)
    by_real_power = np.repeat([1.0, 0.0], grid.units)
    linked = runs[grid.links.leader % grid.units] & runs[grid.links.follower % grid.units]
    relaxed = replace(
        grid,
        bus=Nodes(load.real, load.imag, shunt.real, -shunt.imag, vmin, vmax),
        branch=grid.branch._replace(rating=unlimited, angmin=-unlimited, angmax=unlimited),
        unit=unit._replace(**{name: np.where(runs, limit, 0) for name, limit in limits.items()}),
        links=Links._make(part[linked] for part in grid.links),
        costs=Costs(none, by_real_power, none, np.zeros(0, np.intp), none[:0], none[:0]),
    )
    return relaxed, closed & works
