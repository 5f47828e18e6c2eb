"""The secure AC dispatch, by sequential programming on the set points.

Each round solves the exact AC dispatch under the flows after the outages that matter, expanded to
second order at the last set points. Power flows after every outage then say what it really costs.
"""

import math

import numpy as np

from otsengine.network.grid import Grid
from otsengine.network.network import grid_of
from otsengine.security.assessors import AcAssessor
from otsengine.security.collapse import ON_A_CUT, Cuts, surviving_points
from otsengine.security.descent import DAMPING, Descent
from otsengine.security.dispatch import Dispatch, Step, Subproblem, set_points
from otsengine.security.expansion import Expansion
from otsengine.support.budget import Budget, Progress

# The usual price of an overload in dearest marginal costs, and the factor from one to the next.
USUAL, RISE, LEAST_RISE = 100.0, 30.0, 3.0
LOWER_PRICES = 3  # the most that are tried before the one that was asked for
REPAIRS = 10  # rounds


class SecureAc:
    """`overload_price` is in $/MVAh. An infinite one is met by one that should leave none."""

    def __init__(self, assessor: AcAssessor, overload_price: float) -> None:
        grid = grid_of(assessor.study.network)
        self.assessor, self._usual = assessor, working_price(grid, math.inf)
        self._is_hard = overload_price == math.inf
        self.price = RISE * self._usual if self._is_hard else overload_price * grid.base_mva
        self.expansion = Expansion(assessor, self._usual)

    def assessed(self, step: Step, budget: Budget) -> Dispatch | None:
        """None if time runs out."""
        found = self.assessor.assess(step.point, budget)
        return Dispatch.priced(step, found, self.price) if found.complete else None

    def solve(
        self, start: Dispatch, subproblem: Subproblem, budget: Budget, *, rough: bool = False
    ) -> Dispatch:
        """The best dispatch reached. First it gives a solution to every outage that it can."""
        start = self._repaired(start, subproblem, budget)
        found = self._descend(start, True, subproblem, budget, math.inf, rough)
        assert found is not None
        return found if found.converged or found.rank <= start.rank else start

    def resume(
        self, lent: Step, subproblem: Subproblem, budget: Budget, cutoff: float, *, rough: bool
    ) -> Dispatch | None:
        """From the set points of another topology. None if it fails, or will end above `cutoff`.

        Most trials lose even on the outages that were watched, and so need no others.
        """
        found = self.assessor.assess(lent.point, budget, np.unique(lent.watched.outage))
        start = Dispatch.priced(lent, found, self.price)
        return self._descend(start, False, subproblem, budget, cutoff, rough)

    def _descend(
        self,
        start: Dispatch,
        feasible: bool,
        subproblem: Subproblem,
        budget: Budget,
        cutoff: float,
        rough: bool,
    ) -> Dispatch | None:
        """At rising prices. A dispatch with no overload at one is the answer at all above it."""

        def report(one: Dispatch) -> None:
            objective = one.step.cost + self.price * one.assessment.overload
            budget.report(Progress("securing the dispatch", objective))

        for price in self._prices(start.step, rough):
            descent = Descent(self.expansion, subproblem, price, budget, rough=rough)
            found = descent.run(start, feasible, cutoff, report)
            if found is None or not found.assessment.overload:
                return found
            start, feasible = found, True
        return start

    def _prices(self, start: Step, rough: bool) -> list[float]:
        """Far above what a limit is worth, a price drowns the cost in the rounding of the flows."""
        if self._is_hard and rough:
            return [self._usual]
        lower = self._usual * RISE ** np.arange(LOWER_PRICES)
        useful = (start.prices.max(initial=0.0) < lower) & (LEAST_RISE * lower <= self.price)
        return [*lower[useful].tolist(), self.price]

    def _repaired(self, start: Dispatch, subproblem: Subproblem, budget: Budget) -> Dispatch:
        """A dispatch near it with fewer unsolved outages, if cutting planes find one."""
        expansion, assessor, origin = self.expansion, self.assessor, start.step.point
        unsolved, controls = start.assessment.unsolved, expansion.controls
        safe = surviving_points(assessor, origin.closed, np.flatnonzero(unsolved), budget)
        if not safe:
            return start
        safe |= dict.fromkeys(np.flatnonzero(~unsolved).tolist(), origin)
        best, last, cuts = start, start, Cuts.none(controls)
        for _ in range(REPAIRS):
            # A dispatch breaks a cut only where its ordinary limits leave it no choice.
            broken = cuts.guarding(set_points(last.step.point, controls), ON_A_CUT)
            hopeless = broken[last.assessment.unsolved[broken] & unsolved[broken]]
            safe = {outage: point for outage, point in safe.items() if outage not in hopeless}
            wanting = {k: point for k, point in safe.items() if last.assessment.unsolved[k]}
            if not wanting:
                break
            cuts = cuts.without(hopeless).adding(
                assessor, wanting, last.step.point, controls, budget
            )
            warm, border = expansion.without_flows(last.step)
            border = expansion.restrained(border, origin, DAMPING * self._usual, cuts)
            step = subproblem(border, warm, math.inf, budget)
            if step is None or (found := self.assessed(step, budget)) is None:
                break
            best, last = found if found.rank[0] < best.rank[0] else best, found
        return best


def working_price(grid: Grid, overload_price: float) -> float:
    """In $/h for each p.u. An infinite price is met by one that should leave no overload."""
    if overload_price < math.inf:
        return overload_price * grid.base_mva
    costs, most = grid.costs, np.abs(np.r_[grid.unit.pmax, grid.unit.qmax]).clip(max=100)
    marginal = np.r_[np.abs(costs.linear) + 2 * costs.quadratic * most, np.abs(costs.slope), 1.0]
    return USUAL * float(marginal.max())
