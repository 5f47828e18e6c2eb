from itertools import combinations, product

import numpy as np
import pytest

import otsengine as ots
from otsengine.switching.bounds import radial
from tests.grids import cost_of, is_connected, random_network, solved

QUICK = {"time_limit": 30, "condition": False}
CASE30 = ots.load("pglib_opf_case30_ieee")


def every_split(network):
    bus, branch = network.bus, network.branch
    for row, name in enumerate(bus.id.tolist()):
        here = (np.flatnonzero((branch.from_bus == name) | (branch.to_bus == name)) + 1).tolist()
        units = (np.flatnonzero(network.gen.bus == name) + 1).tolist()
        sides = [part for size in range(2, len(here) - 1) for part in combinations(here[1:], size)]
        options = {False, bool(bus.pd[row] or bus.qd[row])}, {False, bool(bus.gs[row])}
        for moved, generators, load, shunt in product(sides, {(), tuple(units)}, *options):
            where = {"kind": "split", "bus": name, "new_bus": 999, "branches": moved}
            yield where | {"generators": generators, "load": load, "shunt": shunt}


def least_cost(networks, formulation):
    whole = [one for one in networks if is_connected(one, one.branch.status > 0)]
    costs = [cost_of(one, formulation) for one in whole]
    return min(cost for cost in costs if cost is not None)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("seed", range(4))
def test_one_action_of_any_kind_equals_enumeration(model, seed):
    network = random_network(seed, 6, 2)
    openings = [{"kind": "open", "row": row} for row in range(1, len(network.branch) + 1)]
    choices = [network.apply([action]) for action in [*openings, *every_split(network)]]
    result = ots.switch(network, model=model, actions="open,split", max_actions=1, **QUICK)
    assert result.objective == pytest.approx(least_cost([network, *choices], model), rel=2e-5)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("seed", range(3))
def test_closings_equal_enumeration_and_the_bound_covers_them(model, seed):
    network = random_network(seed, 5, 2).open([6, 7])
    status, rows = network.branch.status, np.arange(len(network.branch))
    flips = [part for size in range(3) for part in combinations(rows, size)]
    choices = [
        network.replace(branch={"status": np.abs(status - np.isin(rows, part))}) for part in flips
    ]
    least = least_cost(choices, model)
    result = ots.switch(network, model=model, actions="open,close", max_actions=2, **QUICK)
    assert result.objective == pytest.approx(least, rel=5e-5)
    assert result.bound <= least * (1 + 1e-6)


def test_every_step_solves_to_its_objective_and_the_written_case_to_the_plan(tmp_path):
    network = CASE30.open([5])
    result = ots.switch(network, actions="open,close,split", max_actions=4, max_trials=600, **QUICK)
    actions = result.plan.actions
    assert "split" in {action.kind for action in actions}
    assert (result.bound, any("covers bus splits" in note for note in result.notes)) == (None, True)
    for count, action in enumerate(actions, 1):
        after = solved(network.apply(actions[:count]), "ac")
        assert after.objective == pytest.approx(action.objective, rel=1e-5)
    for step in result.plan.steps:
        assert len(step.actions) <= step.max_open
        after = solved(network.apply(step.actions), "ac")
        assert after.objective == pytest.approx(step.objective, rel=1e-5)
    ots.write_solved_case(network, result, tmp_path / "plan.m")
    written = ots.load(tmp_path / "plan.m")
    assert written.bus.id.tolist() == result.bus.id.tolist() == result.plan.network.bus.id.tolist()
    assert solved(written, "ac").objective == pytest.approx(result.objective, rel=1e-6)
    ots.write_result(result, tmp_path / "plan.json")
    assert ots.read_result(tmp_path / "plan.json").plan.actions == actions


def test_only_the_named_buses_are_split():
    result = ots.switch(CASE30, actions="split", splittable=[4, 6], **QUICK)
    assert {4, 6} >= {action.bus for action in result.plan.actions} > set()


def test_a_dc_line_stays_on_the_old_side_of_a_split():
    line = ots.DcLines([2], [5], pmin=-5, pmax=5, qminf=-5, qmaxf=5)
    network = random_network(2, 6, 2).replace(dcline=line)
    result = ots.switch(network, actions="split", splittable=[2], max_trials=100, **QUICK)
    after = result.plan.network
    assert ([split.bus for split in result.plan.actions], after.dcline.from_bus[0]) == ([2], 2)
    assert abs(result.dcline.pf[0]) == pytest.approx(5)
    assert solved(after, "ac").objective == pytest.approx(result.objective, rel=1e-6)
    assert not result.plan.exhaustive  # the mirror image of each split is never tried


def test_losses_are_minimised_in_megawatts_without_costs():
    network = random_network(3, 6, 3)
    priced = network.replace(gencost=np.tile([2.0, 0, 0, 2, 1, 0], (len(network.gen), 1)))
    choices = [priced, *(priced.open([row]) for row in range(1, len(network.branch) + 1))]
    result = ots.switch(network.replace(gencost=None), objective="losses", max_open=1, **QUICK)
    expected = least_cost(choices, "ac") - network.bus.pd.sum()
    assert (result.objective, result.losses) == pytest.approx((expected, expected), abs=1e-4)
    assert result.bound <= result.objective


