"""The DC dispatch of one wiring of the buses, where a status is a change of bounds."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from highspy import HighsModelStatus
from numpy.typing import NDArray
from scipy import sparse

from otsengine.assembly.dc import dc_law
from otsengine.kernels.simplex import Simplex, Vertex, can_take
from otsengine.network.grid import Grid
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers import highs, run
from otsengine.solvers.base import OPTIMAL, Request, Solution
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget

Bounds = tuple[NDArray[np.int32], Floats, Floats]  # positions, lower and upper


class DcState(NamedTuple):
    """Per unit. `turn` is each branch's part in the Lagrangian's derivative by its from angle."""

    p: Floats
    va: Floats
    flow: Floats
    price: Floats
    turn: Floats
    source: Solution | Vertex


class DcSolvers:
    """Those of one `grid`, each made when it is first needed. Only the `program` takes a network.

    Limits may give at a `soft_price`.
    """

    def __init__(
        self,
        grid: Grid,
        options: Options,
        build: Callable[[], Problem],
        soft_price: float = math.inf,
    ) -> None:
        self.grid, self._law = grid, dc_law(grid, options.dc_model)
        self._build, self._soft_price, self._has_losses = build, soft_price, options.dc_losses

    @cached_property
    def program(self) -> "DcProgram":
        program = DcProgram(self._build())
        return program if self._soft_price == math.inf else program.softened(self._soft_price)

    @cached_property
    def simplex(self) -> Simplex | None:
        """The kernel for its trials, if that can take it."""
        weight, b, shift = self._law
        if weight.all() and b.all() and not self._has_losses and can_take(self.grid):
            return Simplex(self.grid, b, shift, self._soft_price)
        return None

    def of_vertex(self, vertex: Vertex) -> DcState:
        (p, va, flow, price, margin, _), branch = vertex, self.grid.branch
        turn = (price[branch.f] - price[branch.t] + margin) * self._law.b
        return DcState(p, va, flow, price, turn, vertex)

    def slopes(self, state: DcState, closed: Mask) -> Floats:
        (_, va, _, price, turn, _), branch = state, self.grid.branch
        across = va[branch.f] - va[branch.t] - self._law.shift
        return across * np.where(closed, -turn, (price[branch.f] - price[branch.t]) * self._law.b)


class DcProgram:
    """Linear costs re-solve in HiGHS from the last basis. Quadratic ones go to Clarabel."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._grid = problem, grid_of(problem.network)
        self.law = dc_law(self._grid, problem.options.dc_model)
        self._limited = problem.owners["angle_limit"].elements
        # The columns and rows that a status acts on, and the branch of each.
        self._columns = np.r_[problem.columns["pf"]].astype(np.int32)
        self._column_owner = np.arange(self._grid.branches)
        self._rows = np.r_[problem.rows["pf_law"], problem.rows["angle_limit"]].astype(np.int32)
        self._row_owner = np.r_[self._column_owner, self._limited]
        self._highs: Any = None
        self._closed = np.ones(self._grid.branches, bool)

    def softened(self, price: float) -> Self:
        """One in which a branch may exceed its limits, at `price` $/h for each p.u. of flow."""
        problem, twin, count = self.problem, copy.copy(self), 2 * self._grid.branches
        (height, width), limited = problem.A.shape, self._limited
        flows = problem.A[:, problem.columns["pf"]]
        angles = sparse.eye_array(height, len(limited), k=-problem.rows["angle_limit"].start)
        angles = angles @ sparse.diags_array(1 / np.abs(self.law.b[limited]).clip(min=1))
        wider = problem.with_variables("excess", count + 2 * len(limited), lower=0)
        matrix = sparse.csr_array(sparse.hstack([problem.A, flows, -flows, angles, -angles]))
        twin.problem = replace(wider, A=matrix).with_costs("excess", linear=price)
        twin._columns = np.r_[self._columns, width : width + count].astype(np.int32)
        twin._column_owner = np.tile(self._column_owner, 3)
        twin._highs, twin._closed = None, np.ones(self._grid.branches, bool)
        return twin

    def solve(self, closed: Mask, budget: Budget, cutoff: float) -> Solution | None:
        """None unless there is an optimum. It may also give up above the cutoff."""
        solution: Solution | None
        if self.problem.quadratic.any():
            solution = run("clarabel", self.bounded(closed), Request(budget))
        else:
            solution = self._resolve(closed, budget, cutoff)
        return solution if solution and solution.status == OPTIMAL else None

    def state(self, solution: Solution) -> DcState:
        assert solution.x is not None and solution.duals is not None
        columns, rows, duals = self.problem.columns, self.problem.rows, solution.duals.rows
        turn = duals[rows["pf_law"]] * self.law.b
        turn[self._limited] -= duals[rows["angle_limit"]]
        p, va, flow = (solution.x[columns[name]] for name in ("pg", "va", "pf"))
        return DcState(p, va, flow, duals[rows["p_balance"]], turn, solution)

    def without_open(self, solution: Solution, closed: Mask) -> Solution:
        """In the columns and rows of the problem that has those branches taken out."""
        assert solution.x is not None and solution.duals is not None
        columns, rows = np.ones(len(solution.x), bool), np.ones(len(solution.duals.rows), bool)
        columns[self._columns], rows[self._rows] = closed, closed[self._row_owner]
        duals = replace(
            solution.duals, rows=solution.duals.rows[rows], columns=solution.duals.columns[columns]
        )
        return Solution(solution.solver, OPTIMAL, solution.x[columns], duals=duals)

    def _bounds(self, closed: Mask, changed: Mask) -> tuple[Bounds, Bounds]:
        """An open branch carries nothing, and its law and angle limit bind nothing."""
        problem, by_column, by_row = self.problem, self._column_owner, self._row_owner
        columns, carries = self._columns[changed[by_column]], closed[by_column][changed[by_column]]
        rows, binds = self._rows[changed[by_row]], closed[by_row][changed[by_row]]
        lower, upper = (
            np.where(carries, side[columns], 0) for side in (problem.lower, problem.upper)
        )
        row_lower = np.where(binds, problem.row_lower[rows], -np.inf)
        row_upper = np.where(binds, problem.row_upper[rows], np.inf)
        return (columns, lower, upper), (rows, row_lower, row_upper)

    def bounded(self, closed: Mask) -> Problem:
        changes: dict[str, Any] = {}
        for prefix, (at, *sides) in zip(("", "row_"), self._bounds(closed, ~closed), strict=True):
            for name, values in zip((f"{prefix}lower", f"{prefix}upper"), sides, strict=True):
                changes[name] = getattr(self.problem, name).copy()
                changes[name][at] = values
        return replace(self.problem, **changes)

    def _resolve(self, closed: Mask, budget: Budget, cutoff: float) -> Solution | None:
        self._highs = self._highs or highs.load(self.problem, {})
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
