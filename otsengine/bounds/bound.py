"""Lower bounds on the cost of any plan, and the statuses that the relaxation suggests."""

import time
from dataclasses import replace

import numpy as np

from otsengine.bounds.relaxation import strengthened
from otsengine.bounds.tightening import tighten
from otsengine.errors import OtsError
from otsengine.formulations import build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import INFEASIBLE, Request, Solution
from otsengine.solvers.retry import STOP_SOONER, solve_conic
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget

# Branch and bound works to tolerances, so its bound is lowered by this share.
SAFETY = 1e-5
ROUND_MUST_CLOSE = 0.1  # of the gap, for another round of tightening to follow


class Bound:
    """The best bound so far: on AC switching from `soc-ots`, on DC switching from `dc-ots`."""

    def __init__(self, network: Network, options: Options, model: str) -> None:
        self._network, self._options, self._is_ac = network, options, model == "ac"
        self._root: tuple[Problem, Solution] | None = None
        self._root_seconds = np.inf
        self.value: float | None = None
        self.infeasible = False
        self.obstacle = "there was no time for a lower bound"

    def solve_root(self, budget: Budget) -> Indices | None:
        """The continuous relaxation. Returns the branches it would open, the surest first."""
        started = time.perf_counter()
        try:
            problem, solution = self._relax(budget)
        except OtsError as error:
            self.obstacle = f"there is no lower bound: {error}"
            return None
        self._root_seconds = time.perf_counter() - started
        self.infeasible = solution.status == INFEASIBLE
        if not budget.spent:
            self.obstacle = "the relaxation gave no lower bound"
        if solution.x is None:
            return None
        z = solution.x[problem.columns["z"]]
        return np.argsort(z)[: np.count_nonzero(z < 0.5)]

    def can_improve(self, seconds: float) -> bool:
        """It takes about one continuous solve a branch to gain anything."""
        return self._root_seconds * grid_of(self._network).branches < seconds

    def improve(self, cost: float, budget: Budget) -> None:
        """Tighten under the `cost` of a known plan, then branch, as time allows."""
        if self._root is None or not self.can_improve(budget.remaining):
            return
        ceiling = cost + SAFETY * abs(cost)
        tightening = budget.share(0.6)
        while self._is_ac and not (tightening.spent or self._proves(cost)):
            before, (problem, solution) = self.value, self._root
            if before is None or solution.x is None:
                break
            self._network, must_close = tighten(problem.relaxed(), solution.x, ceiling, tightening)
            free = grid_of(self._network).service.branch[must_close == 0] + 1
            self._options = replace(self._options, switchable=tuple(free.tolist()))
            self._relax(budget, ceiling)
            if (self.value or before) - before < ROUND_MUST_CLOSE * (cost - before):
                break
        if not (budget.spent or self._proves(cost)):
            problem = self._root[0]
            bound = run(choose_solver(problem, None), problem, Request(budget, gap=SAFETY)).bound
            if bound is not None:
                self._raise(bound - SAFETY * abs(bound), ceiling)

    def _relax(self, budget: Budget, ceiling: float = np.inf) -> tuple[Problem, Solution]:
        if self._is_ac:
            problem = strengthened(self._network, self._options)
        else:
            problem = build(self._network, "dc-ots", self._options)
        solution = solve_conic(problem.relaxed(), Request(budget), STOP_SOONER)
        self._root = problem, solution
        if solution.bound is None and solution.x is not None and not self._is_ac:
            cost = problem.objective(solution.x)  # free angles leave the dual nothing to prove
            self._raise(cost - SAFETY * abs(cost), ceiling)
        self._raise(solution.bound, ceiling)
        return self._root

    def _raise(self, bound: float | None, ceiling: float) -> None:
        """A bound above the cost of a known plan could only come from numerical trouble."""
        if bound is not None and bound <= ceiling:
            self.value = bound if self.value is None else max(self.value, bound)

    def _proves(self, cost: float) -> bool:
        return self.value is not None and cost - self.value <= 2 * SAFETY * abs(cost)


def root_bound(network: Network, options: Options, budget: Budget) -> float | None:
    """A bound on AC switching from the continuous relaxation alone."""
    bound = Bound(network, options, "ac")
    bound.solve_root(budget)
    return bound.value
