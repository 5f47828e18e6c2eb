"""Topologies priced by the DC model, where a status is a change of bounds."""

import copy
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from otsengine.arrays import Floats, Indices, Mask
from otsengine.assembly.dc import dc_law
from otsengine.budget import Budget
from otsengine.formulations import build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers import choose_solver, highs, run
from otsengine.solvers.base import OPTIMAL, Request, Solution
from otsengine.switching.trial import Trial


class DcModel:
    """Linear costs re-solve in HiGHS from the last basis. Quadratic ones go to Clarabel."""

    name = "dc"

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options, self._grid = network, options, grid_of(network)
        self._problem = problem = build(network, "dc", options)
        self._law = dc_law(self._grid, options.dc_model)
        self._limited = problem.owners["angle_limit"].elements
        self._flows = np.r_[problem.columns["pf"]].astype(np.int32)
        self._rows = np.r_[problem.rows["pf_law"], problem.rows["angle_limit"]].astype(np.int32)
        self._row_owner = np.r_[: self._grid.branches, self._limited]
        self._load()

    def _load(self) -> None:
        self._closed = np.ones(self._grid.branches, bool)
        linear = not self._problem.quadratic.any()
        self._highs: Any = highs.load(self._problem, {}) if linear else None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._load()
        return twin

    def solve(
        self,
        closed: Mask,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        if self._highs is None:
            solution = run("clarabel", self._bounded(closed), Request(budget))
        else:
            solution = self._resolve(closed, budget, cutoff)
        if solution is None or solution.status != OPTIMAL or solution.x is None:
            return Trial(closed)
        return Trial(closed, self._problem.objective(solution.x), solution)

    def _bounds(self, closed: Mask, branches: Indices, rows: Indices) -> tuple[Floats, ...]:
        """An open branch carries nothing, and its law and angle limit bind nothing."""
        problem, binds = self._problem, closed[self._row_owner[rows]]
        most = np.where(closed[branches], self._grid.branch.rating[branches], 0.0)
        lower = np.where(binds, problem.row_lower[self._rows[rows]], -np.inf)
        return -most, most, lower, np.where(binds, problem.row_upper[self._rows[rows]], np.inf)

    def _bounded(self, closed: Mask) -> Problem:
        bounds = self._bounds(closed, np.arange(len(closed)), np.arange(len(self._rows)))
        names = ("lower", "upper", "row_lower", "row_upper")
        changes = {name: getattr(self._problem, name).copy() for name in names}
        for name, values in zip(names, bounds, strict=True):
            changes[name][self._rows if name.startswith("row") else self._flows] = values
        return replace(self._problem, **changes)

    def _resolve(self, closed: Mask, budget: Budget, cutoff: float) -> Solution | None:
        solver, changed = self._highs, closed != self._closed
        branches, rows = np.flatnonzero(changed), np.flatnonzero(changed[self._row_owner])
        lower, upper, row_lower, row_upper = self._bounds(closed, branches, rows)
        solver.changeColsBounds(len(branches), self._flows[branches], lower, upper)
        solver.changeRowsBounds(len(rows), self._rows[rows], row_lower, row_upper)
        self._closed = closed
        solver.setOptionValue("objective_bound", cutoff)
        solver.setOptionValue("time_limit", solver.getRunTime() + budget.remaining)
        solver.run()
        if solver.getModelStatus() != highs.Status.kOptimal or solver.getObjectiveValue() > cutoff:
            return None
        return highs.read(solver, integer=False)

    def slopes(self, trial: Trial) -> Floats:
        problem, branch, solution = self._problem, self._grid.branch, trial.state
        va, price = (
            solution.x[problem.columns["va"]],
            solution.duals.rows[problem.rows["p_balance"]],
        )
        difference = va[branch.f] - va[branch.t]
        flow = self._law.b * (difference - self._law.shift)
        rating_price = np.abs(solution.duals.columns[self._flows]) * trial.closed
        slope = (price[branch.f] - price[branch.t]) * flow + rating_price * np.abs(flow)
        angle_price = solution.duals.rows[problem.rows["angle_limit"]]
        slope[self._limited] += np.abs(angle_price * difference[self._limited])
        return np.where(trial.closed, -slope, slope)

    def real_flows(self, trial: Trial) -> Floats:
        return np.asarray(trial.state.x[self._flows])

    def solution(self, trial: Trial, problem: Problem) -> Solution:
        whole, found = self._problem, trial.state
        columns, rows = np.ones(whole.A.shape[1], bool), np.ones(whole.A.shape[0], bool)
        columns[self._flows], rows[self._rows] = trial.closed, trial.closed[self._row_owner]
        duals = replace(
            found.duals, rows=found.duals.rows[rows], columns=found.duals.columns[columns]
        )
        return Solution(found.solver, OPTIMAL, found.x[columns], duals=duals)

    def best_nearby(self, trial: Trial, free: Indices, budget: Budget, nodes: int) -> Mask:
        """The best statuses for the branches in `free` that a small MILP finds, the rest fixed.

        Few switchable branches leave short detours, so its big-M is far tighter than the full one.
        """
        rows, kept = self._grid.service.branch + 1, trial.closed.copy()
        kept[free] = True
        cap = self.options.max_open
        spare = None if cap is None else cap - int((~kept).sum())
        options = replace(self.options, switchable=tuple(rows[free].tolist()), max_open=spare)
        problem = build(self.network.open(rows[~kept]), "dc-ots", options)
        solver = choose_solver(problem, None)
        limits = (
            {"mip_max_nodes": nodes, "objective_bound": trial.cost, **QUICK_MILP}
            if solver == "highs"
            else {"limits/nodes": nodes}
        )
        found = run(solver, problem, Request(budget, options=limits))
        if found.x is None:
            return trial.closed
        kept[kept] = found.x[problem.columns["z"]] > 0.5
        return kept


# The search itself is the heuristic.
QUICK_MILP = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
