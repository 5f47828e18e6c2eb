"""Lower bounds on the cost of any plan, and the statuses that the relaxation suggests."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otsengine.assembly.dc import assumes_capacity
from otsengine.errors import OtsError, UsageError
from otsengine.formulations import build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers.base import INFEASIBLE, STALLED, Request
from otsengine.solvers.certificate import certify_infeasible
from otsengine.solvers.claims import is_proven, vet
from otsengine.solvers.retry import STOP_SOONER, solve_relaxation
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.switching.bounds.ladder import Ladder
from otsengine.switching.bounds.region import Rules, rules_of
from otsengine.switching.bounds.regional import AcRelaxation, DcRelaxation
from otsengine.switching.bounds.relaxation import strengthened, switched_relaxation, transport

# About what two rounds of tightening take, over the square of the branches.
AC_SECONDS, DC_SECONDS = 4e-4, 1e-4
ASSUMED_BIG_M = (
    "big-M is only assumed with negative reactance, so the bound ignores the flow law of every "
    "branch that may open"
)


class Bound:
    """The best bound so far on switching in one model: `ac`, `dc`, `soc` or the paper's cones.

    `infeasible` is set only by a checked certificate. `notes` tell what weakened the bound, and
    `obstacle` why there is none. `rules` may be stricter than the options can say. It is pursued
    until it is within the relative `gap` of a plan, by default until it proves that.
    """

    def __init__(
        self, network: Network, options: Options, model: str, rules: Rules | None = None
    ) -> None:
        self._network, self._options, self._model = network, replace(options, big_m="auto"), model
        self._assumed = model == "dc" and assumes_capacity(grid_of(network), options.dc_model)
        self._rules = rules or rules_of(network, options)
        self._cost: float | None = None
        self.value: float | None = None
        self.statuses: Floats | None = None  # at the root, by branch
        self.plan: Mask | None = None  # the statuses of a cheap plan that branching has found
        self.infeasible = False
        self.gap: float | None = None
        self.obstacle = "there was no time for a lower bound"
        self.notes: list[str] = [ASSUMED_BIG_M] if self._assumed else []

    def solve_root(self, budget: Budget) -> Indices | None:
        """The continuous relaxation. Returns the branches it would open, the surest first."""
        try:
            problem, request = self._relaxation(), Request(budget, wants_bound=True)
            solution = solve_relaxation(problem.relaxed(), request, STOP_SOONER)
        except OtsError as error:
            self.obstacle = f"there is no lower bound: {error}"
            return None
        self._raise(solution.bound)
        self.infeasible = solution.status == INFEASIBLE
        if solution.status in STALLED and not budget.spent:
            self.infeasible = certify_infeasible(problem, budget)
        if self.infeasible:
            self.value = None
        if not budget.spent:
            self.obstacle = "the relaxation gave no lower bound"
        if solution.x is None or self._assumed:
            return None
        self.statuses = z = solution.x[problem.columns["z"]]
        return np.argsort(z)[: np.count_nonzero(z < 0.5)]

    def can_improve(self, seconds: float) -> bool:
        """Whether about two rounds of tightening fit. Fewer gain little."""
        each = AC_SECONDS if self._model == "ac" else DC_SECONDS
        needed = each * grid_of(self._network).branches ** 2
        return self.value is not None and not self._assumed and needed < seconds

    def improve(self, cost: float, budget: Budget, workers: int | None = None) -> None:
        """Check the bound by the `cost` of a verified plan, and pursue that."""
        self._cost, unvetted, self.value = cost, self.value, None
        self._raise(unvetted)
        self.pursue(lambda: cost, budget, workers)

    def pursue(self, cost: Callable[[], float], budget: Budget, workers: int | None) -> None:
        """Tighten and branch below the `cost` of the best plan, while that pays."""
        if is_proven(cost(), self.value, self.gap) or not self.can_improve(budget.remaining):
            return
        ladder = Ladder(cost, budget, workers, self.gap)
        given = self._network, self._options, self._rules
        try:
            if self._model == "ac":
                bounds = ladder.in_ac(AcRelaxation(*given))
            else:
                bounds = ladder.in_dc(DcRelaxation(*given))
        except UsageError:  # some range has no end
            return
        for bound in filter(np.isfinite, bounds):
            self._raise(bound)
            budget.report(Progress("bounding", cost(), self.value))
            if self.gap is not None and is_proven(cost(), self.value, self.gap):
                break
        self.plan = ladder.plan

    def _relaxation(self) -> Problem:
        network, options = self._network, self._options
        if self._model == "ac":
            return strengthened(network, options)
        if self._model != "dc":
            return switched_relaxation(network, options, angle_cuts=self._model == "soc")
        return transport(network, options) if self._assumed else build(network, "dc-ots", options)

    def _raise(self, bound: float | None) -> None:
        bound, dropped = vet(bound, self._cost)
        if dropped:
            self.notes += dropped
            self.obstacle = "every lower bound was dropped as invalid"
        elif bound is not None:
            self.value = bound if self.value is None else max(self.value, bound)
