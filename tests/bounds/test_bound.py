import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.assembly.lift import lift
from otsengine.bounds.bound import Bound, root_bound
from otsengine.bounds.relaxation import strengthened
from otsengine.bounds.tightening import tighten
from otsengine.kernels.newton import Kernel
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget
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


@examples(5)
@given(seeds)
def test_tightening_narrows_limits_but_keeps_every_cheap_solution(seed):
    network = random_network(seed, quadratic=seed % 2 == 0)
    answers, relaxed = ac_solutions(network, seed), strengthened(network, Options()).relaxed()
    x, ceiling = run("clarabel", relaxed, Request()).x, answers[0].cost * (1 + 1e-6)
    narrowed, must_close = tighten(relaxed, x, ceiling, Budget())
    assert (narrowed.branch.angmax < network.branch.angmax - 1).any()
    problem = strengthened(narrowed, Options())
    for answer in answers:
        if answer.cost <= ceiling:
            assert problem.violation(lift(problem, answer.point)) < 1e-6
            assert (answer.point.closed >= must_close).all()


@examples(4)
@given(seeds)
def test_no_stage_of_the_bound_passes_the_optimum_even_under_a_poor_plan(seed):
    network = random_network(seed, buses=4, chords=1)
    costs, bound = every_cost(network, "ac", 4), Bound(network, Options(), "ac")
    bound.solve_root(Budget())
    root = bound.value
    bound.improve(costs[()], Budget.of(20))
    assert root <= bound.value <= min(costs.values())


def test_current_limits_strengthen_a_congested_bound():
    network = ots.load("pglib_opf_case3_lmbd__api")
    plain = ots.solve(ots.assemble(network, "soc-ots").relaxed())
    assert plain.meaning == "lower-bound"
    assert plain.bound == pytest.approx(plain.objective, rel=1e-5)
    assert root_bound(network, Options(), Budget()) > plain.objective * 1.0005


def test_with_no_time_there_is_no_bound_and_a_reason():
    budget, bound = Budget(), Bound(ots.load("case118"), Options(), "ac")
    budget.stop.set()
    bound.solve_root(budget)
    assert (bound.value, bound.obstacle) == (None, "there was no time for a lower bound")
