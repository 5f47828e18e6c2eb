"""No exact model or relaxation may cut off an AC point, however close to its limits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.assembly.lift import lift
from otsengine.network.grid import OperatingPoint
from otsengine.solvers import run
from otsengine.solvers.base import Request
from tests.grids import (
    end_powers,
    examples,
    incidence,
    injections,
    random_network,
    random_topology,
    rows,
    seeds,
)

BOTH = ("ecs", "branch-flow")
SWITCHED = [("soc-ots", variables) for variables in BOTH]
SWITCHED += [(name, None) for name in ("ac-ots", "soc-ots-bilinear", "soc-ots-bigm")]
FIXED = [("soc", variables) for variables in BOTH] + [("ac", None), ("soc-angle", None)]


def around_a_point(seed, most_open, allow_islands=False):
    """Random voltages on a random topology, and a grid whose limits they only just meet.

    The limits of the open branches are far too tight for those voltages.
    """
    network, rng = random_network(seed), np.random.default_rng(seed)
    closed, gen = random_topology(network, rng, most_open, allow_islands), network.gen
    buses, count = len(network.bus), len(closed)

    def slack(size, most):
        return rng.uniform(0, most, size) * (rng.random(size) < 0.5)

    vm, va = rng.uniform(0.9, 1.1, buses), np.r_[0, rng.uniform(-30, 30, buses - 1)]
    bus = network.bus.replace(
        vm=vm, va=va, vmin=vm - slack(buses, 0.1), vmax=vm + slack(buses, 0.1)
    )
    live = network.branch.replace(status=closed)
    load = -injections(bus, live)
    load[rows(bus, gen.bus)] += gen.pg + 1j * gen.qg
    angle, loading = incidence(network) @ va, np.abs(end_powers(bus, live)).max(axis=0)
    limits = {
        "angmin": np.where(closed, angle - slack(count, 20), -0.1),
        "angmax": np.where(closed, angle + slack(count, 20), 0.2),
        "rate_a": np.where(closed, loading + slack(count, 50), 0.1) * (rng.random(count) < 0.8),
    }
    network = network.replace(bus=bus.replace(pd=load.real, qd=load.imag), branch=limits)
    return network, OperatingPoint(vm, np.radians(va), gen.pg / 100, gen.qg / 100, closed)


def assert_feasible(problem, point):
    x, gencost = lift(problem, point), problem.network.gencost
    assert problem.violation(x) < 1e-9
    assert problem.objective(x) == pytest.approx(
        (100 * point.p * gencost[:, 5] + gencost[:, 6]).sum()
    )


@pytest.mark.parametrize(("formulation", "variables"), SWITCHED)
@examples(40)
@given(seeds, st.integers(0, 5), st.booleans(), st.booleans())
def test_an_ac_point_of_any_topology_satisfies_every_row(
    formulation, variables, seed, most_open, capped, masked
):
    network, point = around_a_point(seed, most_open)
    mask = ~point.closed | (np.arange(len(point.closed)) % 3 == 0)
    options = {"max_open": most_open if capped else None, "switchable": mask if masked else None}
    assert_feasible(ots.assemble(network, formulation, variables=variables, **options), point)


@pytest.mark.parametrize("variables", BOTH)
@examples(25)
@given(seeds, st.integers(3, 9))
def test_an_ac_point_with_islands_satisfies_soc_ots(variables, seed, most_open):
    network, point = around_a_point(seed, most_open, allow_islands=True)
    assert_feasible(
        ots.assemble(network, "soc-ots", allow_islands=True, variables=variables), point
    )


@pytest.mark.parametrize(("formulation", "variables"), FIXED)
@examples(25)
@given(seeds)
def test_an_ac_point_satisfies_every_row(formulation, variables, seed):
    network, point = around_a_point(seed, 0)
    assert_feasible(ots.assemble(network, formulation, variables=variables), point)


@pytest.mark.parametrize("variables", BOTH)
@pytest.mark.parametrize("formulation", ["soc", "soc-mccormick", "soc-ots", "soc-ots-mccormick"])
def test_implied_bounds_follow_from_the_rest(formulation, variables):
    """Clarabel is not given them. Each is pushed against, with the balances out of the way."""
    network = random_network(1, buses=3, chords=0)
    network = network.replace(branch={"rate_a": [0, 40, 900, 0, 5], "b": [0.5, 0.5, 0, -0.3, 0.01]})
    problem = ots.assemble(network, formulation, variables=variables).relaxed()
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    for name in ("p_balance", "q_balance"):
        lower[problem.rows[name]], upper[problem.rows[name]] = -np.inf, np.inf
    loose = replace(problem, row_lower=lower, row_upper=upper)

    assert problem.implied.any()
    for cost in np.eye(len(problem.cost))[problem.implied]:
        for sign in (1, -1):
            x = run("clarabel", replace(loose, cost=sign * cost), Request()).x
            assert (x >= problem.lower - 1e-6).all()
            assert (x <= problem.upper + 1e-6).all()
