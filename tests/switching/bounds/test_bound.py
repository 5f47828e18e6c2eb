import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.assembly.lift import lift
from otsengine.kernels.newton import Kernel
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.bounds.bound import Bound
from otsengine.switching.bounds.relaxation import strengthened
from tests.grids import examples, random_network, random_topology, seeds
from tests.switching.reference import every_cost


def ac_solutions(network, seed):
    rng, kernel = np.random.default_rng(seed), Kernel(grid_of(network))
    answers = [kernel.solve(random_topology(network, rng, most)) for most in (0, 1, 1, 1, 2, 2, 3)]
    return [answer for answer in answers if answer.status == "locally-optimal"]


@examples(10)
@given(seeds)
def test_the_cuts_keep_every_ac_solution(seed):
    network = random_network(seed)
    problem = strengthened(network, Options())
    violations = [problem.violation(lift(problem, a.point)) for a in ac_solutions(network, seed)]
    assert max(violations) < 1e-6


@examples(4)
@given(seeds)
def test_no_stage_of_the_bound_passes_the_optimum_even_under_a_poor_plan(seed):
    network = random_network(seed, buses=4, chords=1)
    costs, bound = every_cost(network, "ac", 4), Bound(network, Options(), "ac")
    bound.solve_root(Budget())
    root = bound.value
    bound.improve(costs[()], Budget.of(1))
    assert root <= bound.value <= min(costs.values())
    assert bound.notes == []  # so none was dropped on the way


@examples(30)
@given(
    seeds,
    st.sampled_from(["dc", "soc", "ac", "soc-mccormick"]),
    st.booleans(),
    st.booleans(),
)
def test_the_raw_root_bound_is_below_every_plan(seed, model, quadratic, unrated):
    network = random_network(seed, buses=4, chords=0, quadratic=quadratic)
    if unrated:
        rate_a = network.branch.rate_a * (np.arange(len(network.branch)) % 2)
        network = network.replace(branch={"rate_a": rate_a, "angmin": -360, "angmax": 360})
    bound = Bound(network, Options(max_open=2), model)
    bound.solve_root(Budget())
    best = min(every_cost(network, model, 2).values())
    assert not bound.infeasible
    assert 0.5 * best < bound.value <= best * (1 + 1e-7)


def test_an_assumed_big_m_gives_no_verdict_and_no_bound_of_its_own():
    """Only with row 3 open is there a solution, and it has 40 times the load in a loop."""
    network = ots.Network(
        ots.Buses([1, 2], kind=[3, 1], pd=[0, 20]),
        ots.Generators([1], pmax=100),
        ots.Branches([1] * 3, [2] * 3, x=[0.2, -0.205, 0.2], rate_a=[0, 0, 2]),
        [[2, 0, 0, 2, 10, 0]],
    )
    bound = Bound(network, Options(switchable=(3,)), "dc")
    bound.solve_root(Budget())
    assert (bound.infeasible, bound.value) == (False, pytest.approx(200))
    assert "only assumed" in bound.notes[0]


def test_a_bound_above_a_verified_cost_is_dropped_with_a_note():
    bound = Bound(ots.load("pglib_opf_case5_pjm"), Options(), "dc")
    bound.solve_root(Budget())
    bound.improve(0.9 * bound.value, Budget())
    assert bound.value is None
    assert "dropped" in bound.notes[0]


def test_current_limits_strengthen_a_congested_bound():
    network = ots.load("pglib_opf_case3_lmbd__api")
    plain = ots.solve(ots.assemble(network, "soc-ots").relaxed())
    assert plain.meaning == "lower-bound"
    assert plain.bound == pytest.approx(plain.objective, rel=1e-5)
    bound = Bound(network, Options(), "ac")
    bound.solve_root(Budget())
    assert bound.value > plain.objective * 1.0005


def test_with_no_time_there_is_no_bound_and_a_reason():
    budget, bound = Budget(), Bound(ots.load("case118"), Options(), "ac")
    budget.stop.set()
    bound.solve_root(budget)
    assert (bound.value, bound.obstacle) == (None, "there was no time for a lower bound")
