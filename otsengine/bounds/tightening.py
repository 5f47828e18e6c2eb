"""Bound tightening: narrow the limits to what a plan no dearer than ours could use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otsengine.kernels.cone import Kernel
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers import cone, run
from otsengine.solvers.base import INFEASIBLE, Request
from otsengine.solvers.retry import falls_short
from otsengine.solvers.scope import cone_pays
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget

# Limits stay this far from what is proven, which keeps the relaxation's interior open.
MARGIN = 1e-5
# Hundreds of solves repay the cone kernel's loading on a smaller grid than one solve does.
LEAST_BUSES = 24


def tighten(problem: Problem, x: Floats, cost: float, budget: Budget) -> tuple[Network, Floats]:
    """Narrower voltage and angle limits, and the lower bounds of z, for as long as time lasts.

    `problem` is the continuous relaxation and `x` its solution. Each limit comes from a rigorous
    dual bound, so every AC solution that costs at most `cost` keeps to them all.
    """
    network, grid, capped = problem.network, grid_of(problem.network), _under(problem, x, cost)
    z, e, branch, bus = problem.columns["z"], problem.columns["e"], grid.branch, grid.bus
    limits = {"vmin": bus.vmin.copy(), "vmax": bus.vmax.copy()}
    limits |= {"angmin": branch.angmin.copy(), "angmax": branch.angmax.copy()}
    must_close = problem.lower[z].copy()
    kernel = Kernel() if cone_pays(capped, LEAST_BUSES) else None

    for k in _while(budget, np.flatnonzero(must_close == 0)):
        if _least(_with_status(problem, k, 0.0), None, budget, kernel) > cost:
            must_close[k] = 1
            capped = _with_status(capped, k, 1.0)
    for name, side in (("angmax", -1), ("angmin", 1)):
        # The row of an angle limit is |V_f| |V_t| sin(the angle's distance from that limit).
        block = f"angle_{name[3:]}"
        span, owners = problem.rows[block], problem.owners[block].elements
        for position in _while(budget, np.arange(len(owners))):
            k, row = owners[position], problem.A[[span.start + position]].toarray()[0]
            least = _least(_with_status(capped, k, 1.0), row, budget, kernel)
            sine = least / (bus.vmax[branch.f[k]] * bus.vmax[branch.t[k]]) - MARGIN
            limits[name][k] += side * np.arcsin(sine) if 0 < sine < 1 else 0
    for name, side in (("vmin", 1), ("vmax", -1)):
        for i in _while(budget, np.arange(grid.buses)):
            objective = side * np.eye(1, len(x), e.start + i)[0]
            least = _least(capped, objective, budget, kernel) - MARGIN
            if side * limits[name][i] ** 2 < least < np.inf and side * least > 0:
                limits[name][i] = np.sqrt(side * least)
    return _narrowed(network, limits), must_close


def _while(budget: Budget, items: Indices) -> Iterator[int]:
    return (item for item in items.tolist() if not budget.spent)


def _under(problem: Problem, x: Floats, cost: float) -> Problem:
    """With a row for objective ≤ cost. A quadratic objective lies above its tangent at `x`."""
    slope, scale = problem.cost + 2 * problem.quadratic * x, abs(cost) or 1.0
    room = cost - problem.objective(x) + slope @ x
    return problem.with_rows("cost_ceiling", slope[None] / scale, upper=room / scale)


def _with_status(problem: Problem, branch: int, status: float) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.columns["z"]][branch] = upper[problem.columns["z"]][branch] = status
    return replace(problem, lower=lower, upper=upper)


def _least(
    problem: Problem, objective: Floats | None, budget: Budget, kernel: Kernel | None = None
) -> float:
    """A proven lower bound on `objective`, by default the problem's own.

    It is infinite only with a certificate. A solve that failed or was unbounded proves no more
    than its multipliers do, which is mostly nothing.
    """
    if objective is not None:
        problem = replace(problem, cost=objective, quadratic=np.zeros_like(objective), offset=0.0)
    request = Request(budget)
    first = None if kernel is None else cone.solve(problem, request, kernel)
    if first is None or falls_short(first, request):
        solution = run("clarabel", problem, request).knowing(first.bound if first else None)
    else:
        solution = first
    if solution.status == INFEASIBLE:
        return np.inf
    return -np.inf if solution.bound is None else solution.bound


def _narrowed(network: Network, limits: dict[str, Floats]) -> Network:
    grid = grid_of(network)
    changes: dict[str, dict[str, Floats]] = {"bus": {}, "branch": {}}
    for table, low, high, unit in (
        ("bus", "vmin", "vmax", 1),
        ("branch", "angmin", "angmax", 180 / np.pi),
    ):
        rows = getattr(grid.service, table)
        usable = (limits[low] < limits[high]) & np.isfinite(limits[high] - limits[low])
        for name in (low, high):
            changes[table][name] = getattr(getattr(network, table), name).copy()
            changes[table][name][rows[usable]] = limits[name][usable] * unit
    return network.replace(**changes)
