"""The secure AC dispatch, by sequential programming on the set points.

Each round solves the exact AC dispatch under the flows after the outages that matter, expanded to
second order at the last set points. Power flows after every outage then say what it really costs.
"""

import math
from collections.abc import Callable

import numpy as np

from otsengine.kernels.flow.extremes import SOLVED
from otsengine.kernels.flow.sensitivities import Sensitivities
from otsengine.kernels.newton.border import Border
from otsengine.network.grid import Grid
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import AcAssessor
from otsengine.security.dispatch import Dispatch, Step
from otsengine.security.fences import Fences, values_of
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget, Progress

ROUNDS, FAILURES = 80, 6
# Shares of its rating: a flow gets a row above the first, and keeps it above the second.
WATCH_ABOVE, KEEP_ABOVE = 0.95, 0.85
# Shares of the overload price: a row's price counts above the first, and keeps it above the next.
PRICED_ABOVE, HELD_ABOVE = 1e-8, 1e-4
# A step may fail to gain so many times in a row, as Newton's do near a kink, before we go back.
SETBACKS = 3
# The first damping, as a share of the overload price. A magnitude is damped more than an output.
DAMPING, MAGNITUDE_WEIGHT = 5e-3, 400.0
# Shares of the objective. A solve ends once its model is this true, and has no more to gain.
EXACT, ROUGH = 1e-7, 1e-5

# Where no overload is allowed: its price in dearest marginal costs, and how much it may be raised.
HARD, HARDER = 100.0, 30.0

# From the border, the step to start from and a cutoff in $/h. None if it fails or loses.
Subproblem = Callable[[Border, Step, float, Budget], Step | None]


