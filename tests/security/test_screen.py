import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.security.screen import Screener
from otsengine.support.budget import Budget
from tests.grids import examples, is_connected, random_network, random_topology, seeds, solved
from tests.switching.reference import every_cost, outage_overloads


@examples(15)
@given(seeds)
def test_overloads_equal_a_power_flow_for_each_outage(seed):
    network, rng = random_network(seed, buses=6), np.random.default_rng(seed)
    closed = random_topology(network, rng, 2)
    flows = rng.uniform(-1, 1, len(closed)) * network.branch.rate_a * closed
    found = Screener(network, "matpower").findings(closed, flows / 100, Budget())
    expected = outage_overloads(network, closed, flows)
    assert 100 * found.overloads.toarray() == pytest.approx(expected, abs=2e-3)


def test_only_bridges_with_load_or_a_unit_behind_them_count_as_islanding():
    # A ring 2-3-4, with the reference generator on a spur, a loaded spur, and an idle one.
    network = ots.Network(
        ots.Buses(np.arange(1, 7), kind=[3, 1, 1, 1, 1, 1], pd=[0, 0, 10, 0, 10, 0]),
        ots.Generators([1]),
        ots.Branches([1, 2, 3, 4, 3, 4], [2, 3, 4, 2, 5, 6], x=0.1, rate_a=[0, 5, 0, 0, 0, 0]),
        gencost=[[2, 0, 0, 2, 10, 0]],
    )
    flows = np.array([0.2, 0.04, -0.16, -0.16, 0.1, 0])
    found = Screener(network, "matpower").findings(np.ones(6, bool), flows, Budget())
    assert found.islanding.tolist() == [True, False, False, False, True, False]
    assert found.overloads[[2, 3], [1, 1]] == pytest.approx([0.15, 0.15])  # rate A, as C is 0
    assert vars(found.counts()) == {"islanding": 2, "overloading": 2, "overloads": 2}


def is_secure(network, opened):
    before, after = (solved(network.open(list(rows)), "dc") for rows in ((), opened))
    overloads = [outage_overloads(network, r.branch.closed, r.branch.pf) for r in (before, after)]
    outages = after.branch.closed & ~np.eye(len(network.branch), dtype=bool)
    whole = all(is_connected(network, left) for left in outages)
    return whole and (overloads[1] <= overloads[0] + 1e-3).all()


def test_a_secure_plan_is_the_best_that_passes_the_screen():
    refused = accepted = 0
    for seed in range(8):
        network = random_network(seed, chords=4, quadratic=True)
        rate_c = network.branch.rate_c * (1 + 4 * (seed % 2))
        network = network.replace(bus={"pd": network.bus.pd + 0.1}, branch={"rate_c": rate_c})
        costs = every_cost(network, "dc", 1)
        best = min(cost for opened, cost in costs.items() if is_secure(network, opened))
        plan = ots.switch(network, model="dc", max_open=1, secure=True, min_saving=0, time_limit=5)
        assert plan.objective == pytest.approx(best, rel=2e-6)
        assert any("DC screen" in note for note in plan.notes)
        refused += best > min(costs.values()) * 1.0001
        accepted += plan.opened.size > 0
    assert refused and accepted


def test_the_screen_is_reported_and_only_binds_when_asked():
    network = ots.load("pglib_opf_case5_pjm")
    free, secure = (ots.switch(network, secure=on, time_limit=5) for on in (False, True))
    assert free.plan.screen_after.islanding > free.plan.screen_before.islanding == 0
    assert secure.plan.screen_after.islanding == 0
    assert secure.objective > free.objective


def test_a_secure_plan_leaves_no_power_station_on_one_line():
    # The weak one of the station's two lines holds it back.
    network = ots.Network(
        ots.Buses([1, 2, 3, 4], kind=[3, 1, 1, 1], pd=[0, 50, 50, 50]),
        ots.Generators([1, 3]),
        ots.Branches([1, 1, 2, 3, 4], [2, 2, 3, 4, 2], x=0.1, rate_a=[0, 30, 0, 0, 0], rate_c=900),
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
    )
    free, secure = (ots.switch(network, model="dc", secure=on) for on in (False, True))
    assert (free.opened.tolist(), free.plan.screen_after.islanding) == ([2], 1)
    assert secure.opened.size == 0


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("x", [[0.25, 0.25, -0.5], [0.1, 0.2, -0.3]])
def test_reactances_that_cancel_in_a_loop_are_screened_by_impedance(x, secure):
    network = ots.Network(
        ots.Buses([1, 2, 3], kind=[3, 1, 1], pd=[0, 5, 30]),
        ots.Generators([1, 3]),
        ots.Branches([1, 2, 1], [2, 3, 3], r=0.08, x=x, rate_a=[90, 90, 20]),
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
    )
    plan = ots.switch(network, secure=secure, time_limit=5)
    best = min(every_cost(network, "ac", 0 if secure else 1).values())
    assert plan.objective == pytest.approx(best, rel=1e-5)
    assert plan.plan.screen_before.islanding == 0
    assert any("reactances cancel" in note for note in plan.notes)
