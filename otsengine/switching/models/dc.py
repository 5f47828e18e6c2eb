"""Topologies priced by the DC model, where a status is a change of bounds."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from highspy import HighsModelStatus
from numpy.typing import NDArray
from scipy import sparse

from otsengine.assembly.dc import dc_law
from otsengine.formulations import build
from otsengine.opf.outcome import to_result
from otsengine.problem import Problem
from otsengine.solvers import choose_solver, highs, run
from otsengine.solvers.base import OPTIMAL, Request, Solution
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.models.elastic import elastic_network
from otsengine.switching.search.model import Topology, Trial

Bounds = tuple[NDArray[np.int32], Floats, Floats]  # positions, lower and upper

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
    """Linear costs re-solve in HiGHS from the last basis. Quadratic ones go to Clarabel."""

    formulation, is_global = "dc", True

    def __init__(self, space: Actions) -> None:
        super().__init__(space)
        network, options, self._grid = space.network, space.options, space.grid
        self._problem = problem = build(network, "dc", options)
        self._law = dc_law(self._grid, options.dc_model)
        self._limited = problem.owners["angle_limit"].elements
        # The columns and rows that a status acts on, and the branch of each.
        self._columns = np.r_[problem.columns["pf"]].astype(np.int32)
        self._column_owner = np.arange(self._grid.branches)
        self._rows = np.r_[problem.rows["pf_law"], problem.rows["angle_limit"]].astype(np.int32)
        self._row_owner = np.r_[self._column_owner, self._limited]
        self._load()

    def _load(self) -> None:
        self._closed = np.ones(self._grid.branches, bool)
        linear = not self._problem.quadratic.any()
        self._highs: Any = highs.load(self._problem, {}) if linear else None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._load()
        return twin

    def softened(self, price: float) -> Self:
        """A model in which a branch may exceed its limits, at `price` $/h for each p.u. of flow."""
        problem, twin, count = self._problem, copy.copy(self), 2 * self._grid.branches
        (height, width), limited = problem.A.shape, self._limited
        flows = problem.A[:, problem.columns["pf"]]
        angles = sparse.eye_array(height, len(limited), k=-problem.rows["angle_limit"].start)
        angles = angles @ sparse.diags_array(1 / np.abs(self._law.b[limited]).clip(min=1))
        wider = problem.with_variables("excess", count + 2 * len(limited), lower=0)
        matrix = sparse.csr_array(sparse.hstack([problem.A, flows, -flows, angles, -angles]))
        twin._problem = replace(wider, A=matrix).with_costs("excess", linear=price)
        twin._columns = np.r_[self._columns, width : width + count].astype(np.int32)
        twin._column_owner = np.tile(self._column_owner, 3)
        twin._load()
        return twin

    def softenings(self, root: Trial, count: int) -> Iterator[Self]:
        typical = np.abs(root.state.duals.rows[self._problem.rows["p_balance"]]).mean()
        return map(self.softened, np.geomspace(*SOFT_PRICES, count) * typical)

    def elastic(self) -> "DcModel":
        return DcModel(Actions(elastic_network(self.space.network), self.space.options)).softened(
            1.0
        )

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        solution: Solution | None
        closed = self.space.closed(topology)
        if self._highs is None:
            solution = run("clarabel", self._bounded(closed), Request(budget))
        else:
            solution = self._resolve(closed, budget, cutoff)
        if solution is None or solution.status != OPTIMAL or solution.x is None:
            return Trial(topology)
        return Trial(topology, self._problem.objective(solution.x), solution)

    def _bounds(self, closed: Mask, changed: Mask) -> tuple[Bounds, Bounds]:
        """An open branch carries nothing, and its law and angle limit bind nothing."""
        problem, by_column, by_row = self._problem, self._column_owner, self._row_owner
        columns, carries = self._columns[changed[by_column]], closed[by_column][changed[by_column]]
        rows, binds = self._rows[changed[by_row]], closed[by_row][changed[by_row]]
        lower, upper = (
            np.where(carries, side[columns], 0) for side in (problem.lower, problem.upper)
        )
        row_lower = np.where(binds, problem.row_lower[rows], -np.inf)
        row_upper = np.where(binds, problem.row_upper[rows], np.inf)
        return (columns, lower, upper), (rows, row_lower, row_upper)

    def _bounded(self, closed: Mask) -> Problem:
        changes: dict[str, Any] = {}
        for prefix, (at, *sides) in zip(("", "row_"), self._bounds(closed, ~closed), strict=True):
            for name, values in zip((f"{prefix}lower", f"{prefix}upper"), sides, strict=True):
                changes[name] = getattr(self._problem, name).copy()
                changes[name][at] = values
        return replace(self._problem, **changes)

    def _resolve(self, closed: Mask, budget: Budget, cutoff: float) -> Solution | None:
        solver, (columns, rows) = self._highs, self._bounds(closed, closed != self._closed)
        solver.changeColsBounds(len(columns[0]), *columns)
        solver.changeRowsBounds(len(rows[0]), *rows)
        self._closed = closed
        solver.setOptionValue("objective_bound", cutoff)
        solver.setOptionValue("time_limit", solver.getRunTime() + budget.remaining)
        solver.run()
        solved = solver.getModelStatus() == HighsModelStatus.kOptimal
        wanted = solved and solver.getObjectiveValue() <= cutoff
        return highs.read(solver, integer=False) if wanted else None

    def slopes(self, trial: Trial) -> Floats:
        rows, columns, branch = self._problem.rows, self._problem.columns, self._grid.branch
        closed = self.space.closed(trial.topology)
        va, duals = trial.state.x[columns["va"]], trial.state.duals
        price, difference = duals.rows[rows["p_balance"]], va[branch.f] - va[branch.t]
        flow = self._law.b * (difference - self._law.shift)
        rating_price = np.abs(duals.columns[columns["pf"]]) * closed
        slope: Floats = (price[branch.f] - price[branch.t]) * flow + rating_price * np.abs(flow)
        slope[self._limited] += np.abs(duals.rows[rows["angle_limit"]] * difference[self._limited])
        return np.where(closed, -slope, slope)

    def real_flows(self, trial: Trial) -> Floats:
        return np.asarray(trial.state.x[self._problem.columns["pf"]])

    def verify(self, trial: Trial) -> Verified:
        whole, found, closed = self._problem, trial.state, self.space.closed(trial.topology)
        columns, rows = np.ones(whole.A.shape[1], bool), np.ones(whole.A.shape[0], bool)
        columns[self._columns], rows[self._rows] = closed, closed[self._row_owner]
        duals = replace(
            found.duals, rows=found.duals.rows[rows], columns=found.duals.columns[columns]
        )
        solution = Solution(found.solver, OPTIMAL, found.x[columns], duals=duals)
        problem = build(self.space.apply(trial.topology), "dc", self.space.options)
        return Verified(trial, problem, to_result(problem, solution))

    def best_nearby(self, trial: Trial, slots: Indices, budget: Budget) -> Topology:
        """The best statuses for these branches that a small MILP finds, the rest fixed.

        Few switchable branches leave short detours, so its big-M is far tighter than the full one.
        """
        rows, kept = self._grid.service.branch + 1, self.space.closed(trial.topology)
        kept[slots] = True
        cap = self.space.options.max_open
        spare = None if cap is None else cap - int((~kept).sum())
        options = replace(
            self.space.options, switchable=tuple(rows[slots].tolist()), max_open=spare
        )
        problem = build(self.space.network.open(rows[~kept]), "dc-ots", options)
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
