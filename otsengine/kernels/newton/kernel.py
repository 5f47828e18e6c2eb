"""AC optimal power flow on one grid, solved again and again under other statuses and data."""

import copy
import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from otsengine.errors import UsageError
from otsengine.kernels.newton.answer import Answer, Draft, Lent
from otsengine.kernels.newton.border import Border
from otsengine.kernels.newton.bordered import Bordered
from otsengine.kernels.newton.columns import columns_of, values_of
from otsengine.kernels.newton.controls import Controls, controls_of
from otsengine.kernels.newton.iteration import iterate
from otsengine.kernels.newton.model import (
    NARROW,
    Model,
    edges_of,
    model_of,
    structure_of,
    why_not,
    with_soft_branches,
)
from otsengine.kernels.newton.progress import (
    BROKE_DOWN,
    CONVERGED,
    NO_DISPATCH,
    RUNNING,
    TOO_DEAR,
    Course,
    Goal,
)
from otsengine.kernels.newton.screen import Screen
from otsengine.kernels.newton.splits import SharedWork, split_model, split_structure
from otsengine.kernels.newton.start import needs_flows, start_at, start_cold, start_warm
from otsengine.kernels.newton.state import Work, empty_work
from otsengine.kernels.newton.steps import Pace
from otsengine.kernels.newton.switches import find_slopes, set_switches
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.jit import Bound
from otsengine.support.status import FAILED, LOCALLY_INFEASIBLE

EXACT = Goal(violation=1e-8, stationarity=1e-6, gap=1e-9)
ROUGH = Goal(violation=1e-4, stationarity=1e-3, gap=1e-6)
# A border's prices can be a thousand times the usual, and smaller gaps then drown in rounding.
BORDERED_EXACT = Goal(violation=2e-8, stationarity=1e-6, gap=1e-8)
# See `Goal`. It spares a search a quarter of its iterations, and loses up to 3 winners in 100.
HASTE = 0.8

BOLD = Pace(near=1e-2, overshoot=1.4, centring=0.0, lag=0.0, patience=100)
WARM = BOLD._replace(patience=40)
# On the largest grids a warm start needs more: an iteration for so many buses, up to the second.
BUSES_AN_ITERATION, MOST_WARM = 200, 200
BORDERED = BOLD._replace(patience=60)
CAREFUL = Pace(near=0.0, overshoot=1.0, centring=0.1, lag=10.0, patience=300)
BORDERED_CAREFUL = CAREFUL._replace(patience=150)
# The careful attempt starts further from the limits.
BOLD_MU, CAREFUL_MU = 1.0, 10.0
# Iterations times blocks of the factor between two looks at the budget: some tens of milliseconds.
SLICE = 300_000
DENSE_ENTRIES = 4  # of a border's matrix, which take as long as a block
UNLIMITED = Budget()
MAX_ITERATIONS = 500
UNBEGUN, BROKEN = Course(), Course(BROKE_DOWN)

Warm = Answer | Draft | Lent


class _Rebound(Bound):
    def on(self, *arrays: object) -> "_Rebound":
        """With other arrays of the same types, which then need not be worked out again."""
        return _Rebound(self._function, *arrays)


