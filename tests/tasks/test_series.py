"""Each period against its own network, assembled and solved afresh."""

import threading
import tracemalloc

import numpy as np
import pytest

import otsengine as ots
from otsengine.kernels.newton.series import SeriesKernel
from otsengine.network.end_shunts import added
from otsengine.tasks import periods
from tests.grids import random_network

TABLES = {
    "bus": ("vm", "va", "lmp", "lmp_q"),
    "gen": ("pg", "qg"),
    "branch": ("pf", "qf", "pt", "qt", "fmp"),
    "dcline": ("pf", "pt", "qf", "qt"),
}


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(periods, "ENTRIES", 40)


def at(changes, period):
    return {
        name: at(change, period) if isinstance(change, dict) else change[period]
        for name, change in changes.items()
    }


def check(network, changes, formulation="ac", workers=1, **options):
    found = ots.series(network, changes, formulation, workers=workers, **options)
    for period in range(len(found)):
        problem = ots.assemble(network.replace(**at(changes, period)), formulation, **options)
        expected = ots.solve(problem)
        assert found.status[period] == expected.status
        cost = np.nan if expected.objective is None else expected.objective
        assert found.objective[period] == pytest.approx(cost, rel=1e-6, nan_ok=True)
        for table, columns in TABLES.items():
            for column in columns:
                ours = getattr(getattr(found, table), column)[period]
                theirs = getattr(getattr(expected, table), column)
                near = {"vm": 1e-3, "va": 0.05, "lmp": 0.05}.get(column, 0.5)
                assert ours == pytest.approx(theirs, abs=near, nan_ok=True), (table, column)
    return found


def scaled(values, count=9, low=0.85, high=1.02, seed=0):
    return values * np.random.default_rng(seed).uniform(low, high, (count, len(values)))


def loads(network, **options):
    return {"pd": scaled(network.bus.pd, **options), "qd": scaled(network.bus.qd, **options)}


@pytest.fixture(scope="module")
def grid():
    network = random_network(3, buses=8, chords=3, quadratic=True)
    return network.replace(branch={"rate_a": network.branch.rate_a + 60})


@pytest.mark.parametrize("formulation", ["ac", "dc", "soc"])
@pytest.mark.parametrize("workers", [1, 2])
def test_loads_and_available_power_take_no_network_but_the_first(
    grid, formulation, workers, monkeypatch
):
    pmax = scaled(grid.gen.pmax, low=0.3)
    pmax[::2, 1], pmax[1, 1] = 0, 1e-5
    changes = {"bus": loads(grid), "gen": {"pmax": pmax}}
    assert np.isfinite(check(grid, changes, formulation, workers).objective).all()
    built, network = [], periods.Periods.network
    monkeypatch.setattr(periods.Periods, "network", lambda *a: built.append(a[1]) or network(*a))
    ots.series(grid, changes, formulation, workers=workers)
    assert built == [0]


def test_linear_costs_in_dc_follow_the_limits():
    network = random_network(3, buses=8, chords=3)
    check(network, {"gen": {"pmax": scaled(network.gen.pmax, low=0.3)}}, "dc")


def test_the_kernel_solves_each_period_of_a_congested_grid_from_an_earlier_one(monkeypatch):
    network, cold, decide = ots.load("pglib_opf_case118_ieee"), [], SeriesKernel._decide
    monkeypatch.setattr(SeriesKernel, "_decide", lambda *a: cold.append(1) or decide(*a))
    found = check(network, {"bus": loads(network, count=20)})
    assert len(cold) == 1 and (found.violation < 1e-6).all()


def test_segments_dc_lines_end_shunts_and_rows_out_of_service(grid):
    ids, count = grid.bus.id, len(grid.gen)
    gencost = np.pad(grid.gencost, ((0, 0), (0, 3)))
    gencost[0] = 1, 0, 0, 3, 0, 0, 60, 600, 400, 20_000
    line = ots.DcLines(ids[:1], ids[4:5], pmin=0, pmax=20, loss0=0.5, loss1=0.02)
    network = grid.replace(gencost=gencost, dcline=line, gen={"status": np.arange(count) != 2})
    shunts = np.full((2, len(grid.branch)), 0.1 + 0.2j)
    network = network.replace(**added(network, shunts, shunts / 2)).open([9])
    pmax = scaled(grid.gen.pmax, low=0.6)
    pmax[::3, 0] = 50
    found = check(network, {"bus": loads(grid, high=0.9), "gen": {"pmax": pmax}})
    assert np.isfinite(found.objective).all()


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_any_other_column_may_change_too(grid, formulation):
    status, gencost = np.ones((4, len(grid.branch))), np.array([grid.gencost] * 4)
    status[1, 8], gencost[2:, 0, 5] = 0, 70
    branch = {"status": status, "rate_a": scaled(grid.branch.rate_a, 4, 1.0, 1.2)}
    check(grid, {"bus": loads(grid, count=4), "branch": branch, "gencost": gencost}, formulation)


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_outages(grid, formulation):
    found = check(grid, {"bus": loads(grid, count=2)}, formulation, outages="1,2,gen 1")
    assert (found.overload >= 0).all()


