"""Schedules against enumeration, and against each period solved afresh with its block's actions."""

import threading
from itertools import product

import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.tasks.schedule import run
from otsengine.tasks.schedule.choice import runs
from tests.grids import cost_of, examples, random_network, seeds, solved
from tests.switching.reference import every_cost

LEVELS = np.array([0.5, 0.6, 0.9, 1.0, 1.05])


def random_day(seed, count=4, **shape):
    """Loads and prices both move, so that the best topology does."""
    network, random = random_network(seed, **shape), np.random.default_rng(seed)
    pd = network.bus.pd * random.uniform(0.6, 1.2, (count, len(network.bus)))
    gencost = np.tile(network.gencost, (count, 1, 1))
    gencost[..., 5] = random.uniform(10, 60, gencost.shape[:2])
    days = [network.replace(bus={"pd": pd[k]}, gencost=gencost[k]) for k in range(count)]
    return network, {"bus": {"pd": pd}, "gencost": gencost}, days


def by_enumeration(days, weights, model, max_actions, most):
    """The least total for each number of changes, over every choice of the blocks' ends."""
    tables, least = [every_cost(day, model, max_actions) for day in days], [np.inf] * (most + 1)
    costs = weights * np.array(
        [[table.get(opened, np.inf) for table in tables] for opened in set().union(*tables, [()])]
    )
    for cuts in product((0, 1), repeat=len(days) - 1):
        total = sum(costs[:, block].sum(axis=1).min() for block in runs(np.cumsum([0, *cuts])))
        for changes in range(sum(cuts), most + 1):
            least[changes] = min(least[changes], total)
    return least


def switched(found, days):
    """Each period's network after its block's actions. One that is out is open already."""
    assert [k for one in found.blocks for k in range(one.first, one.last + 1)] == [
        *range(len(days))
    ]
    for block in found.blocks:
        for day in days[block.first : block.last + 1]:
            is_out = day.branch.status <= 0
            yield day.apply(a for a in block.actions if a.kind != "open" or not is_out[a.row - 1])


def check(found, days, model):
    costs = np.array([cost_of(day, model) for day in switched(found, days)])
    assert found.periods.objective == pytest.approx(costs, rel=1e-6)
    assert found.objective == pytest.approx(found.periods.weight @ costs, rel=1e-6)
    assert found.objective == pytest.approx(sum(block.objective for block in found.blocks))
    assert found.baseline is None or found.objective <= found.baseline
    assert found.max_changes is None or len(found.blocks) <= found.max_changes + 1


def pjm_day(levels=LEVELS):
    network = ots.load("pglib_opf_case5_pjm")
    pd = np.outer(levels, network.bus.pd)
    return network, {"bus": {"pd": pd}}, [network.replace(bus={"pd": row}) for row in pd]


@examples(6)
@given(seeds)
def test_it_equals_enumeration_in_dc(seed):
    network, changes, days = random_day(seed, buses=4, chords=1, quadratic=seed % 3 == 0)
    weights, most = np.random.default_rng(seed).uniform(0.5, 3, len(days)), seed % 4
    least = by_enumeration(days, weights, "dc", 2, most)
    terms = {"weights": weights, "max_changes": most, "max_actions": 2, "min_saving": 0}
    found = ots.schedule(network, changes, model="dc", workers=1 + seed % 2, **terms)
    if least[-1] == np.inf:
        assert (found.status, found.objective, found.blocks) == ("infeasible", None, ())
        return
    assert (found.status, found.exhaustive) == ("optimal", True)
    assert found.objective == pytest.approx(least[-1], rel=1e-7)
    assert [step.objective for step in found.steps] == pytest.approx(
        [least[step.changes] for step in found.steps], rel=1e-7
    )
    check(found, days, "dc")


@pytest.mark.parametrize("seed", [1, 2])
def test_it_equals_enumeration_in_ac_and_claims_no_proof(seed):
    network, changes, days = random_day(seed, 3, buses=4, chords=1)
    found = ots.schedule(network, changes, max_changes=1, max_actions=1, min_saving=0)
    assert found.objective == pytest.approx(by_enumeration(days, 1, "ac", 1, 1)[-1], rel=1e-6)
    assert found.status == "feasible" and found.saving > 0
    check(found, days, "ac")


@pytest.mark.parametrize("seed", range(4))
def test_the_search_alone_finds_what_enumeration_does(seed, monkeypatch):
    network, changes, _ = random_day(seed, 6, buses=7, chords=3)
    terms = {"model": "dc", "max_changes": 1, "max_actions": 3, "time_limit": None}
    listed = ots.schedule(network, changes, **terms)
    monkeypatch.setattr(run, "all_topologies", lambda *_: None)
    found = ots.schedule(network, changes, **terms)
    assert listed.exhaustive and not found.exhaustive and found.status == "feasible"
    assert found.objective == pytest.approx(listed.objective, rel=1e-4)


