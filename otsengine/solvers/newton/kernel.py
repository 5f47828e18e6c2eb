"""AC optimal power flow on one grid, solved again and again under other statuses and data."""

import copy
import math

import numpy as np

from otsengine.arrays import Mask
from otsengine.budget import Budget
from otsengine.errors import UsageError
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.solvers.newton.answer import Answer, Status, answer_of
from otsengine.solvers.newton.columns import columns_of, values_of
from otsengine.solvers.newton.iteration import Course, iterate
from otsengine.solvers.newton.model import edges_of, model_of, structure_of, why_not
from otsengine.solvers.newton.progress import RUNNING, Goal
from otsengine.solvers.newton.start import set_switches, start_at, start_cold, start_warm
from otsengine.solvers.newton.state import empty_work

# By verdict.
STATUSES: tuple[Status, ...] = (
    "limit",
    "locally-optimal",
    "locally-infeasible",
    "cutoff",
    "failed",
)
# Iterations times blocks of the factor between two looks at the budget: some 20 ms.
SLICE = 300_000
UNLIMITED = Budget()


class Kernel:
    """Orders the buses once. One thread may use a kernel at a time; give each its own `copy`."""

    def __init__(self, grid: Grid) -> None:
        self._edges = edges_of(grid)
        self._structure = structure_of(grid)
        self.update(grid)

    def update(self, grid: Grid) -> None:
        """Take other loads, costs, limits and impedances on the same buses and branches."""
        pattern = self._structure.pattern
        same = grid.buses == len(pattern.order) and np.array_equal(edges_of(grid), self._edges)
        if not same or grid.branches != len(self._structure.branch_block):
            raise UsageError("the grid has other buses, branches or links than the kernel's")
        if cause := why_not(grid):
            raise UsageError(f"newton cannot solve this grid: {cause}")
        self.grid = grid
        self._columns = columns_of(grid)
        self._model = model_of(grid, self._columns, self._structure)
        self._work = empty_work(self._model, pattern)

    def copy(self) -> "Kernel":
        twin = copy.copy(self)
        twin._work = empty_work(self._model, self._structure.pattern)
        return twin

    def solve(
        self,
        closed: Mask | None = None,
        warm: Answer | None = None,
        *,
        start: OperatingPoint | None = None,
        cutoff: float = math.inf,
        rough: bool = False,
        max_iterations: int = 300,
        budget: Budget = UNLIMITED,
    ) -> Answer:
        """Solve with the branches in `closed`, by default all. They may form new islands."""
        model, pattern, work = self._model, self._structure.pattern, self._work
        work.switches.closed[:] = True if closed is None else closed
        set_switches(model, pattern, work.switches)
        if warm is not None:
            start_warm(model, work, warm.memory.iterate, warm.memory.price / model.price, 1e-3)
        elif start is not None:
            values = values_of(self._columns, np.concatenate([start.p, start.q]))
            start_at(model, work, start.va, start.vm, values)
        else:
            start_cold(model, pattern, work)
        tolerances = (1e-4, 1e-3, 1e-6) if rough else (1e-8, 1e-6, 1e-9)
        goal, course = Goal(*tolerances, cutoff / model.price), Course()
        while course.verdict == RUNNING and course.iterations < max_iterations and not budget.spent:
            until = min(course.iterations + 1 + SLICE // len(pattern.row), max_iterations)
            course = iterate(model, pattern, work, goal, course, until)
        return answer_of(
            self.grid, self._columns, model, work, STATUSES[course.verdict], course.iterations
        )