@pytest.mark.parametrize("formulation", ["ac", "dc", "soc"])
def test_a_period_with_no_solution_is_marked_and_spoils_no_other(grid, formulation):
    bus = loads(grid, count=5)
    bus["pd"][[0, 3]] *= 20
    found = check(grid, {"bus": bus}, formulation)
    assert np.isnan(found.objective).tolist() == [True, False, False, True, False]
    assert found.notes[-1] == "no solution, with the status infeasible: period 0, 3"
    alone = ots.series(grid, {"bus": bus}, fall_back=False)
    assert alone.status[:2].tolist() == ["locally-infeasible", "locally-optimal"]


def test_a_load_that_appears_on_a_dead_bus_is_not_lost():
    network = ots.load("case9").open([2, 3])
    pd, qd = np.array([[network.bus.pd] * 2, [network.bus.qd] * 2])
    pd[0, 4] = qd[:, 4] = 0
    found = check(network, {"bus": {"pd": pd, "qd": qd}}, "dc")
    assert found.status.tolist() == ["optimal", "infeasible"]


def test_a_point_that_fails_the_ac_check_is_solved_again(grid, monkeypatch):
    optima = SeriesKernel._optima

    def spoilt(self, found):
        found.column[-1] += 1e-2
        return optima(self, found)

    monkeypatch.setattr(SeriesKernel, "_optima", spoilt)
    assert (check(grid, {"bus": loads(grid)}).violation < 1e-6).all()


def broken(values, period, row, value):
    values = np.array([values] * 6)
    values[period, row] = value
    return values


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            lambda n: {"bus": {"pd": broken(n.bus.pd, 5, 2, np.nan)}},
            "period 5: bus row 3: pd is NaN",
        ),
        (lambda n: {"bus": {"qd": broken(n.bus.qd, 4, 0, np.inf)}}, "period 4: .* qd is infinite"),
        (
            lambda n: {"gen": {"pmax": broken(n.gen.pmax, 3, 1, -1)}},
            "period 3: gen row 2: pmin 0 is",
        ),
        (lambda n: {"branch": {"tap": broken(n.branch.tap, 2, 0, -1)}}, "period 2: .* negative"),
        (lambda n: {"gencost": broken(n.gencost, 1, (0,), np.nan)}, "period 1: gencost"),
        (lambda n: {"bus": {"pd": n.bus.pd}}, r"period 0: bus pd has shape \(\), but needs \(8,\)"),
        (lambda n: {"bus": {"pd": [n.bus.pd, n.bus.pd[1:]]}}, r"period 1: bus pd has shape \(7,\)"),
        (lambda n: {"bus": {"pd": [n.bus.pd], "qd": [n.bus.qd] * 2}}, "period 1: bus pd has 1"),
        (lambda n: {"bus": {"pd": np.empty((0, 8))}}, "at least one"),
        (lambda n: {"bus": {"pd": [["a"] * 8]}}, "real numbers"),
        (lambda n: {"bus": {"load": [n.bus.pd]}}, "no column 'load'"),
        (lambda n: {"gen": {"bus": [n.gen.bus]}}, "gen bus cannot change"),
        (lambda n: {"base_mva": [100]}, "cannot change between periods"),
        (lambda n: {}, "empty"),
    ],
)
def test_bad_changes_are_refused(grid, changes, message):
    with pytest.raises(ots.OtsError, match=message):
        ots.series(grid, changes(grid))


def test_a_data_frame_is_read_by_its_labels(grid):
    pandas = pytest.importorskip("pandas")
    network = grid.replace(gen_names=tuple(f"unit {k}x" for k in range(len(grid.gen))))
    pd, pmax = scaled(grid.bus.pd, 2), broken(grid.gen.pmax, 1, 1, 5)[:2]
    frames = {
        "bus": {"pd": pandas.DataFrame(pd[:, ::-1], columns=grid.bus.id[::-1])},
        "gen": {"pmax": pandas.DataFrame({"unit 1x": pmax[:, 1]})},
    }
    expected = ots.series(network, {"bus": {"pd": pd}, "gen": {"pmax": pmax}}, "dc")
    assert ots.series(network, frames, "dc").gen.pg == pytest.approx(expected.gen.pg)


def test_progress_is_reported_and_a_stop_keeps_what_is_done(grid):
    stop, heard = threading.Event(), []

    def hear(progress):
        heard.append(progress.phase)
        stop.set()

    found = ots.series(grid, {"bus": loads(grid)}, workers=1, progress=hear, stop=stop)
    assert heard == ["3 of 9 periods done"]
    assert sorted(found.status) == ["limit"] * 6 + ["locally-optimal"] * 3


def test_memory_is_the_answer_and_little_more(monkeypatch):
    monkeypatch.setattr(periods, "ENTRIES", 2000)
    network = ots.load("case39")
    changes = {"bus": loads(network, count=2000, low=0.98, high=1.0)}
    ots.series(network, at(changes, slice(2)))
    tracemalloc.start()
    found = ots.series(network, changes, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    tables = [getattr(found, table) for table in TABLES]
    assert peak < 1.3 * sum(array.nbytes for table in tables for array in vars(table).values())
