"""PyPSA networks against PyPSA itself. Its own examples are downloads, so these are built here."""

import functools
import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pypsa
import pytest
import tables

import otsengine as ots
from otsengine.cli import run

pytestmark = pytest.mark.filterwarnings("ignore")
HOURS = pd.date_range("2031-03-01", periods=3, freq="h")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def region(shift=0.0, model="t"):
    n = built_region().copy()
    n.transformers["model"] = model
    n.transformers.loc["T1", "phase_shift"] = shift
    return n


@functools.cache
def built_region():
    n = pypsa.Network(name="region")
    n.set_snapshots(HOURS)
    n.add("Bus", ["Hub", "North", "7", "South"], v_nom=220, v_mag_pu_set=[1.02, 1.03, 1, 1])
    n.add("Bus", ["Town", "Isle"], v_nom=110)
    ends = {
        "bus0": ["Hub", "Hub", "North", "7", "South"],
        "bus1": ["North", "7", "7", "South", "Hub"],
    }
    n.add(
        "Line",
        ["1", "Hub, east", "Ridge", "Vale", "Wind"],
        **ends,
        x=[20, 25, 15, 30, 18],
        r=2,
        b=1e-4,
        g=2e-6,
        s_nom=[300, 200, 90, 200, 200],
        s_max_pu=0.9,
    )
    n.add(
        "Line",
        "Typed",
        bus0="Hub",
        bus1="North",
        type="Al/St 240/40 2-bundle 220.0",
        length=80,
        s_nom=300,
    )
    n.add("Line", "Spare", bus0="North", bus1="South", x=25, r=2, s_nom=200, active=False)
    shared = {"bus1": "Town", "x": 0.12, "r": 0.004, "g": 0.001, "b": -0.003, "s_nom": 150}
    n.add("Transformer", "T1", bus0="Hub", tap_ratio=1.03, **shared)
    n.add("Transformer", "T2", bus0="South", tap_ratio=0.97, tap_side=1, **shared)
    n.add(
        "Generator",
        "Coal",
        bus="Hub",
        p_nom=500,
        marginal_cost=40,
        marginal_cost_quadratic=0.02,
        control="Slack",
    )
    n.add(
        "Generator",
        "Wind",
        bus="North",
        p_nom=400,
        p_max_pu=pd.Series([0.3, 0.9, 0.6], HOURS),
        marginal_cost=2,
        control="PV",
    )
    n.add("Generator", "Hydro", bus="South", p_nom=80, p_set=30, q_set=10, marginal_cost=9)
    n.add("Generator", "Pump", bus="7", p_nom=20, sign=-1, marginal_cost=-70)
    n.add("Generator", "Diesel", bus="Isle", p_nom=60, marginal_cost=120)
    n.add("Link", "Cable", bus0="South", bus1="Isle", p_nom=25, efficiency=0.95, marginal_cost=1)
    n.add("Load", "Works", bus="7", p_set=pd.Series([180, 200, 160], HOURS), q_set=30)
    n.add(
        "Load",
        ["Homes", "Port", "Yard"],
        bus=["Town", "Isle", "Hub"],
        p_set=[90, 40, 15],
        q_set=[20, 0, 3],
    )
    n.add("ShuntImpedance", "Bank", bus="Hub", b=2e-4)
    return n


def assert_same_state(n, result, hour, mw=1e-5):
    n.pf(hour, x_tol=1e-9)
    assert list(n.buses.index) == list(result.names.bus)
    np.testing.assert_allclose(
        result.bus.vm, n.buses_t.v_mag_pu.loc[hour, n.buses.index], atol=1e-7, rtol=0
    )
    for column, ours in (("p0", "pf"), ("q0", "qf"), ("p1", "pt"), ("q1", "qt")):
        theirs = [
            n.c[kind].dynamic[column].loc[hour].reindex(n.c[kind].static.index)
            for kind in ("Line", "Transformer")
        ]
        np.testing.assert_allclose(
            getattr(result.branch, ours), np.nan_to_num(np.concatenate(theirs)), atol=mw, rtol=0
        )


