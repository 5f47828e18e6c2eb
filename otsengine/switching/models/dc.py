"""Topologies priced by the DC model.

With linear costs, a trial runs in the dual simplex kernel from its parent's basis, and ends early
if it loses. Other costs, DC lines, several islands or over 100 binding flows go to a general
solver, as the final plan does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from otsengine.errors import OtsError
from otsengine.formulations import build
from otsengine.kernels.simplex import Vertex
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.opf.outcome import to_result
from otsengine.problem import Problem
from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import Request, Solution
from otsengine.solvers.certificate import certify_infeasible
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.marginals import PricedFlows, dc_priced
from otsengine.switching.models.base import GridModel, Pricing, Verified, as_it_is, referenced
from otsengine.switching.models.dc_program import DcSolvers
from otsengine.switching.models.elastic import elastic_network
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.wiring import Wiring

# The search itself is the heuristic.
QUICK_MILP = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


MILP_NODES = 300
SOFT_PRICES = (0.7, 10)  # of an overload, first and last, in typical LMPs


class DcModel(GridModel):
    """A trial's state is a `DcState`. Limits may give at a `soft_price`, in $/h for each p.u.

    If it `is_quick`, trials go to the simplex kernel, which a few would not be worth compiling.
    """

    formulation, is_global = "dc", True
    soft_price = math.inf

    def __init__(
        self, space: Actions, pricing: Pricing = as_it_is, *, is_quick: bool = True
    ) -> None:
        super().__init__(space, pricing)
        self.is_quick = is_quick

    def softened(self, price: float) -> Self:
        twin = self.copy()
        twin.soft_price = price
        return twin

    def softenings(self, root: Trial, count: int) -> Iterator[GridModel]:
        typical = np.abs(self.priced_flows(root)[0].price).mean()
        return map(self.softened, np.geomspace(*SOFT_PRICES, count) * typical if typical else ())

    def elastic(self) -> GridModel | None:
        return DcModel(self.space, elastic_network).softened(1.0)

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        solvers, closed = self.solver(topology), self.space.closed(topology)
        if self.is_quick and not exact and solvers.simplex:
            start = warm.state.source if warm and warm.solved else None
            cost, vertex = solvers.simplex.solve(
                closed, start if isinstance(start, Vertex) else None, cutoff
            )
            if not math.isnan(cost):
                return Trial(topology, cost, vertex and solvers.of_vertex(vertex))
        program = solvers.program
        if (solution := program.solve(closed, budget, cutoff)) is None:
            return Trial(topology)
        return Trial(topology, program.problem.objective(solution.x), program.state(solution))

    def _new_solver(self, wiring: Wiring) -> DcSolvers:
        options, is_elastic = self.space.options, self.pricing is elastic_network
        if is_elastic:  # whose only cost is the imbalance
            options = replace(options, dc_losses=False)
        if wiring.splits and not is_elastic:  # or the new buses would have units of their own
            grid = wiring.edited(self.solver(UNCHANGED).grid)
        else:
            grid = grid_of(self.pricing(wiring.network))
        pricing = self.pricing
        return DcSolvers(
            grid, options, lambda: build(pricing(wiring.network), "dc", options), self.soft_price
        )

    def disproves(self, topology: Topology, cost: float, budget: Budget) -> bool:
        return certify_infeasible(self.problem(topology), budget)

    def slopes(self, trial: Trial) -> Floats:
        slopes: Floats = self.solver(trial.topology).slopes(
            trial.state, self.space.closed(trial.topology)
        )
        return slopes

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        return [
            dc_priced(
                trial.state.flow,
                trial.state.turn * self.space.closed(trial.topology),
                trial.state.price,
            )
        ]

    def point(self, trial: Trial) -> OperatingPoint:
        p, va = trial.state.p, trial.state.va
        return OperatingPoint(np.nan * va, va, p, np.nan * p, self.space.closed(trial.topology))

    def real_flows(self, trial: Trial) -> Floats:
        return np.asarray(trial.state.flow)

    def verify(self, trial: Trial) -> Verified:
        problem, closed = self.problem(trial.topology), self.space.closed(trial.topology)
        solution = self.solver(trial.topology).program.without_open(trial.state.source, closed)
        return Verified(trial, problem, to_result(problem, with_references(problem, solution)))

    def best_nearby(self, trial: Trial, slots: Indices, budget: Budget) -> Topology:
        """The best statuses for these branches that a small MILP finds, the rest fixed.

        Few switchable branches leave short detours, so its big-M is far tighter than the full one.
        """
        space = self.space
        if not space.only_opens:
            return trial.topology
        rows, kept = space.grid.service.branch + 1, space.closed(trial.topology).copy()
        kept[slots] = True
        spare = space.cap - int((~kept).sum())
        options = replace(
            space.options,
            switchable=tuple(rows[slots].tolist()),
            max_open=spare if spare < len(slots) else None,
        )
        try:
            problem = build(self.pricing(space.network.open(rows[~kept])), "dc-ots", options)
        except OtsError:  # no big-M follows from the limits
            return trial.topology
        solver = choose_solver(problem, None)
        limits = (
            {"mip_max_nodes": MILP_NODES, "objective_bound": trial.cost, **QUICK_MILP}
            if solver == "highs"
            else {"limits/nodes": MILP_NODES}
        )
        found = run(solver, problem, Request(budget, options=limits))
        if found.x is None:
            return trial.topology
        kept[kept] = found.x[problem.columns["z"]] > 0.5
        return self.space.with_statuses(kept)


def with_references(problem: Problem, solution: Solution) -> Solution:
    assert solution.x is not None
    x, angles = solution.x.copy(), problem.columns["va"]
    x[angles] = referenced(x[angles], problem.network)
    return replace(solution, x=x)
