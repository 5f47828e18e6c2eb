"""The paper's cone models measure each branch's angle from its phase shift."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.assembly.lift import lift
from otsengine.solvers import run
from otsengine.solvers.base import Request
from tests.assembly.test_validity import around_a_point
from tests.grids import examples, incidence, random_network, seeds, solved


def rotated(network, turn, limited=True):
    """The same grid with each bus's angle moved by `turn` degrees, which the shifts take up."""
    branch, across = network.branch, incidence(network) @ turn
    limits = (branch.angmin + across, branch.angmax + across) if limited else (-360, 360)
    changes = {"shift": branch.shift + across, "angmin": limits[0], "angmax": limits[1]}
    return network.replace(branch=changes)


def turns(seed, buses):
    return np.r_[0, np.random.default_rng(seed).choice([-30, 0, 60, 90, 150], buses - 1)]


@pytest.mark.parametrize("limited", [True, False])
@pytest.mark.parametrize(("formulation", "variables"), [(3, None), (4, "ecs"), (4, "branch-flow")])
@examples(6)
@given(seeds)
def test_turning_the_buses_changes_no_cost(formulation, variables, limited, seed):
    network = random_network(seed)
    plain, shifted = (
        solved(rotated(network, turn, limited), formulation, variables=variables).objective
        for turn in (np.zeros(5), turns(seed, 5).clip(max=140))
    )
    assert plain is not None
    assert shifted == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("formulation", ["soc-ots-bilinear", "soc-ots-bigm"])
@examples(25)
@given(seeds, st.integers(0, 4))
def test_an_ac_point_of_any_topology_fits(formulation, seed, most_open):
    network, point = around_a_point(seed, most_open)
    turn = turns(seed, 5)
    problem = ots.assemble(rotated(network, turn), formulation, angle_limit=89)
    assert problem.violation(lift(problem, point._replace(va=point.va + np.radians(turn)))) < 1e-9


def twin_transformers(shift, **branch):
    """Two in parallel, of which the weak one holds the cheap power back."""
    return ots.Network(
        ots.Buses([1, 2], kind=[3, 1], pd=[0, 100]),
        ots.Generators([1, 2], pmax=200, qmin=-100, qmax=100),
        ots.Branches([1, 2], [2, 1], r=0.01, x=0.1, rate_a=[150, 20], shift=shift, **branch),
        [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
    )


@pytest.mark.parametrize("formulation", [7, 8, 9])
@pytest.mark.parametrize("shift", [(150, -150), (90, -90), (330, 30), (180, 180)])
def test_branch_and_bound_opens_a_shifted_branch(formulation, shift):
    expected = solved(twin_transformers((0, 0)), formulation)
    if shift == (180, 180):  # half a turn either way is the same, but the limits must say which
        network = twin_transformers(shift, angmin=[120, -240], angmax=[240, -120])
    else:
        network = twin_transformers(shift)
    problem = ots.assemble(network, formulation)
    x = run("scip", problem, Request()).x

    assert expected.opened.tolist() == [2]
    assert x[problem.columns["z"]].round().tolist() == [1, 0]
    assert problem.objective(x) == pytest.approx(expected.objective, rel=2e-4)


@pytest.mark.parametrize("formulation", [3, 4])
def test_limits_far_from_the_shift_are_kept(formulation):
    network = twin_transformers((150, -150), angmin=-30, angmax=30)
    assert solved(network, formulation).status == "infeasible"