class SecureAc:
    """`price` is that of an overload, in $/h for each p.u."""

    def __init__(self, assessor: AcAssessor, price: float) -> None:
        self.assessor, self.price = assessor, price
        grid, regulates = assessor.grid, assessor.study.rules.regulates
        moves = np.r_[
            grid.unit.pmin < grid.unit.pmax, (grid.unit.qmin < grid.unit.qmax) & ~regulates
        ]
        self.controls: Indices = np.r_[np.flatnonzero(moves), len(moves) + assessor.flow.held]
        self._weights = np.where(self.controls < len(moves), 1.0, MAGNITUDE_WEIGHT)

    def solve(
        self,
        start: Step,
        subproblem: Subproblem,
        budget: Budget,
        *,
        feasible: bool = True,
        cutoff: float = math.inf,
        rough: bool = False,
    ) -> Dispatch | None:
        """The best dispatch reached. No step may leave an outage without a solution that had one.

        A `start` that is not `feasible` only lends its set points, as after a change of topology.
        """
        here = self._assessed(start, budget) if feasible else self._screened(start, budget)
        if here is None:
            return None
        best, damping, setbacks, failures = here if feasible else None, DAMPING * self.price, 0, 0
        fences = Fences(np.zeros((0, len(self.controls))), np.zeros(0), np.zeros(0, np.intp))
        for _ in range(ROUNDS):
            start, border = self._expansion(here, damping, fences)
            step = subproblem(
                border, start, math.inf if best and best.objective <= cutoff else cutoff, budget
            )
            if step is None or (there := self._assessed(step, budget)) is None:
                if rough or budget.spent or (failures := failures + 1) == FAILURES:
                    break
                here, damping = best or here, 10 * damping
                continue
            gain, error = (one.objective - step.cost - step.model for one in (here, there))
            length = float(
                self._weights @ (values_of(step.point, self.controls) - border.origin) ** 2
            )
            if best and (lost := _newly_unsolved(there, best)):
                for outage in lost:
                    fences = fences.between(
                        self.assessor, best.step.point, step.point, outage, self.controls
                    )
                here, damping = best, 2 * damping
                continue
            tolerance = (ROUGH if rough else EXACT) * max(abs(there.objective), 1.0)
            if best is None or there.rank < (best.rank[0], best.objective + tolerance):
                if max(abs(error), damping * length, 0 if rough else gain / 10) <= tolerance:
                    holding = fences.outage[
                        step.prices[len(step.watched.end) :] > HELD_ABOVE * self.price
                    ]
                    return there._replace(
                        converged=not holding.size, fenced=tuple(np.unique(holding).tolist())
                    )
                best, setbacks = there, 0
                budget.report(Progress("securing the dispatch", best.objective))
            else:
                setbacks += 1
            damping *= 0.2 if error < max(gain / 2, tolerance) else 1.0 if error < gain else 2.0
            here = there
            if best and setbacks == SETBACKS:
                here, setbacks = best._replace(step=best.step.watching(step.watched)), 0
                damping = max(10 * damping, abs(gain) / max(length, 1e-12))
        return (
            None if best is None else best._replace(fenced=tuple(np.unique(fences.outage).tolist()))
        )

    def without_overload(
        self, found: Dispatch | None, subproblem: Subproblem, budget: Budget
    ) -> Dispatch | None:
        """Again at a far higher price, if any overload is left."""
        if found is None or not found.assessment.overload:
            return found
        return (
            SecureAc(self.assessor, HARDER * self.price).solve(found.step, subproblem, budget)
            or found
        )

    def sensitivities(self, step: Step, *, curvature: bool = False) -> Sensitivities:
        prices = np.where(step.flow_prices > PRICED_ABOVE * self.price, step.flow_prices, 0)
        flow, outages = self.assessor.flow, self.assessor.outages(step.point.closed)
        every = np.eye(len(self.controls) * curvature)
        return flow.differentiate(step.point, outages, step.watched, prices, self.controls, every)

    def _assessed(self, step: Step, budget: Budget) -> Dispatch | None:
        found = self.assessor.assess(step.point, budget)
        return self._dispatch(step, found) if found.complete else None

    def _screened(self, step: Step, budget: Budget) -> Dispatch | None:
        """On its watched outages alone. Most trials lose even on those, and so need no others."""
        found = self.assessor.assess(step.point, budget, np.unique(step.watched.outage))
        return None if budget.spent else self._dispatch(step, found)

    def _dispatch(self, step: Step, found: Assessment) -> Dispatch:
        excess = (found.extremes.flow.max(axis=0) - found.ratings.emergency).clip(min=0).sum()
        return Dispatch(step, found, step.cost + self.price * excess)

    def _expansion(self, here: Dispatch, damping: float, fences: Fences) -> tuple[Step, Border]:
        """The step with the flows to watch next, and those as a border."""
        step = here.step.watching(here.assessment.loaded_above(WATCH_ABOVE))
        rating = self.assessor.study.emergency
        step = step.only(
            (here.assessment.extremes.status[step.watched.outage] == SOLVED)
            & step.point.closed[step.watched.branch]
        )
        found = self.sensitivities(step, curvature=True)
        kept = (np.abs(found.flow) > KEEP_ABOVE * rating[step.watched.branch]) | (
            step.prices > HELD_ABOVE * self.price
        )
        step = step.only(kept)
        branches, group = np.unique(step.watched.branch, return_inverse=True)
        curvature = (found.curvature + found.curvature.T) / 2 + np.diag(damping * self._weights)
        origin = values_of(step.point, self.controls)
        rows = (found.flow[kept], found.gradient[kept], group)
        border = Border(self.controls, origin, curvature, *rows, rating[branches], self.price)
        prices = np.r_[
            step.prices, here.step.prices[len(here.step.watched.end) :], np.zeros(len(fences.room))
        ]
        border = border.fenced(fences.normals, fences.room)
        return step._replace(prices=prices[: len(border.flow)]), border


def _newly_unsolved(after: Dispatch, before: Dispatch) -> list[int]:
    return np.flatnonzero(after.assessment.unsolved & ~before.assessment.unsolved).tolist()


def working_price(grid: Grid, overload_price: float) -> float:
    """In $/h for each p.u. An infinite price is met by one that should leave no overload."""
    if overload_price < math.inf:
        return overload_price * grid.base_mva
    costs, most = grid.costs, np.abs(np.r_[grid.unit.pmax, grid.unit.qmax]).clip(max=100)
    marginal = np.r_[np.abs(costs.linear) + 2 * costs.quadratic * most, np.abs(costs.slope), 1.0]
    return HARD * float(marginal.max())
