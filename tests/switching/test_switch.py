import itertools
import math
import threading

import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.switching.proof import Proof
from tests.grids import cost_of, examples, is_connected, random_network, seeds, solved
from tests.switching.reference import every_cost


@pytest.fixture(scope="module")
def congested():
    return ots.load("pglib_opf_case118_ieee__api")


@pytest.fixture(scope="module")
def plan(congested):
    return ots.switch(congested, workers=1, seed=3, max_trials=600)


@examples(5)
@given(seeds)
def test_ac_equals_enumeration_by_ipopt(seed):
    network = random_network(seed, buses=4, chords=1)
    costs = every_cost(network, "ac", 2, "ipopt")
    plan = ots.switch(network, max_open=2, min_saving=0, time_limit=10)
    assert plan.objective == pytest.approx(min(costs.values()), rel=2e-6)
    assert plan.baseline == pytest.approx(costs[()], rel=1e-6)
    assert plan.plan.exhaustive
    assert plan.bound <= min(costs.values()) * (1 + 1e-7)
    for step in plan.plan.steps:
        best = min(cost for opened, cost in costs.items() if len(opened) <= step.max_open)
        assert step.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("quadratic", [False, True])
@examples(6)
@given(seed=seeds)
def test_dc_equals_enumeration(seed, quadratic):
    network = random_network(seed, quadratic=quadratic)
    best = min(every_cost(network, "dc", 2).values())
    plan = ots.switch(network, model="dc", max_open=2, min_saving=0)
    assert plan.objective == pytest.approx(best, rel=2e-6)
    assert (plan.status, plan.meaning) == ("optimal", "approximation")


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_local_search_finds_what_enumeration_does(model):
    network = ots.load("pglib_opf_case30_ieee")
    listed = ots.switch(network, model=model, max_open=2, max_trials=2000, time_limit=20)
    searched = ots.switch(
        network, model=model, max_open=2, workers=1, max_trials=500, time_limit=20
    )
    assert listed.plan.exhaustive
    assert not searched.plan.exhaustive
    assert searched.objective == pytest.approx(listed.objective, rel=2e-6)


def test_several_workers_are_exhaustive_once_they_have_tried_every_topology():
    network = ots.load("pglib_opf_case5_pjm")
    plan = ots.switch(network, model="dc", workers=3, condition=False)
    every = np.array(list(itertools.product([False, True], repeat=6)))
    connected = sum(is_connected(network, closed) for closed in every)
    assert (plan.plan.exhaustive, plan.plan.trials, plan.status) == (True, connected, "optimal")


def test_they_are_not_if_one_ran_out_of_time_for_a_moment(monkeypatch):
    """The time to keep back can shrink again, but that worker has dropped its topology by then."""
    seconds = itertools.chain([0] * 9, [math.inf] * 3, itertools.repeat(0))
    monkeypatch.setattr("otsengine.switching.search.incumbent.LOOK_EVERY", -1)
    monkeypatch.setattr(Proof, "seconds_to_keep", lambda *_: next(seconds))
    network = ots.load("pglib_opf_case5_pjm")
    assert not ots.switch(network, model="dc", workers=3, condition=False).plan.exhaustive


def test_the_published_optimum_of_case5():
    plan = ots.switch(ots.load("pglib_opf_case5_pjm"), time_limit=10)
    assert (round(plan.baseline, 2), round(plan.objective, 2)) == (17551.89, 15174.03)
    assert plan.opened.tolist() == [5]
    assert plan.gap == pytest.approx(1 - plan.bound / plan.objective)


def test_a_plan_is_verified_connected_and_cheaper(congested, plan):
    assert plan.meaning == "ac-feasible"
    assert plan.violation < 1e-6
    assert plan.bound < plan.objective < 0.95 * plan.baseline
    assert is_connected(congested, plan.branch.closed)
    assert np.array_equal(np.flatnonzero(~plan.branch.closed) + 1, plan.opened)
    assert not plan.branch.pf[plan.opened - 1].any()


def test_a_saved_plan_costs_what_was_reported(congested, plan, tmp_path):
    ots.write_solved_case(congested, plan, tmp_path / "plan.m")
    saved = ots.load(tmp_path / "plan.m")
    assert np.array_equal(saved.branch.status > 0, plan.branch.closed)
    assert saved.gen.pg == pytest.approx(plan.gen.pg)
    assert solved(saved, "ac", "ipopt").objective == pytest.approx(plan.objective, rel=1e-6)


def test_each_line_is_listed_with_what_reclosing_it_costs(congested, plan):
    assert sorted(line.row for line in plan.plan.openings) == plan.opened.tolist()
    for line in plan.plan.openings:
        assert line.from_bus == congested.branch.from_bus[line.row - 1]
        solver = "newton" if line.reclose_cost is None else None  # IPOPT is slow to give up
        cost = cost_of(congested.open(plan.opened[plan.opened != line.row]), "ac", solver)
        expected = cost and pytest.approx(cost - plan.objective, abs=0.01)
        assert line.reclose_cost == expected
        assert cost is None or line.reclose_cost >= 1e-5 * plan.baseline


