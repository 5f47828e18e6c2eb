"""HiGHS, Clarabel and the two kernels, each kept loaded between solves."""

from contextlib import suppress
from typing import Any, Protocol

import highspy
import numpy as np

from otsengine.assembly.lift import filled, flat_point, operating_point
from otsengine.errors import UsageError
from otsengine.kernels.cone import Kernel as ConeKernel
from otsengine.kernels.newton import MAX_ITERATIONS, Answer, Kernel, why_not
from otsengine.kernels.newton.columns import columns_of
from otsengine.network import Grid
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers import choose_solver, clarabel, cone, general_solver, highs
from otsengine.solvers.base import FAILED, LIMIT, Request, Solution, iteration_limit
from otsengine.solvers.conic import ConicForm, conic_form, cost_scale
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Floats
from otsengine.tasks.resolver.active_set import WarmActiveSet
from otsengine.tasks.resolver.carry import carry, same_but_for_loads, same_matrix

# A warm start that needs more than this is slower than a cold one.
WARM_ITERATIONS = 30
BASIS_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)


class Warm(Protocol):
    """A solver that remembers the last problem that it was given."""

    def solve(self, problem: Problem, request: Request) -> Solution: ...


def solve_warm(problem: Problem, request: Request, kept: dict[type[Warm], Warm]) -> Solution:
    """By one of the solvers that are `kept`, as new costs can make a linear program quadratic."""
    name = choose_solver(problem, None, request.options)
    if name == "cone" and not (problem.cones or request.options):
        name = general_solver(problem)  # `dc` is quicker from the last basis than from cold
    conic = WarmClarabel if problem.cones else WarmActiveSet
    kinds: dict[str, type[Warm]] = {"highs": WarmHighs, "newton": WarmNewton, "clarabel": conic}
    kind = WarmCone if name == "cone" else kinds[name]
    if kind not in kept:
        kept[kind] = kind()
    return kept[kind].solve(problem, request)


class WarmHighs:
    """The simplex method from the last basis."""

    def __init__(self) -> None:
        self._highs: Any = None
        self._held: Problem | None = None

    def solve(self, problem: Problem, request: Request) -> Solution:
        held, budget = self._held, request.budget
        if budget.spent:
            return Solution("highs", LIMIT)
        if held is not None and same_matrix(held.A, problem.A):
            self._update(held, problem)
        else:
            self._reload(held, problem, request)
        self._held = problem
        # Its clock runs on from one solve to the next.
        seconds = request.options.get("time_limit", budget.remaining)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        return highs.read(self._highs, integer=False)

    def _update(self, old: Problem, new: Problem) -> None:
        model = self._highs
        rows = np.flatnonzero((old.row_lower != new.row_lower) | (old.row_upper != new.row_upper))
        model.changeRowsBounds(len(rows), rows, new.row_lower[rows], new.row_upper[rows])
        columns = np.arange(len(new.cost))
        if old.lower is not new.lower or old.upper is not new.upper:
            model.changeColsBounds(len(columns), columns, new.lower, new.upper)
        if old.cost is not new.cost:
            model.changeColsCost(len(columns), columns, new.cost)

    def _reload(self, old: Problem | None, new: Problem, request: Request) -> None:
        basis = None if self._highs is None else self._highs.getBasis()
        self._highs = highs.load(new, request.options)
        if old is not None and basis is not None and basis.valid:
            codes = np.array([*basis.row_status, *basis.col_status], np.intp)
            basic = np.full(sum(new.A.shape), float(highspy.HighsBasisStatus.kBasic.value))
            carried = BASIS_STATUSES[carry(old, new, codes, basic).astype(np.intp)].tolist()
            height = new.A.shape[0]
            basis.row_status, basis.col_status = carried[:height], carried[height:]
            basis.alien = True  # HiGHS then mends a basis of the wrong size or rank
            self._highs.setBasis(basis)


class WarmClarabel:
    """An interior-point method has no warm start, but keeps its ordering and symbolic factors."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._form: ConicForm | None = None

    def solve(self, problem: Problem, request: Request) -> Solution:
        form, scale = conic_form(problem), cost_scale(problem)
        if self._fits(form):
            self._solver.update(q=problem.cost / scale, b=form.h)
        else:
            self._solver = clarabel.load(form, scale, request.options)
        self._form = form
        return clarabel.run(self._solver, form, scale, request)

    def _fits(self, form: ConicForm) -> bool:
        """Clarabel keeps its first scaling, which would not suit another matrix."""
        held = self._form
        return (
            held is not None
            and self._solver.is_data_update_allowed()
            and held.equalities == form.equalities
            and same_matrix(held.G, form.G)
            and np.array_equal(_hessian(held.problem), _hessian(form.problem))
        )


def _hessian(problem: Problem) -> Floats:
    return problem.quadratic / cost_scale(problem)


class WarmCone:
    """The cone kernel starts cold too, and keeps its ordering and all that loads leave alone."""

    def __init__(self) -> None:
        self._kernel = ConeKernel()

    def solve(self, problem: Problem, request: Request) -> Solution:
        return cone.solve(problem, request, self._kernel)


class WarmNewton:
    """From the last iterate with its multipliers, or from its point alone after a new status."""

    def __init__(self) -> None:
        self._kernel: Kernel | None = None
        self._last: tuple[Problem, Floats, Answer] | None = None

    def solve(self, problem: Problem, request: Request) -> Solution:
        kernel = self._kernel_for(grid_of(problem.network))
        if kernel is None or set(request.options) - {"max_iterations"}:
            return Solution("newton", FAILED)
        start = self._start(problem)
        usual = WARM_ITERATIONS if start else MAX_ITERATIONS
        most = iteration_limit("newton", request.options, usual)
        answer = kernel.solve(budget=request.budget, max_iterations=most, **start)
        solution = to_solution(problem, answer)
        if solution.x is not None:
            self._last = problem, solution.x, answer
        return solution

    def _kernel_for(self, grid: Grid) -> Kernel | None:
        if self._kernel is not None:
            only_loads = same_but_for_loads(self._kernel.grid, grid)
            with suppress(UsageError):  # it refuses other buses or branches
                (self._kernel.update_loads if only_loads else self._kernel.update)(grid)
                return self._kernel
        self._kernel = None if why_not(grid) else Kernel(grid)
        return self._kernel

    def _start(self, problem: Problem) -> dict[str, Any]:
        if self._last is None:
            return {}
        old, x, answer = self._last
        before, grid = grid_of(old.network), grid_of(problem.network)
        if same_but_for_loads(before, grid) or (
            np.array_equal(before.service.bus, grid.service.bus)
            and np.array_equal(before.service.branch, grid.service.branch)
            and np.array_equal(columns_of(before).injection, columns_of(grid).injection)
        ):
            return {"warm": answer}
        unknown = np.full(sum(problem.A.shape), np.nan)
        carried = carry(old, problem, np.pad(x, (old.A.shape[0], 0)), unknown)
        point = operating_point(problem, carried[problem.A.shape[0] :])
        return {"start": filled(point, flat_point(grid))}
