import math

import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.assembly.dc import dc_law
from otsengine.kernels.simplex import Simplex, can_take
from otsengine.network.network import grid_of
from otsengine.support.budget import Budget
from otsengine.switching.models.dc_program import DcProgram
from tests.grids import examples, random_network, random_topology, seeds, solved


def simplex(network, soft_price=math.inf):
    grid = grid_of(network)
    return Simplex(grid, *dc_law(grid, "matpower")[1:], soft_price)


def check_against_highs(network, rng, trials, most_open):
    kernel, warm = simplex(network), None
    for _ in range(trials):
        closed = random_topology(network, rng, rng.integers(most_open))
        expected = solved(network.open(np.flatnonzero(~closed) + 1), "dc", "highs")
        cost, vertex = kernel.solve(closed, warm)
        assert cost == pytest.approx(expected.objective or math.inf, rel=1e-8)
        if vertex:
            assert 100 * vertex.p.sum() == pytest.approx(expected.gen.pg.sum())
            assert vertex.price / 100 == pytest.approx(expected.bus.lmp, abs=1e-5)
            assert kernel.solve(closed, warm, cutoff=cost - 0.01) == (math.inf, None)
            warm = vertex


@given(seeds)
@examples(30)
def test_costs_and_prices_equal_those_of_highs(seed):
    check_against_highs(random_network(seed, 9, 6), np.random.default_rng(seed), 6, 5)


@pytest.mark.parametrize("name", ["case118_ieee", "case118_ieee__api", "case300_ieee"])
def test_real_grids_with_moved_loads(name):
    network, rng = ots.load(f"pglib_opf_{name}"), np.random.default_rng(0)
    moved = network.bus.pd * rng.uniform(0.85, 1, len(network.bus))
    check_against_highs(network.replace(bus={"pd": moved}), rng, 10, 5)


@given(seeds)
@examples(20)
def test_soft_limits_cost_what_they_do_in_the_whole_program(seed):
    network, rng = random_network(seed, 9, 6), np.random.default_rng(seed)
    network = network.replace(
        branch={"rate_a": network.branch.rate_a / 3, "angmin": -360, "angmax": 360}
    )
    kernel, program = simplex(network, 2500), DcProgram(ots.assemble(network, "dc")).softened(2500)
    for _ in range(5):
        closed = random_topology(network, rng, 3)
        expected = program.problem.objective(program.solve(closed, Budget(), math.inf).x)
        assert kernel.solve(closed)[0] == pytest.approx(expected, rel=1e-8)


def test_it_declines_what_it_cannot_solve():
    assert not can_take(grid_of(random_network(0, quadratic=True)))
    network = ots.load("pglib_opf_case5_pjm")
    cancelling = network.replace(
        branch={"x": np.r_[-network.branch.x[[1, 3, 4]].sum(), network.branch.x[1:]]}
    )
    assert math.isnan(simplex(cancelling).solve(np.arange(6) != 2)[0])