@pytest.mark.parametrize(("shift", "model"), [(0, "t"), (4, "pi")])
def test_flows_are_those_of_pf(shift, model):
    n = region(shift, model)
    n.generators["p_set"] = [0, 150, 30, 10, 0]
    n.links["p_set"] = 20.0
    n.add("StorageUnit", "Battery", bus="Town", p_nom=10, p_set=-6)
    n.add(
        "Transformer", "Typed too", bus0="7", bus1="Town", type="100 MVA 220/110 kV", tap_position=2
    )
    assert_same_state(n, ots.flow(ots.load(n, snapshot=1)), HOURS[1])


def test_dc_costs_and_prices_are_those_of_optimize():
    n = region(model="pi")
    n.remove("Line", "Spare")  # optimize would hold the angles of its ends equal
    assert n.optimize() == ("ok", "optimal")
    results = [ots.solve(ots.assemble(ots.load(n, snapshot=hour), "dc")) for hour in HOURS]
    assert sum(result.cost for result in results) == pytest.approx(n.objective, rel=1e-7)
    assert results[1].market.congested
    np.testing.assert_allclose(
        [one.bus.lmp for one in results], n.buses_t.marginal_price, atol=1e-2
    )


def test_pf_confirms_a_plan_and_the_network_is_left_alone():
    n = region()
    n.lines["g"] = 0.0
    network = ots.load(n, snapshot="2031-03-01T01:00")
    result = ots.switch(
        network,
        actions="open,close,split",
        switchable=["Spare", "Ridge"],
        splittable=["Hub"],
        max_trials=300,
    )
    assert {"close", "split"} <= {action.kind for action in result.plan.actions}
    after = ots.apply_plan(n, result)
    assert_same_state(after, result, HOURS[1], mw=1e-4)
    assert after.get_switchable_as_dense("Generator", "p_set").Hydro.tolist() == pytest.approx(
        [30] * 3
    )
    assert after.get_switchable_as_dense("Generator", "p_set").Wind.isna().tolist() == [
        True,
        False,
        True,
    ]
    assert len(n.buses) == 6 and not n.lines.active["Spare"] and not n.lines.x_pu.any()


def test_lpf_confirms_a_dc_plan_of_one_snapshot():
    n = region(model="pi")
    n.set_snapshots(HOURS[1:2])
    result = ots.switch(ots.load(n), model="dc")
    assert result.opened.size
    after = ots.apply_plan(n, result)
    after.lpf()
    flows = after.lines_t.p0.iloc[0].reindex(n.lines.index).fillna(0)
    np.testing.assert_allclose(result.branch.pf[: len(flows)], flows, atol=1e-5)


def test_names_are_pypsas_unless_they_are_numbers_or_shared():
    network = ots.load(region())
    assert network.branch_names[:5] == ("Line 1", "Hub, east", "Ridge", "Vale", "Line Wind")
    assert network.gen_names[:2] == ("Coal", "Generator Wind")
    assert network.bus.id.tolist() == [8, 9, 7, 10, 11, 12]
    assert "of 3 snapshots the first is taken" in network.notes[0]


@pytest.mark.parametrize("choice", [2, "2", HOURS[2], "2031-03-01 02:00"])
def test_a_snapshot_is_a_label_or_a_position(choice):
    network = ots.load(region(), snapshot=choice)
    assert network.name == "region at 2031-03-01 02:00:00" and network.bus.pd[2] == 160


@pytest.mark.parametrize("choice", [3, -1, "2031-03-02", "noon"])
def test_an_unknown_snapshot_is_refused(choice):
    with pytest.raises(ots.UsageError, match="there is no snapshot"):
        ots.load(region(), snapshot=choice)


def test_a_period_has_only_what_is_built():
    n = region()
    n.investment_periods = [2030, 2040]
    n.lines.loc["Vale", "build_year"] = 2035
    early, late = (ots.load(n, snapshot=(year, HOURS[0])) for year in (2030, 2040))
    assert (early.branch.status[3], late.branch.status[3]) == (0, 1)


@pytest.mark.parametrize(
    ("name", "export"), [("n.nc", "netcdf"), ("n", "csv_folder"), ("n.h5", "hdf5")]
)
def test_saved_files_give_what_the_network_gives(name, export, tmp_path, capsys):
    n = region()
    getattr(n, f"export_to_{export}")(tmp_path / name)
    expected = ots.solve(ots.assemble(ots.load(n, snapshot=1), "ac")).cost
    assert run(["solve", str(tmp_path / name), "--snapshot", "1"]) == 0
    printed = capsys.readouterr().out
    assert f"{expected:,.2f} $/h" in printed and "n at 2031-03-01 01:00:00" in printed


