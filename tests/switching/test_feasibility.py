"""Searches that cannot begin at the baseline, or not with the kernel."""

import numpy as np
import pytest

import otsengine as ots
from tests.switching.reference import every_cost

COSTS = [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 40, 0]]
# Each makes branch 4 break a limit, or a law, whatever is injected anywhere.
CONFLICTS = {
    "a shifter drives an overload": {"shift": [0, 0, 0, 15], "rate_a": 70},
    "angle limits exclude each other": {"angmin": [-5, -30, -30, 8], "angmax": [5, 30, 30, 20]},
    "charging exceeds the rating": {"b": [0, 0, 0, 0.9], "rate_a": [70, 70, 70, 10]},
    "no reactance to take up a shift": {"x": [0, 0.1, 0.1, 0], "shift": [0, 0, 0, 9], "rate_a": 70},
}


def triangle(**branch):
    return ots.Network(
        ots.Buses([1, 2, 3], kind=[3, 1, 1], pd=[0, 35, 20]),
        ots.Generators([1, 3], pmax=100),
        ots.Branches([1, 2, 3, 1], [2, 3, 1, 2], **{"r": 0.004, "x": 0.06, **branch}),
        gencost=COSTS,
    )


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("conflict", CONFLICTS)
def test_a_branch_that_no_injection_can_help_is_opened(conflict, model):
    network = triangle(**CONFLICTS[conflict])
    costs = every_cost(network, model, 2)
    plan = ots.switch(network, model=model, min_saving=0, time_limit=10)
    assert () not in costs or (model, conflict) == ("dc", "charging exceeds the rating")
    assert plan.objective == pytest.approx(min(costs.values()), rel=1e-5)


def test_ipopt_prices_the_topologies_where_only_it_solves_the_baseline():
    # With every voltage fixed, the idle bus has two equations for one unknown.
    network = ots.Network(
        ots.Buses([1, 2, 3], kind=[3, 1, 1], pd=[0, 0, 80], vmin=1.02, vmax=1.02),
        ots.Generators([1, 3], pmax=150, qmin=-90, qmax=90),
        ots.Branches([1, 2, 1], [2, 3, 3], r=0.02, x=0.15, rate_a=[200, 200, 30]),
        gencost=COSTS,
    )
    assert ots.solve(ots.assemble(network)).solver == "ipopt"
    plan = ots.switch(network, time_limit=20)
    assert plan.objective == pytest.approx(min(every_cost(network, "ac", 1).values()), rel=1e-5)
    assert plan.objective < 0.9 * plan.baseline
    assert plan.violation < 1e-6


def test_ipopt_prices_the_topologies_of_a_grid_that_the_kernel_refuses():
    network = ots.load("pglib_opf_case5_pjm")
    load = {"bus": 2, "pmin": -10, "pmax": 0, "qmin": -2, "qmax": 0, "status": 1}
    columns = {name: np.r_[old, load.get(name, 0)] for name, old in network.gen.columns().items()}
    gencost = np.tile([2.0, 0, 0, 2, 0, 0, 0, 0, 0, 0], (12, 1))
    gencost[:5, :7], gencost[11] = network.gencost, (1, 0, 0, 3, -2, 4, -1, 1, 0, 0)
    network = network.replace(
        gen=ots.Generators(**columns), gencost=gencost, fixed_power_factor=True
    )
    plan = ots.switch(network, max_open=1, time_limit=20)
    assert (plan.solver, plan.opened.tolist()) == ("ipopt", [5])