class Kernel:
    """Orders the buses once. One thread may use a kernel at a time; give each its own `copy`."""

    def __init__(self, grid: Grid) -> None:
        self._edges = edges_of(grid)
        self._structure = structure_of(grid)
        self._set_switches, self._start_warm = _Rebound(set_switches), _Rebound(start_warm)
        self._find_slopes, self._iterate = _Rebound(find_slopes), _Rebound(iterate)
        self.update(grid)

    def update(self, grid: Grid) -> None:
        """Take other loads, costs, limits and impedances on the same buses and branches."""
        pattern = self._structure.pattern
        sizes = len(pattern.order), len(self._structure.branch_block)
        if (grid.buses, grid.branches) != sizes or not np.array_equal(edges_of(grid), self._edges):
            raise UsageError("the grid has other buses, branches or links than the kernel's")
        if cause := why_not(grid):
            raise UsageError(f"newton cannot solve this grid: {cause}")
        self.grid = grid
        self._columns = columns_of(grid)
        model = model_of(grid, self._columns, self._structure)
        self._take(model, empty_work(model, pattern))
        self._controls: Controls | None = None
        self._shared = SharedWork()
        self._needs_flows = needs_flows(grid)
        self._bounds_cross = bool((model.lower > model.upper + NARROW)[grid.branches :].any())

    def after_splits(self, grid: Grid, origins: Indices) -> "Kernel":
        """For the `grid` that bus splits make of its own: see splits.py. For the same thread."""
        twin = object.__new__(Kernel)
        vars(twin).update(vars(self), grid=grid, _edges=edges_of(grid), _controls=None)
        twin._structure = structure = split_structure(self._structure, twin._edges, origins)
        model = split_model(self._model, self.grid, grid, self._columns, structure, origins)
        twin._take(model, self._shared.fitted(model, structure.pattern))
        return twin

    def update_loads(self, grid: Grid) -> None:
        """As `update` for a grid that differs in nothing else, at a small part of the cost."""
        old, new, buses = self.grid.bus, grid.bus, self._model.bus
        load = buses.load - np.column_stack([old.pd, old.qd]) + np.column_stack([new.pd, new.qd])
        self.grid = grid
        self._take(self._model._replace(bus=buses._replace(load=load)), self._work)

    def soften(self, softness: float) -> None:
        """Until the next `update`, let the limits of branches give: see `with_soft_branches`."""
        self._take(with_soft_branches(self._model, softness), self._work)

    def copy(self) -> "Kernel":
        twin = copy.copy(self)
        twin._take(self._model, empty_work(self._model, self._structure.pattern))
        twin._controls, twin._shared = None, SharedWork()
        return twin

    def solve(
        self,
        closed: Mask | None = None,
        warm: Warm | None = None,
        *,
        start: OperatingPoint | None = None,
        cutoff: float = math.inf,
        rough: bool = False,
        max_iterations: int = MAX_ITERATIONS,
        budget: Budget = UNLIMITED,
    ) -> Answer:
        """Solve with the branches in `closed`, by default all. They may form new islands.

        Start from the answer `warm`, else from the point `start`, else cold. Give up once the cost
        will evidently end above `cutoff`, in $/h. A `rough` solve stops when the cost is known to
        about 1e-6, and if it is also warm makes no second attempt.
        """
        goal = (ROUGH if rough else EXACT)._replace(cutoff=float(cutoff) / self._model.price)
        attempts = islice(self._attempts(warm, start), 1 if rough and warm is not None else None)
        return self._draft(self._decide(closed, goal, attempts, max_iterations, budget)).answer

    def probe(
        self,
        closed: Mask,
        warm: Warm,
        cutoff: float,
        budget: Budget,
        attempts: int = 1,
        *,
        hasty: bool = False,
    ) -> Draft | None:
        """A rough, warm solve that spends no time on an answer. None if it finds no solution."""
        goal = Goal(*ROUGH[:3], float(cutoff) / self._model.price, HASTE * hasty)
        starts = islice(self._attempts(warm, None), attempts)
        course = self._decide(closed, goal, starts, MAX_ITERATIONS, budget)
        return self._draft(course) if course.verdict == CONVERGED else None

    def slopes(self, solution: Answer | Draft, closed: Mask) -> Floats:
        """By branch, the first-order change in cost from flipping its status, in $/h."""
        (last, price), work, found = solution.memory, self._work, np.empty(len(closed))
        work.switches.closed[:], work.point.bus[:] = True, last.bus
        work.point.dual[:] = last.dual[: len(work.point.dual)]  # less those of any border
        self._find_slopes(found)
        return np.where(closed, -price, price) * found

    def screen(self) -> Screen:
        """For second-order estimates of the same."""
        return Screen(self._model, self._structure.pattern, WARM)

    def solve_bordered(
        self,
        border: Border,
        closed: Mask,
        warm: Answer,
        prices: Floats,
        *,
        cutoff: float = math.inf,
        rough: bool = False,
        budget: Budget = UNLIMITED,
    ) -> tuple[Draft, Floats, float]:
        """From `warm` and the border's row `prices`. Also gives their new prices, and its cost."""
        pattern, course = self._structure.pattern, Course()
        if self._controls is None or not np.array_equal(self._controls.chosen, border.controls):
            self._controls = controls_of(self.grid, self._columns, pattern, border.controls)
        self._work.switches.closed[:] = closed
        solve = Bordered(
            self._model, pattern, self._work, self._columns, self._controls, border, warm
        )
        goal = (ROUGH if rough else BORDERED_EXACT)._replace(
            cutoff=float(cutoff) / solve.model.price
        )
        size = len(pattern.row) + len(border.controls) ** 2 // DENSE_ENTRIES
        for pace, mu in ((BORDERED, 0.0), (BORDERED_CAREFUL, CAREFUL_MU)):
            solve.start(prices, mu, goal, pace)
            used = course.iterations
            course = _run(solve.iterate, size, goal, pace, MAX_ITERATIONS, budget)
            course = course._replace(iterations=used + course.iterations)
            if course.verdict in (RUNNING, CONVERGED, TOO_DEAR) or rough:
                break
        draft = Draft(self.grid, self._columns, solve.model, solve.work, course)
        return draft, solve.prices, solve.cost

    def _take(self, model: Model, work: Work) -> None:
        self._model, self._work, pattern = model, work, self._structure.pattern
        self._set_switches = self._set_switches.on(model, pattern, work.switches)
        self._start_warm = self._start_warm.on(model, work)
        self._find_slopes = self._find_slopes.on(model, work)
        self._iterate = self._iterate.on(model, pattern, work, None)

    def _draft(self, course: Course) -> Draft:
        return Draft(self.grid, self._columns, self._model, self._work, course)

    def _decide(
        self, closed: Mask | None, goal: Goal, attempts: Iterator[Pace], limit: int, budget: Budget
    ) -> Course:
        """That of the first attempt to reach a verdict, with the iterations of them all."""
        if closed is not None and closed.shape != self._work.switches.closed.shape:
            raise UsageError(f"closed needs a status for each of {self.grid.branches} branches")
        self._work.switches.closed[:] = True if closed is None else closed
        self._set_switches()

        course, blocks = BROKEN, len(self._structure.pattern.row)
        for pace in attempts:
            if self._bounds_cross:
                return Course(NO_DISPATCH)
            used = course.iterations
            course = _run(
                self._iterate, blocks, goal, self._suited(pace), int(limit) - used, budget
            )
            if used:
                course = course._replace(iterations=used + course.iterations)
            if course.verdict in (RUNNING, CONVERGED, TOO_DEAR):
                break
        return course

    def _suited(self, pace: Pace) -> Pace:
        """Where the flows set the voltages, negative curvature spans the grid."""
        return pace._replace(mend_below=0.0) if self._needs_flows else pace

    def _attempts(self, warm: Warm | None, start: OperatingPoint | None) -> Iterator[Pace]:
        """Put each start in place in turn, from the fastest to the safest, and yield its pace."""
        model, pattern, work = self._model, self._structure.pattern, self._work
        if warm is not None and self._can_resume(warm):
            old, price = warm.memory
            work.point.bus[:], work.point.column[:], work.point.dual[:] = (
                old.bus,
                old.column,
                old.dual,
            )
            self._start_warm(price / model.price)
            patience = min(self.grid.buses // BUSES_AN_ITERATION, MOST_WARM)
            yield WARM._replace(patience=patience) if patience > WARM.patience else WARM
        elif start is not None:
            if (len(start.vm), len(start.p)) != (self.grid.buses, self.grid.units):
                raise UsageError("the start has other buses or units than the kernel's grid")
            values = values_of(self._columns, np.concatenate([start.p, start.q]))
            start_at(model, work, start.va, start.vm, values, BOLD_MU)
            yield BOLD
        start_cold(model, pattern, work, BOLD_MU, self._needs_flows)
        yield BOLD
        start_cold(model, pattern, work, CAREFUL_MU, self._needs_flows)
        yield CAREFUL

    def _can_resume(self, warm: Warm) -> bool:
        """Not from multipliers that have diverged, nor from those of other cost segments."""
        old, new = warm.memory.iterate, self._work.point
        # Each column has two limits. The other limits are those of the buses and branches.
        more_columns = len(old.column) - len(new.column)
        if len(old.bus) != len(new.bus) or len(old.dual) != len(new.dual) + 2 * more_columns:
            raise UsageError("the warm answer has other buses or branches than the kernel's grid")
        return not more_columns and warm.status not in (LOCALLY_INFEASIBLE, FAILED)


def _run(
    iterate: Callable[..., Course],
    blocks: int,
    goal: Goal,
    pace: Pace,
    allowed: int,
    budget: Budget,
) -> Course:
    """One attempt on a factor of so many `blocks`. It fails if it outlasts its patience."""
    course, last = UNBEGUN, min(allowed, pace.patience)
    while course.verdict == RUNNING and course.iterations < last and not budget.spent:
        course = iterate(goal, pace, course, min(course.iterations + 1 + SLICE // blocks, last))
    stalled = course.verdict == RUNNING and allowed > course.iterations == pace.patience
    return course._replace(verdict=BROKE_DOWN) if stalled else course
