"""The gradient and the Newton step against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from otsengine.kernels.blocks.factor import factorise, substitute
from otsengine.kernels.newton.columns import columns_of
from otsengine.kernels.newton.equations import evaluate_bounds, evaluate_flows, evaluate_gradient
from otsengine.kernels.newton.model import VA, VM, P, model_of, structure_of
from otsengine.kernels.newton.start import start_cold
from otsengine.kernels.newton.state import empty_work
from otsengine.kernels.newton.switches import set_switches
from otsengine.kernels.newton.system import condense_branches, condense_buses, condense_rhs, expand
from otsengine.network.grid import Links
from otsengine.network.network import grid_of
from tests.grids import random_network

H = 1e-6


@pytest.fixture(params=range(3))
def state(request):
    """A grid with an open branch and two links, at a random point within its ratings."""
    grid, rng = grid_of(random_network(request.param, 9, quadratic=True)), np.random.default_rng(0)
    links = Links(np.array([0, 2]), np.array([1, grid.units + 2]), np.r_[-0.9, 0.4], np.r_[2, 0.0])
    branch = grid.branch._replace(rating=grid.branch.rating + 2)
    grid = replace(grid, branch=branch, links=links)
    structure = structure_of(grid)
    model, pattern = model_of(grid, columns_of(grid), structure), structure.pattern
    work = empty_work(model, pattern)
    work.switches.closed[0] = False
    set_switches(model, pattern, work.switches)
    start_cold(model, pattern, work, 1.0)
    work.point.bus[:] += rng.uniform(-1, 1, (grid.buses, 4)) * [0.03, 0.03, 1, 1]
    return grid, model, pattern, work


def evaluate(model, work, bus=0.0, column=0.0, dual=0.0):
    """(Lagrangian, its gradient by bus, by column, limits) at the point moved by these."""
    point, values = work.point, work.values
    point = point._replace(
        bus=point.bus + bus, column=point.column + column, dual=point.dual + dual
    )
    evaluate_flows(model, work.switches, point, values)
    evaluate_bounds(model, point, values)
    cost = evaluate_gradient(model, point, values)
    lagrangian = cost + point.dual @ values.limit + (point.bus * values.bus)[:, P:].sum()
    return lagrangian, values.bus.copy(), values.column.copy(), values.limit.copy()


def slopes(model, work, *move):
    ahead, behind = (evaluate(model, work, *(h * part for part in move)) for h in (H, -H))
    return [(a - b) / (2 * H) for a, b in zip(ahead, behind, strict=True)]


def test_flows_are_those_of_the_grid(state):
    grid, model, _, work = state
    evaluate(model, work)
    powers = np.column_stack(grid.end_powers(work.point.bus[:, VM], work.point.bus[:, VA]))
    expected = powers.view(float) * work.switches.closed[:, None]
    assert work.values.flows[:, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("overload", [1.0, 30.0])
def test_gradient_of_the_lagrangian(state, overload):
    _, model, _, work = state
    model.branch.rating[:] /= overload
    rng = np.random.default_rng(1)
    bus, column = rng.normal(size=work.point.bus.shape), rng.normal(size=len(work.point.column))
    _, by_bus, by_column, _ = evaluate(model, work)
    expected = (by_bus * bus).sum() + by_column @ column
    assert slopes(model, work, bus, column)[0] == pytest.approx(expected, rel=1e-6)


def test_the_condensed_step_solves_the_full_newton_system(state):
    _, model, pattern, work = state
    switches, point, step, values, system = work
    _, by_bus, by_column, _ = evaluate(model, work)
    system.weight[:] = point.dual / point.slack
    system.push[:] = 0.3 * point.dual
    condense_buses(model, switches, point, system)
    condense_branches(model, switches, point, values, system)
    factorise(pattern, system.matrix, 0.0, False, system.factor)
    condense_rhs(model, values, system, step)
    substitute(pattern, system.factor, step.bus)
    expand(model, values, system, step)

    dual = system.push + system.weight * system.change
    _, bus, column, limit = slopes(model, work, step.bus, step.column, dual)
    assert bus == pytest.approx(-by_bus, abs=1e-5)
    free = ~model.supply.fixed
    assert column[free] == pytest.approx(-by_column[free], abs=1e-5)
    assert switches.active * limit == pytest.approx(switches.active * system.change, abs=1e-6)
