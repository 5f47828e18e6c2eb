import threading

import numpy as np
import pytest
from hypothesis import given
from pypower.api import ppoption, rundcpf, runpf

import otsengine as ots
from tests.grids import examples, rows, seeds
from tests.security.reference import (
    ac_excess,
    ac_flow,
    by_branch,
    dc_flow_law,
    single_outages,
    tight_network,
)

CASES = ["case9", "case30", "case118", "case300", "case33bw", "case89pegase"]


def peer(network, solver):
    tables = {name: getattr(network, name).columns() for name in ("bus", "gen", "branch")}
    case = {name: np.column_stack(list(table.values())) for name, table in tables.items()}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    case |= {"version": "2", "baseMVA": network.base_mva}
    solved, success = solver(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    return solved


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", CASES)
def test_it_equals_pypower(name):
    network = ots.load(name)
    ac, theirs = ots.flow(network), peer(network, runpf)
    assert (ac.status, ac.objective) == ("solved", None)
    assert np.c_[ac.bus.vm, ac.bus.va] == pytest.approx(theirs["bus"][:, 7:9], abs=1e-6)
    assert np.c_[ac.gen.pg, ac.gen.qg] == pytest.approx(theirs["gen"][:, 1:3], abs=1e-4)
    assert ac.branch.qt == pytest.approx(theirs["branch"][:, 16], abs=1e-4)
    dc, theirs = ots.flow(network, model="dc"), peer(network, rundcpf)
    assert dc.bus.va == pytest.approx(theirs["bus"][:, 8], abs=1e-7)
    assert dc.branch.pf == pytest.approx(theirs["branch"][:, 13], abs=1e-6)


def test_a_unit_at_its_reactive_limit_lets_go_of_its_voltage():
    network = ots.load("case118")
    free, held = ots.flow(network, outages=[1]), ots.flow(network, q_limits=True)
    gen, at = network.gen, rows(network.bus, network.gen.bus)
    limited = np.isclose(held.gen.qg, gen.qmax) | np.isclose(held.gen.qg, gen.qmin)
    assert set(np.flatnonzero(limited) + 1) >= set(free.security.beyond_q_limits) > set()
    assert (held.gen.qg == held.gen.qg.clip(gen.qmin - 1e-6, gen.qmax + 1e-6)).all()
    kind = np.where(np.isin(network.bus.id, gen.bus[limited]), 1, network.bus.kind)
    theirs = peer(network.replace(bus={"kind": kind}, gen={"qg": held.gen.qg}), runpf)
    assert held.bus.vm == pytest.approx(theirs["bus"][:, 7], abs=1e-6)
    assert held.bus.vm[at[~limited]] == pytest.approx(gen.vg[~limited])


@given(seeds)
@examples(15)
def test_ac_outages_equal_a_general_root_finder(seed):
    network = tight_network(seed, share=0.5)
    result = ots.flow(network, outages="all")
    expected = ac_excess(network, result.bus.vm, result.gen.pg)
    assert by_branch(network, result.security) == pytest.approx(expected, abs=2e-4)
    assert result.security.overload == pytest.approx(expected.sum(), abs=1e-3)
    for violation in result.security.violations:
        failed = [] if violation.outage is None else [violation.outage]
        flows, _ = ac_flow(network, result.bus.vm, result.gen.pg, failed)
        assert flows[violation.branch - 1] == pytest.approx(violation.flow, abs=1e-4)


@given(seeds)
@examples(15)
def test_units_and_groups_fail_with_the_balance_shared(seed):
    network = tight_network(seed, buses=8, share=0.3)
    last = len(network.gen)
    labels = [f"gen {last}", "9+10", "9+gen 1"]
    listed = [([], [last]), ([9, 10], []), ([9], [1])]
    ac, dc = (ots.flow(network, model=model, outages=labels) for model in ("ac", "dc"))
    if not ac.security.unsolved:
        expected = ac_excess(network, ac.bus.vm, ac.gen.pg, listed)
        assert by_branch(network, ac.security) == pytest.approx(expected, abs=2e-4)
    laws = [dc_flow_law(network, *outage) for outage in listed]
    after = [np.abs(slopes @ dc.gen.pg + rest) - network.branch.rate_c for slopes, rest in laws]
    expected = np.max([np.abs(dc.branch.pf) - network.branch.rate_a, *after], axis=0).clip(min=0)
    assert by_branch(network, dc.security) == pytest.approx(expected, abs=2e-4)


def test_skipped_and_unsolved_outages_are_listed_and_left_out():
    network = ots.load("case9")
    network = network.replace(bus={"pd": 2 * network.bus.pd, "qd": 2 * network.bus.qd})
    security = ots.flow(network, outages="all", islanding="skip").security
    assert (security.outages, security.islanding) == (9, (1, 4, 7))
    assert sorted({*range(1, 10)} - {*single_outages(network)}) == [1, 4, 7]
    assert 9 in security.unsolved
    assert not {one.outage for one in security.violations} & {1, 4, 7, *security.unsolved}


def test_out_of_band_buses_are_those_far_beyond_their_limits():
    network = ots.load("case9")
    result, bus = ots.flow(network, outages="all"), network.bus
    flows = [ac_flow(network, result.bus.vm, result.gen.pg, [k]) for k in single_outages(network)]
    lowest = np.min([vm for _, vm in flows], axis=0)
    assert result.security.out_of_band == tuple(bus.id[lowest < bus.vmin - 0.05]) == (9,)


def test_threads_and_the_monitored_branches_change_no_flow():
    network = ots.load("pglib_opf_case118_ieee")
    one, two = (ots.flow(network, outages="all", workers=count).security for count in (1, 2))
    assert one == two
    watched = [violation.branch for violation in one.violations[::2]]
    assert (
        ots.flow(network, outages="all", monitor=watched).security.violations == one.violations[::2]
    )


def test_it_needs_no_costs_and_says_why_it_fails():
    network = ots.load("case9").replace(gencost=None)
    assert (ots.flow(network).status, ots.flow(network).cost) == ("solved", None)
    heavy = ots.flow(network.replace(bus={"pd": 10 * network.bus.pd}))
    assert (heavy.status, heavy.solved, np.isnan(heavy.bus.vm).all()) == ("unsolved", False, True)
    assert "3150 MW of load" in heavy.notes[-1]
    assert "no unit feeds the load at bus 5" in ots.flow(network, open=[2, 3]).notes[-1]


def test_a_stopped_scan_reports_no_security():
    stop = threading.Event()
    stop.set()
    result = ots.flow(ots.load("case118"), outages="all", stop=stop)
    assert (result.security, result.notes[-1][:11]) == (None, "interrupted")


def test_the_solved_case_has_what_was_taken_out_first_open(tmp_path):
    network = ots.load("case30")
    ots.write_solved_case(network, ots.flow(network, open=[10]), tmp_path / "solved.m")
    written = ots.load(tmp_path / "solved.m")
    assert (np.flatnonzero(written.branch.status == 0).tolist(), written.notes) == ([9], ())


@pytest.mark.parametrize("shift", [30, 90, 150, -150, 180])
def test_a_flat_start_behind_a_large_shift_finds_the_high_voltages(shift):
    def radial(shift):
        return ots.Network(
            ots.Buses([1, 2, 3], kind=[3, 1, 2], pd=[0, 20, 0], qd=[0, 10, 0]),
            ots.Generators([1, 3], pg=[0, 6]),
            ots.Branches([1, 2], [2, 3], r=[0.01, 0.1], x=[0.5, 0.1], shift=[shift, 0]),
        )

    assert ots.flow(radial(shift)).bus.vm == pytest.approx(ots.flow(radial(0)).bus.vm)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_dc_line_that_is_an_islands_slack_is_named(model):
    def notes(sent):
        network = ots.Network(
            ots.Buses([1, 2], kind=[3, 1], pd=[0, 7]),
            ots.Generators([1]),
            ots.Branches([1], [2], x=0.1, status=0),
            dcline=ots.DcLines([1], [2], pf=sent, pt=sent),
        )
        return [note for note in ots.flow(network, model=model).notes if "slack" in note]

    assert notes(7) == []
    (note,) = notes(2)
    assert "bus 2" in note
    assert "+5 MW" in note
