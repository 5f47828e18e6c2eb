"""Where a local solver starts: from level voltages, or from simpler models' solutions.

IPOPT starts from the DC dispatch. If it stalls, it starts again from the voltages that drive the
least through the branches, then from formulation 4, and then from a flat point.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from otsengine.assembly.lift import filled, flat_point, lift, operating_point
from otsengine.errors import OtsError
from otsengine.formulations import build
from otsengine.kernels.newton.start import HOLD, MAGNITUDE_SPAN
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers.base import Request
from otsengine.solvers.retry import solve_relaxation
from otsengine.support.arrays import Floats


def starts(problem: Problem, request: Request) -> Iterator[Floats]:
    """The DC solution at level voltages, those alone, a relaxation's solution, and a flat start."""
    if request.start is not None:
        yield request.start
    flat = flat_point(grid_of(problem.network))
    if problem.curves:
        level = _levelled(grid_of(problem.network), flat)
        # Level angles alone are often quicker, but IPOPT can wander from them for many minutes.
        dc = _solved_point(problem, "dc", request, level)
        if dc is not level:
            yield lift(problem, dc)
        yield lift(problem, level)
        relaxed = _solved_point(problem, "soc-mccormick", request, dc)
        if relaxed is not dc:
            yield lift(problem, relaxed)
    yield lift(problem, flat)


def simpler(problem: Problem, formulation: str) -> Problem | None:
    """Another formulation on the same network, if the case allows it."""
    try:
        return build(problem.network, formulation, replace(problem.options, variables=None))
    except OtsError:
        return None


def _levelled(grid: Grid, flat: OperatingPoint) -> OperatingPoint:
    """The voltages that drive the least through the branches, weighted by their admittances.

    Flat ones would drive huge flows through transformers and phase shifters of low impedance.
    """
    bus, branch = grid.bus, grid.branch
    y = 1 / np.hypot(branch.r, branch.x)
    ends = np.tile(np.arange(grid.branches), 2), np.append(branch.f, branch.t)
    ones, shape = np.ones(grid.branches), (grid.branches, grid.buses)
    across = sparse.csc_array((np.append(ones, -ones), ends), shape)
    va = np.asarray(spsolve(grid.laplacian(y), across.T @ (y * branch.shift)))

    # The least Σ y (v_f / tap - v_t)² + HOLD Σ (v - middle)²
    drop = sparse.csc_array((np.append(1 / branch.tap, -ones), ends), shape)
    stiffness = drop.T @ sparse.diags_array(y) @ drop + HOLD * sparse.eye_array(grid.buses)
    middle = (
        np.maximum(bus.vmin, flat.vm - MAGNITUDE_SPAN)
        + np.minimum(bus.vmax, flat.vm + MAGNITUDE_SPAN)
    ) / 2
    vm = spsolve(sparse.csc_array(stiffness), HOLD * middle).clip(bus.vmin, bus.vmax)
    return flat._replace(vm=vm, va=va)


def _solved_point(
    problem: Problem, formulation: str, request: Request, fallback: OperatingPoint
) -> OperatingPoint:
    convex = simpler(problem, formulation)
    if convex is None:
        return fallback
    x = solve_relaxation(convex, Request(request.budget.share(0.5))).x
    return fallback if x is None else filled(operating_point(convex, x), fallback)