def feeder(seed, buses=7, ties=3, vmin=0.9):
    """A chain from one source, with open ties."""
    rng, ids = np.random.default_rng(seed), np.arange(buses) + 1
    ends = np.c_[[ids[:-1], ids[1:]], np.array([rng.choice(ids, 2, False) for _ in range(ties)]).T]
    r, x = rng.uniform(0.01, 0.05, (2, buses - 1 + ties))
    pd, qd = rng.uniform(2, 9, (2, buses)) * (ids > 1)
    low, high = np.where(ids > 1, vmin, 1), np.where(ids > 1, 1.1, 1)
    return ots.Network(
        ots.Buses(ids, np.where(ids > 1, 1, 3), pd, qd, vmin=low, vmax=high),
        ots.Generators([1], pmax=200, qmax=200, qmin=-200),
        ots.Branches(*ends, r, x, status=np.arange(len(r)) < buses - 1),
    )


def least_radial_losses(network):
    count, flows = len(network.branch), []
    for tree in combinations(range(count), len(network.bus) - 1):
        if is_connected(network, closed := np.isin(np.arange(count), tree)):
            flows.append(ots.flow(network.replace(branch={"status": closed})))
    return min(one.losses for one in flows if (one.bus.vm >= network.bus.vmin - 1e-9).all())


@pytest.mark.parametrize("sweeps", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_radial_optimum_is_found_and_proven(seed, sweeps, monkeypatch):
    monkeypatch.setattr(radial, "MOST_SWEEPING", 100 * sweeps)
    network = feeder(seed)
    result = ots.switch(network, objective="losses", actions="open,close", radial=True, **QUICK)
    least = least_radial_losses(network)
    assert result.objective == pytest.approx(least, rel=1e-5)
    assert least * (1 - 1e-3) <= result.bound <= least * (1 + 1e-6)
    assert result.branch.closed.sum() == len(network.bus) - 1
    assert all(action.objective is not None for action in result.plan.actions)


def test_switching_cures_a_feeder_that_is_infeasible_as_filed():
    network = feeder(0)
    network = feeder(0, vmin=ots.flow(network).bus.vm.min() + 0.005)
    result = ots.switch(network, objective="losses", actions="open,close", radial=True, **QUICK)
    assert result.baseline is None
    assert result.objective == pytest.approx(least_radial_losses(network), rel=1e-5)


def test_baran_and_wu_s_feeder_has_its_published_optimum():
    options = {"objective": "losses", "actions": "open,close", "radial": True}
    result = ots.switch(ots.load("case33bw"), **options, **QUICK)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.13955, abs=1e-5))
    assert (np.flatnonzero(~result.branch.closed) + 1).tolist() == [7, 9, 14, 32, 37]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"actions": "open,merge"}, "merge"),
        ({"actions": "split", "splittable": [99]}, "no bus 99"),
        ({"splittable": [4]}, "split"),
        ({"max_actions": -1}, "actions"),
        ({"objective": "profit"}, "profit"),
        ({"radial": True, "max_actions": 2}, "radial"),
        ({"radial": True, "actions": "close"}, "radial"),
    ],
)
def test_options_that_contradict_each_other_are_named(options, cause):
    with pytest.raises(ots.UsageError, match=cause):
        ots.switch(CASE30, **options)


def two_sources():
    """A chain with a source at each end, and an open tie between their halves."""
    ids = np.arange(6) + 1
    return ots.Network(
        ots.Buses(ids, [3, 1, 1, 1, 2, 3], pd=[0, 12, 9, 1, 1, 0], vmin=0.9, vmax=1.05),
        ots.Generators([1, 5, 6], pmax=[50, 0, 50], qmax=50, qmin=-50),
        ots.Branches(ids[:-1], ids[1:], 0.02, 0.04, rate_a=20, status=[1, 1, 0, 1, 1]),
    )


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_tie_between_two_sources_moves_load_or_takes_all_of_a_lost_one(model):
    network = two_sources().replace(branch={"rate_a": 0})
    options = {"model": model, "objective": "losses", "actions": "open,close", "radial": True}
    result = ots.switch(network, **options, **QUICK)
    assert result.branch.closed.tolist() == [True, False, True, True, True]
    assert result.plan.screen_before.islanding == result.plan.screen_after.islanding == 4
    lost = ots.switch(network.replace(gen={"status": [1, 1, 0]}), **options, **QUICK)
    assert (lost.baseline, lost.branch.closed.all()) == (None, True)


def test_each_island_keeps_its_own_slack_where_a_tie_could_join_them():
    network = two_sources()
    result = ots.switch(network, objective="overload", actions="close", **QUICK)
    assert result.before.gen.pg == pytest.approx(ots.flow(network).gen.pg, abs=1e-6)
    assert result.baseline > 1


def test_a_tie_to_a_dead_bus_is_noted():
    network = two_sources().replace(bus={"pd": [0, 9, 0, 3, 1, 0]}).open([2])
    result = ots.switch(network, objective="losses", actions="close", **QUICK)
    assert any("rows 2, 3 lead to a dead bus" in note for note in result.notes)


@pytest.mark.parametrize("local_unit", [False, True])
def test_a_radial_plan_does_not_depend_on_the_order_of_buses(local_unit):
    def plan(ids):
        at = [1, 4][: 1 + local_unit]
        network = ots.Network(
            ots.Buses(ids, kind=np.where(ids == 1, 3, 1), pd=np.where(ids == 1, 0, 3 * ids)),
            ots.Generators(at, pmax=[100, 2][: len(at)]),
            ots.Branches([1, 2, 3, 4, 5], [2, 3, 4, 5, 1], r=0.02, x=0.03, status=[1, 1, 1, 1, 0]),
        )
        return ots.switch(network, objective="losses", radial=True, actions="open,close")

    first, last = plan(np.arange(1, 6)), plan(np.arange(5, 0, -1))
    assert last.opened.tolist() == first.opened.tolist() != []
    assert (last.objective, last.bound) == pytest.approx((first.objective, first.bound), rel=1e-4)