def test_the_best_topology_for_a_day_may_be_the_best_in_none_of_its_periods():
    network, changes, days = random_day(6, 3, buses=4, chords=1)
    found = ots.schedule(network, changes, model="dc", max_changes=0, max_actions=2)
    tables = [every_cost(day, "dc", 2) for day in days]
    favourites = {min(table, key=table.get) for table in tables}
    totals = [sum(table.get(opened, np.inf) for table in tables) for opened in favourites]
    assert found.objective < min(totals) * (1 - 1e-3)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_no_period_is_less_safe_than_its_own_baseline(model):
    network, changes, days = pjm_day(LEVELS[::2])
    terms = {"outages": "all", "overload_price": 5.0}
    found = ots.schedule(network, changes, model=model, max_changes=1, max_actions=1, **terms)
    unguarded = ots.schedule(network, changes, model=model, max_changes=1, max_actions=1)
    assert any(unguarded.periods.less_safe) and "less safe" in unguarded.notes[0]
    assert found.periods.less_safe == ((),) * len(days) and found.objective <= found.baseline
    for period, plan in enumerate(switched(found, days)):
        before, after = (solved(one, model, **terms) for one in (days[period], plan))
        assert after.security.overload <= before.security.overload + 0.01
        assert found.periods.objective[period] == pytest.approx(after.objective, rel=1e-4)
        assert found.periods.baseline[period] == pytest.approx(before.objective, rel=1e-4)


@pytest.mark.parametrize(("model", "seed"), [("dc", 0), ("ac", 0), ("dc", 4)])
def test_splits_and_closings_hold_where_branches_units_and_loads_come_and_go(model, seed):
    """With seed 0, the first period has no solution until something is switched."""
    network, changes, _ = random_day(seed, 4, buses=6, chords=5)
    status = np.arange(len(network.branch)) != 6
    network = network.replace(branch={"status": status, "rate_a": network.branch.rate_a + 30})
    lines, units = np.tile(network.branch.status, (4, 1)), np.ones((4, len(network.gen)))
    lines[1, 0] = units[2, 1] = changes["bus"]["pd"][0, 2] = 0
    changes |= {"branch": {"status": lines}, "gen": {"status": units}}
    days = [
        network.replace(
            bus={"pd": changes["bus"]["pd"][k]},
            gen={"status": units[k]},
            branch={"status": lines[k]},
            gencost=changes["gencost"][k],
        )
        for k in range(4)
    ]
    terms = {"actions": "close,split", "max_actions": 2, "max_changes": 1, "max_trials": 200}
    found = ots.schedule(network, changes, model=model, **terms)
    assert {"close", "split"} <= {one.kind for block in found.blocks for one in block.actions}
    assert (found.baseline is None) == (seed == 0)
    check(found, days, model)


@pytest.mark.parametrize("objective", ["losses", "overload"])
def test_other_objectives_equal_a_plan_for_each_period(objective):
    network, changes, days = random_day(2, 2)
    terms = {"objective": objective, "max_actions": 1}
    found = ots.schedule(network, changes, **terms)
    plans = [ots.switch(day, time_limit=2, **terms) for day in days]
    assert found.periods.objective == pytest.approx([plan.objective for plan in plans], rel=1e-4)


def test_a_period_with_no_solution_is_named():
    network, changes, _ = pjm_day([1, 9, 1])
    found = ots.schedule(network, changes, model="dc", max_actions=1)
    assert (found.status, found.solved, found.baseline) == ("infeasible", False, None)
    assert "no topology was found that gives these periods a solution: 1" in found.notes


def test_a_gap_ends_the_search_at_a_true_bound():
    network = ots.load("pglib_opf_case118_ieee")
    changes, terms = {"bus": {"pd": np.outer([0.9, 1], network.bus.pd)}}, {"max_actions": 3}
    near = ots.schedule(network, changes, model="dc", gap=0.5, time_limit=None, **terms)
    further = ots.schedule(network, changes, model="dc", max_trials=300, **terms)
    assert near.trials == 0 and near.bound <= further.objective < near.objective


def test_a_stop_keeps_the_best_so_far_and_a_seed_repeats():
    network, stop, heard = ots.load("pglib_opf_case118_ieee"), threading.Event(), []
    pd = np.outer([0.9, 1, 1.1], network.bus.pd)

    def listen(progress):
        heard.append(progress)
        if progress.objective and progress.objective < progress.baseline:
            stop.set()

    terms = {"model": "dc", "max_changes": 1, "time_limit": None, "workers": 1}
    found = ots.schedule(network, {"bus": {"pd": pd}}, progress=listen, stop=stop, **terms)
    assert "interrupted" in found.notes and found.saving > 0 and "period 1 of 3" in heard[0].phase
    check(found, [network.replace(bus={"pd": row}) for row in pd], "dc")
    one, other = (ots.schedule(network, {"bus": {"pd": pd}}, max_trials=200, **terms) for _ in "12")
    assert one.blocks == other.blocks and one.trials == 200


def test_with_no_time_for_the_baselines_there_is_no_schedule():
    found = ots.schedule(*pjm_day()[:2], time_limit=1e-9)
    assert (found.status, found.blocks) == ("limit", ()) and "time ran out" in found.notes[0]


def test_a_search_that_is_cut_short_says_so():
    found = ots.schedule(*pjm_day()[:2], max_trials=1)
    assert found.saving == 0 and "the search reached its limit" in found.notes[0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"max_changes": -1}, "limit on changes"),
        ({"max_changes": 1.5}, "limit on changes"),
        ({"weights": [1, 2]}, "each of the 5 periods needs a weight"),
        ({"weights": [1, 1, np.nan, 1, 1]}, "period 2: its weight"),
        ({"weights": np.zeros(5)}, "every period has a weight of 0"),
        ({"scenarios": "day.csv"}, "not from both"),
        ({"changes": None}, "a schedule needs periods"),
        ({"changes": {"bus": {"pd": np.ones((2, 4))}}}, "period 0: bus pd has shape"),
        ({"model": "soc"}, "soc"),
    ],
)
def test_bad_input_is_refused(terms, message):
    network, changes, _ = pjm_day()
    with pytest.raises(ots.UsageError, match=message):
        ots.schedule(network, **{"changes": changes} | terms)
