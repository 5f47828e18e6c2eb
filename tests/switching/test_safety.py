"""No less safe: what the search keeps to, what a plan reports, and the order of its steps."""

from functools import cache
from itertools import accumulate, permutations

import numpy as np
import pytest

import otsengine as ots
from otsengine.network.details import Bands, Details
from tests.grids import solved
from tests.security.plain_judge import harms, standing
from tests.security.reference import single_outages, tight_network

QUICK = {"time_limit": 30, "condition": False}
COSTS = [[2, 0, 0, 2, 12, 0], [2, 0, 0, 2, 45, 0]]


@pytest.fixture(autouse=True)
def no_time_on_the_bound(monkeypatch):
    monkeypatch.setattr("otsengine.switching.bounds.bound.AC_SECONDS", np.inf)


def touchy(seed):
    """Its voltage bands are so narrow that many outages leave some. No reactance is negative."""
    network = tight_network(seed, buses=5, chords=4, share=0.5).open([10])
    bands = Bands(network.bus.id, network.bus.vm - 0.015, network.bus.vm + 0.015)
    return network.replace(details=Details(bands=bands))


def assert_says(less_safe, expected):
    assert len(less_safe) == len(expected)
    assert all(words in text for words, text in zip(expected, less_safe, strict=True))


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_the_cheapest_opening_that_is_no_less_safe_is_found(seed):
    network = touchy(seed)
    grids = [network, *(network.open([row]) for row in single_outages(network))]
    results = {grid: solved(grid, "ac", outages="all") for grid in grids}
    before = standing(network, results[network])
    ranked = sorted(
        (grid for grid in grids if results[grid].solved), key=lambda grid: results[grid].objective
    )
    best = next(grid for grid in ranked if not harms(standing(grid, results[grid]), before))
    result = ots.switch(network, outages="all", max_open=1, **QUICK)
    assert result.objective == pytest.approx(results[best].objective, rel=1e-4)
    assert (harms(standing(result.plan.network, result), before), result.plan.less_safe) == ([], ())


@pytest.mark.parametrize("seed", [1, 8])
def test_a_plan_under_reactive_limits_has_the_overload_of_plain_flows(seed):
    network = tight_network(seed, buses=5, chords=4, share=0.5).open([10])
    network = network.replace(gen={"qmin": network.gen.qg - 15, "qmax": network.gen.qg + 15})
    result = ots.switch(network, outages="all", q_limits=True, max_open=1, **QUICK)
    before = standing(network, result.before, q_limits=True)
    after = standing(result.plan.network, result, q_limits=True)
    overloads = result.security_before.overload, result.security.overload
    assert overloads == pytest.approx((before.overload, after.overload), abs=1e-2)
    assert (harms(after, before), result.opened.size) == ([], 1)


@pytest.mark.parametrize("seed", [5, 6])
def test_the_most_relief_that_is_no_less_safe_is_found(seed):
    network = touchy(seed)
    flow = ots.flow(network)
    before = standing(network, flow)
    after = [standing(network.open([row]), flow) for row in single_outages(network)]
    least = min(one.overload for one in (before, *after) if not harms(one, before))
    result = ots.switch(network, objective="overload", outages="all", max_open=1, **QUICK)
    assert (result.objective, result.plan.less_safe) == (pytest.approx(least, abs=1e-3), ())


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_each_step_is_judged_and_no_order_has_fewer_that_are_less_safe(seed):
    network = tight_network(seed, buses=5, chords=4, share=1.0)
    result = ots.switch(network, max_open=3, **QUICK)
    before, rows = standing(network, result.before), [one.row for one in result.plan.actions]

    @cache
    def harms_of(opened):
        grid = network.open(sorted(opened))
        dispatch = solved(grid, "ac")
        return harms(standing(grid, dispatch), before) if dispatch.solved else None

    def on_the_way(order):
        return [
            harms_of(opened)
            for opened in accumulate(({row} for row in order), frozenset.union, initial=frozenset())
        ][1:]

    for action, expected in zip(result.plan.actions, on_the_way(rows), strict=True):
        assert_says(action.less_safe, expected)
    ways = [way for way in map(on_the_way, permutations(rows)) if None not in way]
    assert sum(map(bool, on_the_way(rows))) == min(sum(map(bool, way)) for way in ways)


def test_a_plan_may_not_move_load_behind_an_outage_that_cuts_some_off_already():
    """The losses are least with branch 2 open, but all the load then hangs on branch 1."""
    network = ots.Network(
        ots.Buses([1, 2, 3], [3, 1, 1], pd=[0, 15, 70]),
        ots.Generators([1], pmax=150),
        ots.Branches([1, 1, 2], [2, 3, 3], r=[0.001, 0.09, 0.001], x=0.03, status=[1, 1, 0]),
        COSTS[:1],
    )
    exchanged = {"actions": "open,close", "outages": [1], **QUICK}
    result = ots.switch(network, **exchanged)
    assert (
        solved(network.apply([{"kind": "close", "row": 3}]).open([2]), "ac").objective
        < result.objective
    )
    assert [(one.kind, one.row) for one in result.plan.actions] == [("close", 3)]
    assert result.security.lost_load == ()
