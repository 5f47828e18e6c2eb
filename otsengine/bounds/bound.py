"""Lower bounds on the cost of any plan, and the statuses that the relaxation suggests."""

import time
from dataclasses import replace

import numpy as np

from otsengine.assembly.dc import assumes_capacity
from otsengine.bounds.relaxation import strengthened, switched_relaxation, transport
from otsengine.bounds.tightening import tighten
from otsengine.errors import OtsError
from otsengine.formulations import build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import INFEASIBLE, STALLED, Request, Solution
from otsengine.solvers.certificate import certify_infeasible
from otsengine.solvers.claims import vet
from otsengine.solvers.retry import STOP_SOONER, solve_relaxation
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget

# Branch and bound works to tolerances, so its bound is lowered by this share.
SAFETY = 1e-5
ROUND_MUST_CLOSE = 0.1  # of the gap, for another round of tightening to follow
ASSUMED_BIG_M = (
    "big-M is only assumed with negative reactance, so the bound ignores the flow law of every "
    "branch that may open"
)


class Bound:
    """The best bound so far on switching in one model: `ac`, `soc` or `dc`.

    `infeasible` is set only by a checked certificate. `notes` tell what weakened the bound, and
    `obstacle` why there is none.
    """

    def __init__(self, network: Network, options: Options, model: str) -> None:
        self._network, self._options, self._model = network, replace(options, big_m="auto"), model
        self._assumed = model == "dc" and assumes_capacity(grid_of(network), options.dc_model)
        self._root: tuple[Problem, Solution] | None = None
        self._root_seconds = np.inf
        self._cost: float | None = None
        self.value: float | None = None
        self.infeasible = False
        self.obstacle = "there was no time for a lower bound"
        self.notes: list[str] = [ASSUMED_BIG_M] if self._assumed else []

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
        if solution.status in STALLED and not budget.spent:
            self.infeasible = certify_infeasible(problem, budget)
        if self.infeasible:
            self.value = None
        if not budget.spent:
            self.obstacle = "the relaxation gave no lower bound"
        if solution.x is None or self._assumed:
            return None
        z = solution.x[problem.columns["z"]]
        return np.argsort(z)[: np.count_nonzero(z < 0.5)]

    def can_improve(self, seconds: float) -> bool:
        """It takes about one continuous solve a branch to gain anything."""
        return not self._assumed and self._root_seconds * grid_of(self._network).branches < seconds

    def improve(self, cost: float, budget: Budget) -> None:
        """Tighten under the `cost` of a verified plan, then branch, as time allows."""
        self._cost, unvetted, self.value = cost, self.value, None
        self._raise(unvetted)
        if self._root is None or not self.can_improve(budget.remaining):
            return
        ceiling = cost + SAFETY * abs(cost)
        tightening = budget.share(0.6)
        while self._model == "ac" and not (tightening.spent or self._proves(cost)):
            before, (problem, solution) = self.value, self._root
            if before is None or solution.x is None:
                break
            self._network, must_close = tighten(problem.relaxed(), solution.x, ceiling, tightening)
            free = grid_of(self._network).service.branch[must_close == 0] + 1
            self._options = replace(self._options, switchable=tuple(free.tolist()))
            self._relax(budget)
            if self.value is None or self.value - before < ROUND_MUST_CLOSE * (cost - before):
                break
        if not (budget.spent or self._proves(cost)):
            problem = self._root[0]
            bound = run(choose_solver(problem, None), problem, Request(budget, gap=SAFETY)).bound
            if bound is not None:
                self._raise(bound - SAFETY * abs(bound))

    def _relax(self, budget: Budget) -> tuple[Problem, Solution]:
        problem, request = self._relaxation(), Request(budget, wants_bound=True)
        solution = solve_relaxation(problem.relaxed(), request, STOP_SOONER)
        self._root = problem, solution
        self._raise(solution.bound)
        return self._root

    def _relaxation(self) -> Problem:
        network, options = self._network, self._options
        if self._model == "ac":
            return strengthened(network, options)
        if self._model == "soc":
            return switched_relaxation(network, options, currents=False)
        return transport(network, options) if self._assumed else build(network, "dc-ots", options)

    def _raise(self, bound: float | None) -> None:
        bound, dropped = vet(bound, self._cost)
        if dropped:
            self.notes += dropped
            self.obstacle = "every lower bound was dropped as invalid"
        elif bound is not None:
            self.value = bound if self.value is None else max(self.value, bound)

    def _proves(self, cost: float) -> bool:
        return self.value is not None and cost - self.value <= 2 * SAFETY * abs(cost)
