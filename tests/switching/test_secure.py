import numpy as np
import pytest

import otsengine as ots
from otsengine.output.report.figures import money
from otsengine.output.report.summary import summary
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models.secure import SecureAcModel
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED
from otsengine.switching.search.stages import search
from tests.grids import solved
from tests.security.reference import ac_excess, by_branch, single_outages, tight_network

QUICK = {"time_limit": 30, "condition": False}


def is_no_less_safe(after, before):
    return (
        set(after.islanding) <= set(before.islanding)
        and set(after.unsolved) <= set(before.unsolved)
        and set(after.out_of_band) <= set(before.out_of_band)
        and after.overload <= before.overload + 0.01
    )


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("seed", range(4))
def test_one_opening_for_cost_equals_enumeration(model, seed):
    network = tight_network(seed, share=0.6)
    before = solved(network, model, outages="all")
    opened = [solved(network.open([row]), model, outages="all") for row in single_outages(network)]
    safe = [one for one in opened if one.solved and is_no_less_safe(one.security, before.security)]
    least = min(one.objective for one in [before, *safe])
    result = ots.switch(network, model=model, outages="all", max_open=1, **QUICK)
    assert (result.baseline, result.objective) == pytest.approx((before.objective, least), rel=1e-4)
    assert result.bound <= least * (1 + 1e-6)
    assert is_no_less_safe(result.security, result.security_before)


@pytest.mark.parametrize("seed", range(5))
def test_one_opening_for_overload_equals_enumeration(seed):
    network = tight_network(seed, share=0.5).replace(gencost=None)
    before = ots.flow(network, outages="all")
    choices = [network, *(network.open([row]) for row in single_outages(network))]
    safe = [
        one
        for one in choices
        if is_no_less_safe(ots.flow(one, outages="all").security, before.security)
    ]
    least = min(ac_excess(one, before.bus.vm, before.gen.pg).sum() for one in safe)
    result = ots.switch(network, objective="overload", outages="all", max_open=1, **QUICK)
    assert result.objective == pytest.approx(least, abs=1e-3)
    assert (result.cost, result.security.overload) == (None, pytest.approx(result.objective))
    change = (result.gen.pg - before.gen.pg) / network.gen.pmax
    assert change == pytest.approx(change[0], abs=1e-7)


def test_corrective_switching_never_closes_the_faulted_branch():
    network = ots.load("case30")
    result = ots.switch(
        network, objective="overload", open=[10], actions="open,close", max_actions=2, **QUICK
    )
    assert result.baseline == pytest.approx(
        ots.flow(network, open=[10], outages=[]).security.overload
    )
    assert result.objective < result.baseline
    assert {action.kind for action in result.plan.actions} == {"open"}
    assert not result.branch.closed[9]


def test_a_secure_plan_is_what_a_cold_solve_and_power_flows_give():
    network = tight_network(2, buses=9, chords=6, share=0.6)
    result = ots.switch(network, outages="all", actions="open,split", max_trials=300, **QUICK)
    after = result.plan.network
    assert (result.objective < result.baseline, result.plan.less_safe) == (True, ())
    assert solved(after, "ac", outages="all").objective == pytest.approx(result.objective, rel=1e-4)
    excess = ac_excess(after, result.bus.vm, result.gen.pg)
    assert by_branch(after, result.security) == pytest.approx(excess, abs=2e-4)
    assert result.security.islanding == ()


def test_an_ordinary_plan_says_when_it_is_less_safe():
    network = ots.load("pglib_opf_case5_pjm")
    result = ots.switch(network, **QUICK)
    assert len(result.security.islanding) > len(result.security_before.islanding) == 0
    assert "split the grid" in result.plan.less_safe[0]
    assert any(note.endswith("`--outages all` prevents that") for note in result.notes)
    assert np.size(ots.switch(network, outages="all", **QUICK).security.islanding) == 0