def test_steps_are_real_plans_that_never_get_dearer(congested, plan):
    steps = plan.plan.steps
    assert [step.max_open for step in steps] == list(range(1, len(plan.opened) + 1))
    assert (np.diff([step.objective for step in steps]) <= 0).all()
    for step in steps[:3]:
        assert len(step.opened) <= step.max_open
        again = solved(congested.open(step.opened), "ac")
        assert again.objective == pytest.approx(step.objective, rel=1e-7)


def test_one_worker_with_a_seed_repeats(congested, plan):
    again = ots.switch(congested, workers=1, seed=3, max_trials=600)
    assert (again.objective, again.opened.tolist()) == (plan.objective, plan.opened.tolist())
    assert again.plan.trials == plan.plan.trials == 600


def test_a_short_run_on_one_worker_gets_past_its_first_descent():
    network = ots.load("pglib_opf_case118_ieee")
    descended, *longer = (
        ots.switch(network, workers=1, max_trials=trials, seed=seed, time_limit=10).objective
        for trials, seed in ((50, 0), (300, 0), (300, 1), (300, 2))
    )
    assert np.median(longer) < descended * (1 - 1e-4)


def test_a_higher_threshold_gives_a_shorter_plan(congested, plan):
    short = ots.switch(congested, workers=1, seed=3, max_trials=600, min_saving=0.003)
    assert 0 < len(short.opened) < len(plan.opened)
    assert all(
        (line.reclose_cost or np.inf) >= 0.003 * short.baseline for line in short.plan.openings
    )


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_mask_and_the_cap_hold_on_two_workers(congested, model):
    allowed = np.arange(1, 187, 2)
    plan = ots.switch(
        congested, model=model, switchable=allowed, max_open=4, max_trials=1500, time_limit=20
    )
    assert 0 < len(plan.opened) <= 4
    assert np.isin(plan.opened, allowed).all()


@pytest.mark.parametrize("options", [{"max_open": 0}, {"switchable": []}])
def test_with_nothing_to_open_the_plan_is_the_baseline(options):
    plan = ots.switch(ots.load("pglib_opf_case5_pjm"), time_limit=2, **options)
    assert (plan.objective, plan.opened.size, plan.plan.saving) == (plan.baseline, 0, 0)


def test_rows_count_branches_that_are_out_of_service():
    network = ots.load("pglib_opf_case30_ieee").open([2 + 31])
    plan = ots.switch(network, max_open=1, time_limit=10)
    costs = {
        row: solved(network.open([row]), "ac").objective or np.inf for row in (3, 6, 14, 40, 41)
    }
    assert plan.opened.tolist() == [min(costs, key=costs.get)]
    assert not plan.branch.closed[32]


def weak_parallel_line():
    """The weak line takes half of the flow, so only opening it makes the load reachable."""
    return ots.Network(
        ots.Buses([1, 2, 3], kind=[3, 1, 1], pd=[0, 100, 10]),
        ots.Generators([1]),
        ots.Branches([1, 1, 2, 1], [2, 2, 3, 3], r=0.01, x=0.1, rate_a=[200, 20, 200, 200]),
        gencost=[[2, 0, 0, 2, 10, 0]],
    )


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_an_infeasible_baseline_is_cured_by_switching(model):
    plan = ots.switch(weak_parallel_line(), model=model, time_limit=10)
    assert (plan.baseline, plan.plan.saving) == (None, None)
    assert plan.opened.tolist() == [2]
    assert plan.plan.openings[0].reclose_cost is None
    assert plan.objective == pytest.approx(1100, rel=0.02)


@pytest.mark.parametrize("formulation", ["dc-ots", "ac-ots", "soc-ots", "soc-ots-mccormick"])
def test_switching_formulations_cure_it_too(formulation):
    result = ots.solve(ots.assemble(weak_parallel_line(), formulation), time_limit=3)
    assert 2 in result.opened


def test_a_hopeless_case_says_why():
    network = weak_parallel_line().replace(gen={"pmax": 50})
    plan = ots.switch(network, time_limit=10)
    assert (plan.status, plan.objective) == ("infeasible", None)
    assert "110 MW of load but can generate only 50 MW" in plan.notes[-1]


def test_stopping_gives_the_best_plan_so_far(congested):
    stop, costs = threading.Event(), []

    def watch(progress):
        costs.append(progress.objective)
        if progress.baseline and progress.objective < 0.99 * progress.baseline:
            stop.set()

    plan = ots.switch(congested, time_limit=None, stop=stop, progress=watch)
    assert plan.objective == pytest.approx(min(filter(None, costs)), rel=1e-5)
    assert plan.violation < 1e-6
    assert "interrupted" in plan.notes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "soc"}, "ac or dc"),
        ({"workers": 0}, "workers"),
        ({"max_trials": -1}, "trials"),
        ({"max_open": -1}, "limit on openings"),
        ({"min_saving": 2}, "fraction"),
        ({"seed": -1}, "seed"),
        ({"gap": -0.1}, "gap"),
        ({"time_limit": 0}, "time limit"),
        ({"switchable": [99]}, "no branch row 99"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ots.UsageError, match=cause):
        ots.switch(ots.load("case9"), **options)
