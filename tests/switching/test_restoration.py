"""Restoring load that a fault has cut off, against enumeration."""

from itertools import chain, combinations

import numpy as np
import pytest

import otsengine as ots
from otsengine.switching import restoration
from tests.grids import cost_of, solved

QUICK = {"time_limit": 30, "condition": False, "actions": "close", "open": [3]}


@pytest.fixture(autouse=True)
def no_time_on_the_bound(monkeypatch):
    monkeypatch.setattr("otsengine.switching.bounds.bound.AC_SECONDS", np.inf)


def behind_dead_buses(seed):
    """Branch 3 feeds bus 3. So could the dead bus 4, the dead island of 5 and 6, or a direct tie.

    Bus 7 is a dead end. Some ties are too weak, and the dead buses have shunts.
    """
    rng = np.random.default_rng(seed)
    f, t = [1, 1, 2, 5, 1, 4, 2, 6, 1, 4], [2, 2, 3, 6, 4, 3, 5, 3, 3, 7]
    rating = np.r_[np.full(4, 200), rng.choice([15, 90, 90, 90], 4), rng.choice([15, 15, 90]), 90]
    return ots.Network(
        ots.Buses(np.arange(7) + 1, [3, *[1] * 6], [0, 20, 30, 0, 0, 0, 0], gs=rng.random(7)),
        ots.Generators([1], pmax=150, qmin=-90, qmax=90),
        ots.Branches(f, t, rng.uniform(0.01, 0.1, 10), 0.1, 0.02, rating, status=np.r_[:10] < 4),
        [[2, 0, 0, 2, 10, 0]],
    )


def closing(network, rows):
    return network.open([3]).apply({"kind": "close", "row": row} for row in rows)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_cheapest_route_is_found(seed, model):
    network = behind_dead_buses(seed)
    sets = chain.from_iterable(combinations(range(5, 10), size) for size in (1, 2, 3))
    costs = [cost_of(closing(network, rows), model) for rows in sets]
    least = min((cost for cost in costs if cost is not None), default=None)
    result = ots.switch(network, model=model, max_actions=3, min_saving=0, **QUICK)
    assert result.objective == (least and pytest.approx(least, rel=1e-5))
    assert any("rows 10 lead to a dead bus" in note for note in result.notes)
    if least is not None:
        assert result.bound <= least * (1 + 1e-6)
        assert cost_of(result.plan.network, model) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize(
    "terms",
    [{"outages": "all"}, {"radial": True, "actions": "open,close"}, {"objective": "losses"}],
)
def test_a_dead_bus_is_energised_under_any_terms(model, terms):
    network = behind_dead_buses(0).replace(branch={"rate_a": 90})
    result = ots.switch(network, model=model, switchable=[1, 5, 6], **QUICK | terms)
    assert {one.row for one in result.plan.actions if one.kind == "close"} == {5, 6}
    assert result.baseline is None
    again = solved(result.plan.network, model, outages=terms.get("outages"))
    assert result.cost == pytest.approx(again.cost, rel=1e-2 if "objective" in terms else 1e-6)


def test_a_route_that_takes_too_many_actions_is_no_plan():
    result = ots.switch(behind_dead_buses(0), switchable=[5, 6], max_actions=1, **QUICK)
    assert not result.solved


def test_with_routes_left_out_there_is_no_bound(monkeypatch):
    monkeypatch.setattr(restoration, "MOST_SEARCHED", 2)
    result = ots.switch(behind_dead_buses(0).replace(branch={"rate_a": 90}), **QUICK)
    assert (result.status, result.bound, result.plan.exhaustive) == ("feasible", None, False)
    assert restoration.LEFT_OUT in result.notes


def test_restored_load_may_hang_on_one_branch_under_outages():
    network = behind_dead_buses(0).replace(branch={"rate_a": 90})
    result = ots.switch(network, switchable=[9], outages="all", **QUICK)
    assert (result.security.islanding, result.plan.less_safe) == ((9,), ())
    assert [(one.outage, one.mw) for one in result.security.lost_load] == [(9, pytest.approx(30))]