def test_a_closing_that_turns_islanding_into_collapse_is_less_safe(monkeypatch):
    """Once branch 3 is lost, the tie still reaches bus 3, but is too weak to feed it."""
    monkeypatch.setattr(
        "otsengine.switching.bounds.bound.AC_SECONDS", np.inf
    )  # the bound is not at issue
    network = ots.Network(
        ots.Buses([1, 2, 3], [3, 1, 1], pd=[0, 20, 80], qd=[0, 0, 20]),
        ots.Generators([1], pmax=300),
        ots.Branches([1, 1, 2, 1], [2, 2, 3, 3], 0.02, [0.05, 0.05, 0.05, 2], status=[1, 1, 1, 0]),
        [[2, 0, 0, 2, 10, 0]],
    )
    ordinary = ots.switch(network, actions="close", **QUICK)
    assert (ordinary.security_before.islanding, ordinary.security_before.unsolved) == ((3,), ())
    assert (ordinary.security.islanding, ordinary.security.unsolved) == ((), (3,))
    assert ordinary.plan.less_safe == ("outages that now have no power flow solution: 2-3-1",)
    secure = ots.switch(network, actions="close", outages="all", **QUICK)
    assert (secure.plan.actions, secure.security.islanding) == ((), (3,))


def test_cost_and_penalty_are_given_apart(tmp_path):
    network = tight_network(2, buses=9, chords=6, share=0.6)
    result = ots.switch(network, outages="all", max_open=1, overload_price=500, **QUICK)
    ots.write_result(result, tmp_path / "plan.json")
    stored = ots.read_result(tmp_path / "plan.json")
    before, after = stored.security_before.overload, stored.security.overload
    assert before > after > 0
    assert (stored.penalty_before, stored.penalty) == pytest.approx((500 * before, 500 * after))
    assert stored.cost_before == pytest.approx(
        solved(network, "ac", outages="all", overload_price=500).cost
    )
    lines = dict(summary(stored))
    assert lines["saving"].startswith(f"{money(stored.cost_before - stored.cost)} $/h of cost")
    assert lines["with penalty"].startswith(money(stored.plan.saving))
    assert "penalty" in lines["market"] and "ignores the outages" in lines["bound"]
    ots.write_report(network, stored, tmp_path / "plan.html")
    assert (
        f"overload from {before:,.1f} to {after:,.1f} MVA" in (tmp_path / "plan.html").read_text()
    )


def test_with_no_overload_no_figure_carries_a_penalty():
    result = solved(tight_network(0, share=9), "ac", outages="all")
    assert (result.penalty, result.cost) == (0, result.objective)
    assert not any("penalty" in text for text in (*result.notes, *dict(summary(result)).values()))


def test_a_topology_that_is_refused_for_islanding_is_no_trial():
    """Any opening leaves the rest of a ring one outage from falling apart."""
    ring = ots.Network(
        bus=ots.Buses(id=[1, 2, 3, 4], kind=[3, 1, 1, 1], pd=[0, 10, 10, 10]),
        gen=ots.Generators(bus=[1], pmax=100, qmin=-50, qmax=50),
        branch=ots.Branches(from_bus=[1, 2, 3, 4], to_bus=[2, 3, 4, 1], x=0.1, rate_a=90),
        gencost=[[2, 0, 0, 2, 10, 0]],
    )
    plain, secure = (ots.switch(ring, outages=listed, **QUICK).plan for listed in (None, "all"))
    assert plain.trials - secure.trials == 4
    assert secure.exhaustive


def test_max_trials_ends_a_search_in_which_every_move_is_refused():
    """Two rings that share a bus have too many topologies to list."""
    ids = np.arange(1, 60)
    rings = [np.r_[1, ids[1:30], 1], np.r_[1, ids[30:], 1]]
    ends = [np.concatenate([ring[k : len(ring) - 1 + k] for ring in rings]) for k in (0, 1)]
    network = ots.Network(
        bus=ots.Buses(id=ids, kind=[3, *[1] * 58], pd=0.5),
        gen=ots.Generators(bus=[1], pmax=100, qmin=-50, qmax=50),
        branch=ots.Branches(from_bus=ends[0], to_bus=ends[1], x=0.01, rate_a=90),
        gencost=[[2, 0, 0, 2, 10, 0]],
    )
    space = Actions(network, Options(outages="all", islanding="solve"))
    model = SecureAcModel(space)
    root = model.solve(UNCHANGED, None, Budget())
    incumbent = Incumbent(space, root, Rules(max_trials=5), Budget())
    search(incumbent, [model], seed=0)
    assert incumbent.over
    assert incumbent.attempts < 1000