def test_a_zipped_folder_is_read(tmp_path):
    region().export_to_csv_folder(tmp_path / "n")
    packed = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "n")
    assert ots.load(packed, snapshot=2).bus.pd[2] == 160


def test_reading_asks_no_server_for_a_release(tmp_path, monkeypatch):
    region().export_to_netcdf(tmp_path / "n.nc")
    allowed = []
    monkeypatch.setattr(
        "pypsa.network.io._check_for_update",
        lambda *_: allowed.append(pypsa.options.general.allow_network_requests),
    )
    with pypsa.option_context("general.allow_network_requests", True):
        ots.load(tmp_path / "n.nc")
    assert allowed == [False]


def test_a_pickle_in_hdf5_is_never_run(tmp_path):
    class Trace:
        def __reduce__(self):
            return open, (str(tmp_path / "trace"), "w")

    region().export_to_hdf5(tmp_path / "n.h5")
    with tables.open_file(tmp_path / "n.h5", "a") as file:
        file.root.buses._v_attrs.remark = np.bytes_(pickle.dumps(Trace(), 0))
    with pytest.raises(ots.CaseError, match=r"pickled _?io\.open"):
        ots.load(tmp_path / "n.h5")
    assert not (tmp_path / "trace").exists()


def test_what_cannot_be_modelled_is_refused_or_noted(tmp_path):
    n = region(shift=3)
    n.generators.loc["Coal", ["committable", "ramp_limit_up"]] = True, 0.2
    n.add("Store", "Tank", bus="Town", e_nom=5)
    n.add("GlobalConstraint", "Carbon", sense="<=", constant=1)
    notes = "\n".join(ots.load(n).notes)
    for text in ("taken as on: Coal", "ramps", "at 0: Tank", "global", "optimize: Hydro"):
        assert text in notes
    assert ("leaves out phase shifts" in notes) == ("phase_shift_min" not in n.transformers)
    n.add("Link", "CHP", bus0="Hub", bus1="Town", bus2="Isle")
    with pytest.raises(ots.CaseError, match="more than two buses: CHP"):
        ots.load(n)
    n.buses["carrier"] = "DC"
    with pytest.raises(ots.CaseError, match="lines between DC buses"):
        ots.load(n)
    (tmp_path / "bad.nc").write_text("no network")
    with pytest.raises(ots.CaseError, match=r"bad\.nc: "):
        ots.load(tmp_path / "bad.nc")


def test_studies_take_a_snapshot(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("otsengine.support.workers.open_executor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr("otsengine.tasks.studies.cells._warm_up", lambda _: None)
    n, path = region(), str(tmp_path / "n.nc")
    n.export_to_netcdf(path)
    first, last = (ots.solve(ots.assemble(ots.load(n, snapshot=k), "dc")).cost for k in (0, 2))
    for command in ("compare -f dc", "sweep -f dc-ots --max-open 0 --seeds 1"):
        assert run([*command.split(), path, "--snapshot", "2", "--json"]) == 0
        printed = capsys.readouterr()
        assert json.loads(printed.out)["rows"][0]["objective"] == pytest.approx(last)
        assert "note: n at 2031-03-01 02:00:00: " in printed.err
    with ThreadPoolExecutor(1) as executor:
        assert ots.compare(n, "dc", executor=executor).rows[0].objective == pytest.approx(first)


def test_bad_data_is_refused_under_its_own_name():
    n = region()
    n.lines.loc["Vale", "s_nom"] = -5
    with pytest.raises(ots.CaseError, match=r"branch row 4 \(Vale\): rate_a .* is negative"):
        ots.load(n)


def test_a_plan_goes_to_its_own_snapshot_when_one_label_ends_in_another():
    n = pypsa.Network(snapshots=["noon", "peak at noon"])
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.001)
    n.add("Generator", "G", bus="A", p_nom=9, marginal_cost=1)
    n.add("Load", "L", bus="B", p_set=[2, 5])
    result = ots.solve(ots.assemble(ots.load(n, snapshot="peak at noon"), "dc"))
    assert ots.apply_plan(n, result).generators_t.p_set.G["peak at noon"] == pytest.approx(5)
