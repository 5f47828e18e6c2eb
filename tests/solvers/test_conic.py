"""The bound from a dual vector holds however wrong that vector is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.solvers import clarabel
from otsengine.solvers.conic import conic_form
from tests.grids import examples, random_network, seeds, solved


def with_unbounded_columns(network):
    """Free reactive power, a piecewise-linear cost and a DC line."""
    gencost = np.pad(network.gencost, ((0, 0), (0, 3)))
    gencost[0] = 1, 0, 0, 3, 0, 0, 50, 1000, 400, 15000
    line = ots.DcLines(network.bus.id[:1], network.bus.id[2:3], pmin=0, pmax=20, loss1=0.05)
    return network.replace(gen={"qmin": -np.inf, "qmax": np.inf}, gencost=gencost, dcline=line)


def form_and_multipliers(problem):
    form = conic_form(problem)
    scale = clarabel.cost_scale(problem)
    return form, scale * np.array(clarabel.load(form, scale, {}).solve().z)


@examples(25)
@given(seeds, st.sampled_from(["ecs", "branch-flow"]), st.booleans(), st.booleans())
def test_spoilt_multipliers_still_give_a_bound(seed, variables, quadratic, unbounded):
    network, rng = random_network(seed, quadratic=quadratic), np.random.default_rng(seed)
    network = with_unbounded_columns(network) if unbounded else network
    optimum = solved(network, "soc", "ipopt", variables=variables).objective
    form, exact = form_and_multipliers(ots.assemble(network, "soc", variables=variables))

    assert form.lower_bound(exact) == pytest.approx(optimum, rel=1e-5)
    for noise in 10.0 ** np.arange(-6, 5):
        bound = form.lower_bound(exact + noise * rng.normal(size=len(exact)))
        if bound is None:  # only an infinite column bound can leave them proving nothing
            assert unbounded
        else:
            assert bound <= optimum * (1 + 1e-8)


@examples(20)
@given(seeds, st.sampled_from(["dc", "dc-ots", "soc"]))
def test_no_ray_refutes_a_feasible_problem(seed, formulation):
    """Not even a true certificate for the same grid with more load."""
    network, rng = random_network(seed), np.random.default_rng(seed)
    network = network.replace(branch={"rate_a": 0})
    overloaded = network.replace(bus={"pd": network.bus.pd + network.gen.pmax.sum()})
    form = conic_form(ots.assemble(network, formulation).relaxed())
    refuted, ray = form_and_multipliers(ots.assemble(overloaded, formulation).relaxed())

    assert refuted.proves_infeasible(ray)
    for noise in 10.0 ** np.arange(-12, 2, 2) * np.abs(ray).max():
        assert not form.proves_infeasible(ray + noise * rng.normal(size=len(ray)))


def test_multipliers_that_prove_nothing_give_no_bound():
    gen = ots.Generators([1, 1], pmin=-np.inf)
    costs = [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]]
    network = ots.Network(ots.Buses([1], pd=100), gen, ots.Branches([], []), costs)
    form = conic_form(ots.assemble(network, "dc"))
    assert form.lower_bound(np.ones(len(form.h))) is None
