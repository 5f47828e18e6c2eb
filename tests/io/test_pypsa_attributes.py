"""PyPSA's less common attributes, each against `optimize` or `lpf`."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import tables
import xarray

import otsengine as ots

pytestmark = pytest.mark.filterwarnings("ignore")
IS_NEWER = tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 4)
newer = pytest.mark.skipif(not IS_NEWER, reason="needs PyPSA 1.4")
TYPE = "Al/St 240/40 2-bundle 220.0"


@pytest.fixture
def n():
    """The short way from the coast to the city is congested."""
    with pypsa.option_context("general.allow_network_requests", False):
        n = pypsa.Network()
        n.add("Bus", ["Coast", "Hill", "City"], v_nom=220)
        ends = {"bus0": ["Coast", "Coast", "Hill"], "bus1": ["City", "Hill", "City"]}
        n.add("Line", ["Short", "Up", "Down"], **ends, r=1, x=[15, 20, 25], s_nom=[90, 300, 300])
        n.add("Generator", "Wind", bus="Coast", p_nom=400, marginal_cost=7, control="Slack")
        n.add("Generator", "Gas", bus="City", p_nom=300, marginal_cost=55, control="PV")
        n.add("Load", "Homes", bus="City", p_set=240)
        yield n


def optimised(n):
    assert n.optimize(include_objective_constant=False) == ("ok", "optimal")
    return n


def dispatch(n):
    return ots.solve(ots.assemble(ots.load(n), "dc"))


def notes(n):
    return "\n".join(ots.load(n).notes)


def test_a_flow_is_that_of_the_saved_optimum(n, tmp_path):
    assert "makes nothing in a power flow: Gas" in notes(n)
    n.add("Link", "Cable", bus0="Coast", bus1="City", p_nom=30, efficiency=0.9)
    n.add("StorageUnit", "Lake", bus="Hill", p_nom=20, state_of_charge_initial=15)
    optimised(n).export_to_netcdf(tmp_path / "n.nc")
    result = ots.flow(ots.load(tmp_path / "n.nc"), model="dc")
    assert n.storage_units_t.p.Lake.item() == pytest.approx(15)
    np.testing.assert_allclose(result.branch.pf, n.lines_t.p0.iloc[0], atol=1e-6)
    np.testing.assert_allclose(result.gen.pg, n.generators_t.p.iloc[0], atol=1e-6)
    assert "saved optimum" in result.notes[0]

    after = ots.apply_plan(n, ots.flow(ots.load(n), model="dc"))
    after.lpf()
    np.testing.assert_allclose(result.branch.pf, after.lines_t.p0.iloc[0], atol=1e-6)


def test_set_points_overrule_a_saved_optimum(n):
    optimised(n).generators["p_set"] = [0, 200]
    assert ots.flow(ots.load(n), model="dc").gen.pg.tolist() == pytest.approx([40, 200])


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Link", {"p_nom": 50, "p_nom_extendable": True, "capital_cost": 500}),
        ("Link", {"p_nom": 50, "p_nom_extendable": True, "p_nom_set": 20}),
        ("Line", {"x": 30, "s_nom": 80, "s_nom_extendable": True, "capital_cost": 5e4}),
        ("Line", {"x": 30, "s_nom": 80, "s_max_pu": 0}),
        ("Line", {"type": TYPE, "length": 40, "num_parallel": 0}),
    ],
)
def test_what_has_no_size_carries_nothing(n, kind, attributes):
    n.add(kind, "Extra", bus0="Coast", bus1="City", **attributes)
    before = dispatch(n).cost
    after = dispatch(optimised(n)).cost
    assert after == pytest.approx(n.objective, rel=1e-6)
    assert (before == pytest.approx(after)) == ("capital_cost" not in attributes)


def test_a_line_that_may_carry_nothing_has_an_ac_dispatch(n):
    pytest.importorskip("cyipopt")
    n.add("Line", "Extra", bus0="Coast", bus1="City", x=30, s_nom=80, s_max_pu=0)
    result = ots.solve(ots.assemble(ots.load(n), "ac"))
    assert result.cost == pytest.approx(optimised(n).objective, rel=1e-5)


def test_storage_follows_its_set_points_for_optimize(n):
    n.add("StorageUnit", "Lake", bus="City", p_nom=20, p_store_set=12.0, p_dispatch_set=0.0)
    assert dispatch(n).cost == pytest.approx(optimised(n).objective)


def test_a_plan_closes_only_what_is_there(n):
    n.set_snapshots(pd.MultiIndex.from_product([[2030, 2040], [1]]))
    n.investment_periods = [2030, 2040]
    new = {"bus0": "Coast", "bus1": "City", "s_nom": 200, "active": False}
    n.add("Line", "Later", x=15, build_year=2035, **new)
    n.add("Line", "Retired", x=15, build_year=2000, lifetime=30, **new)
    n.add("Line", "No circuit", type=TYPE, length=40, num_parallel=0, **new)
    n.add("Transformer", "No size", x=0.1, **new | {"s_nom": 0})

    def closed(year):
        result = ots.switch(ots.load(n, snapshot=(year, 1)), model="dc", actions="close")
        return [action.name for action in result.plan.actions]

    assert (closed(2030), closed(2040)) == ([], ["Later"])


@newer
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Generator", {"bus": "City", "marginal_cost": {0: 0, 0.3: 20, 0.7: 40, 1: 90}}),
        ("Generator", {"bus": "Coast", "sign": -1, "marginal_cost": {0: 0, 0.4: -30, 1: -2}}),
        ("Link", {"bus0": "Coast", "bus1": "City", "marginal_cost": {0: 0, 0.5: 10, 1: 70}}),
        ("Link", {"bus0": "City", "bus1": "Coast", "p_min_pu": -1, "marginal_cost": {0: 0, 1: 3}}),
        ("Link", {"bus0": "Coast", "bus1": "City", "efficiency": {0: 0, 0.5: 0.9, 1: 0.9}}),
    ],
)
def test_piecewise_curves_cost_what_they_do_in_optimize(n, kind, attributes, tmp_path):
    n.add(kind, "Extra", p_nom=80, **attributes)
    n.export_to_netcdf(tmp_path / "n.nc")
    assert dispatch(tmp_path / "n.nc").cost == pytest.approx(optimised(n).objective, rel=1e-7)


@newer
def test_curves_that_cannot_be_modelled_are_refused(n):
    n.add("Generator", "Falling", bus="City", p_nom=50, marginal_cost={0: 0, 0.5: 40, 1: 20})
    with pytest.raises(ots.CaseError, match="non-convex"):
        dispatch(n)
    n.add("Link", "Cable", bus0="Coast", bus1="City", p_nom=50, efficiency={0: 0, 0.5: 1, 1: 0.8})
    with pytest.raises(ots.CaseError, match="efficiency changes with their flow: Cable"):
        ots.load(n)


@pytest.mark.skipif(hasattr(pypsa.Network().c.generators, "piecewise"), reason="it has curves")
def test_an_older_pypsa_does_not_drop_a_files_curves(n, tmp_path):
    n.export_to_csv_folder(tmp_path / "n")
    (tmp_path / "n" / "generators-marginal_cost-pw.csv").touch()
    curve = xarray.DataArray([0.0, 1.0], dims="breakpoint")
    n.export_to_netcdf().assign(links_pw_efficiency=curve).to_netcdf(tmp_path / "n.nc")
    n.export_to_hdf5(tmp_path / "n.h5")
    with tables.open_file(tmp_path / "n.h5", "a") as file:
        file.create_group("/", "generators_p")
    for name in ("n", "n.nc", "n.h5"):
        with pytest.raises(ots.CaseError, match="piecewise curves"):
            ots.load(tmp_path / name)


@newer
def test_a_free_phase_shifter_is_held_at_its_optimum(n):
    n.remove("Line", "Short")
    shifts = {"phase_shift_min": -15, "phase_shift_max": 15}
    n.add("Transformer", "Shifter", bus0="Coast", bus1="City", x=0.03, s_nom=90, **shifts)
    assert "is held at phase_shift: Shifter" in notes(n)
    held = dispatch(n).cost
    result = dispatch(optimised(n))
    assert result.cost == pytest.approx(n.objective, rel=1e-7) and result.cost < held - 100
    after = ots.apply_plan(n, result)
    after.lpf()
    assert after.transformers_t.p0.Shifter.item() == pytest.approx(result.branch.pf[2])


def test_what_is_left_out_is_named(n):
    n.add("Line", "Twin", bus0="Coast", bus1="Hill", type=TYPE, length=40, num_parallel=2)
    n.add("Link", "Sink", bus0="Coast", bus1="Hill", p_nom=5, efficiency=0)
    n.add("ShuntImpedance", "Bank", bus="Hill", g=1e-5, sign=1)
    n.generators["maintainable"] = [False, True]
    n.generators.loc["Wind", "ramp_limit_start_up"] = 0.5
    for text in ("circuits: Twin", "nothing: Sink", "pf: Bank", "available: Gas", "left out: Wind"):
        assert text in notes(n)
