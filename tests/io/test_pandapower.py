"""pandapower nets against pandapower itself: its example grids, and one with every element."""

import copy
import functools
import gzip
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.network.details import LOAD, SHUNT, STORAGE
from otsengine.network.end_shunts import by_bus, counted, ends_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
FLOWS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def runpp(net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9)
    return net


def substation():
    return copy.deepcopy(built_substation())


@functools.cache
def built_substation():
    """Its indices have gaps and are out of order. Bus 20 has five branches and all injections."""
    net = pp.create_empty_network(name="substation", sn_mva=50)
    for index, kv in ((20, 110), (3, 110), (7, 110), (0, 110), (11, 20), (12, 10), (30, 20)):
        pp.create_bus(net, kv, index=index, name=f"B{index}", min_vm_pu=0.9, max_vm_pu=1.1)
    limit = {"max_loading_percent": 90}
    for index, (f, t) in zip(
        (9, 2, 5, 6, 14), ((3, 20), (20, 7), (7, 0), (0, 3), (0, 20)), strict=True
    ):
        pp.create_line(net, f, t, 10 + index, "243-AL1/39-ST1A 110.0", index=index, **limit)
    pp.create_transformer3w(net, 20, 11, 12, "63/25/38 MVA 110/20/10 kV", tap_pos=2, **limit)
    pp.create_transformer(net, 20, 30, "40 MVA 110/20 kV", tap_pos=-2, index=4, **limit)
    pp.create_impedance(net, 3, 7, 0.01, 0.1, 100)
    pp.create_switch(net, 20, 2, "l")
    power = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -40, "max_q_mvar": 40}
    pp.create_ext_grid(net, 3, 1.02, va_degree=10, **power | {"max_p_mw": 200})
    pp.create_gen(net, 20, 20, 1.01, scaling=0.5, index=8, controllable=True, **power)
    pp.create_sgen(net, 11, 4, 1, controllable=True, **power | {"max_p_mw": 10})
    pp.create_sgen(net, 20, 3, 1)
    pp.create_storage(net, 30, 2, 10, controllable=True, **power | {"min_p_mw": -3, "max_p_mw": 3})
    for bus, mw in ((20, 25), (7, 40), (12, 15), (30, 20), (0, 10)):
        pp.create_load(net, bus, mw, mw / 5, scaling=0.9)
    pp.create_motor(net, 12, 1, 0.9)
    pp.create_shunt(net, 20, -3, 0.1, step=2, max_step=2)
    pp.create_ward(net, 20, 1, 0.5, 0.3, 0.2)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    pp.create_poly_cost(net, 8, "gen", 25, cp0_eur=7, cp2_eur_per_mw2=0.3)
    pp.create_poly_cost(net, 0, "sgen", 5)
    pp.create_poly_cost(net, 0, "storage", -60)
    return net


def with_dc_line(p_mw):
    net = substation()
    limits = {
        f"{m}_q_{end}_mvar": s * 30 for m, s in (("min", -1), ("max", 1)) for end in ("from", "to")
    }
    pp.create_dcline(net, 0, 7, p_mw, 2, 0.3, 1.012, 1.01, max_p_mw=20, **limits)
    return net


def with_outages():
    net = substation()
    net.switch["closed"] = False
    net.line.loc[14, "in_service"] = False
    pp.create_switch(net, 11, 0, "t3", closed=False)
    dead = pp.create_bus(net, 110, in_service=False)
    pp.create_line(net, 0, dead, 30, "243-AL1/39-ST1A 110.0")
    pp.create_load(net, dead, 5)
    pp.create_switch(net, 0, 7, "b", z_ohm=3)
    return net


def with_options():
    net = substation()
    pp.set_user_pf_options(net, trafo_model="pi", trafo3w_losses="star")
    return net


def with_segments():
    net = substation()
    net.poly_cost = net.poly_cost[net.poly_cost.et != "gen"]
    pp.create_pwl_cost(net, 8, "gen", [[0, 15, 10], [15, 40, 30], [40, 60, 70]])
    return net


BUILT = {
    "substation": substation,
    "dc line": lambda: with_dc_line(8),
    "reversed dc line": lambda: with_dc_line(-8),
    "outages": with_outages,
    "options": with_options,
    "segments": with_segments,
}


def net_named(name):
    return BUILT[name]() if name in BUILT else getattr(examples, name)()


def assert_same_state(net, result, mw=1e-5, pu=1e-7):
    rows = {bus: row for row, bus in enumerate(result.bus.id)}
    at = [rows[bus] for bus in net.bus.index]
    np.testing.assert_allclose(result.bus.vm[at], net.res_bus.vm_pu, atol=pu, rtol=0)
    turn = np.exp(1j * np.radians(result.bus.va[at] - net.res_bus.va_degree.to_numpy()))
    assert np.nanmax(np.abs(turn - 1)) < 10 * pu
    for table, ends in FLOWS.items():
        rows = [result.names.branch.index(f"{table} {index}") for index in net[table].index]
        closed, theirs = result.branch.closed[rows], net[f"res_{table}"]
        for end, letter in zip(ends, "ft", strict=True):
            for power, unit in (("p", "mw"), ("q", "mvar")):
                ours = getattr(result.branch, power + letter)[rows][closed]
                ours = ours * net[table].get("parallel", closed * 1)[closed]
                expected = theirs[f"{power}_{end}_{unit}"][closed]
                np.testing.assert_allclose(ours, expected, atol=mw, rtol=0)
    np.testing.assert_allclose(
        result.gen.pg[: len(net.ext_grid)], net.res_ext_grid.p_mw, atol=mw, rtol=0
    )


@pytest.mark.parametrize(
    "name",
    [
        *list(BUILT)[:-1],
        "case118",
        "simple_mv_open_ring_net",
        "create_cigre_network_hv",
        "GBreducednetwork",
    ],
)
def test_flows_are_those_of_runpp(name):
    net = net_named(name)
    result = ots.flow(ots.load(net))
    assert_same_state(runpp(net), result)


@pytest.mark.parametrize(
    "name", ["example_multivoltage", "example_simple", "create_cigre_network_lv"]
)
def test_closed_bus_switches_join_their_buses(name):
    net = net_named(name)
    result = ots.flow(ots.load(net))
    assert_same_state(runpp(net), result, mw=1e-2, pu=1e-5)  # each tie has a reactance of 1e-6 p.u.


@pytest.mark.parametrize(
    "name", ["substation", "segments", "case30", "case118", "simple_mv_open_ring_net"]
)
def test_dc_costs_and_flows_are_pandapowers(name):
    net = net_named(name)
    network = ots.load(net)
    pp.rundcpp(net, numba=False)
    lines = ots.flow(network, model="dc").branch.pf[: len(net.line)]
    np.testing.assert_allclose(lines, net.res_line.p_from_mw, atol=1e-7)
    pp.rundcopp(net)
    assert ots.solve(ots.assemble(network, "dc")).cost == pytest.approx(net.res_cost, rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_flows_agree_whatever_is_out_of_service(seed):
    net, rng = with_dc_line(8), np.random.default_rng(seed)
    pp.create_xward(net, 7, 2, 1, 0.4, 0.3, 5, 60, 1.01)
    spare = pp.create_bus(net, 110, index=1)
    pp.create_switch(net, 0, spare, "b", z_ohm=1)
    pp.create_load(net, spare, 3)
    for table, letter, columns in (
        ("line", "l", ("from_bus", "to_bus")),
        ("trafo", "t", ("hv_bus", "lv_bus")),
        ("trafo3w", "t3", ("hv_bus", "mv_bus", "lv_bus")),
    ):
        for column in columns:
            for index, bus in net[table][column].items():
                pp.create_switch(net, bus, index, letter)
    net.switch = net.switch.drop(index=0)
    net.switch["closed"] = rng.random(len(net.switch)) > 0.12
    for table in ("line", "trafo", "trafo3w", "gen", "sgen", "load", "shunt", "ward", "xward"):
        net[table]["in_service"] = rng.random(len(net[table])) > 0.15
    net.bus.loc[[11, 12, 30, spare], "in_service"] = rng.random(4) > 0.2
    result = ots.flow(ots.load(net))
    assert_same_state(runpp(net), result)


def test_every_dc_method_leaves_iron_losses_out(tmp_path):
    network = ots.load(substation())
    iron = by_bus(network.bus, ends_of(network), counted(network)).real
    bare = network.replace(bus={"gs": network.bus.gs - iron}, iron_losses=None)
    ots.write_problem(ots.assemble(network, "dc"), tmp_path / "p.npz")
    assert iron.sum() > 0.01
    for work in (
        lambda one: ots.solve(ots.assemble(one, "dc", outages="all")),
        lambda one: ots.Resolver(one, "dc").solve(),
        lambda one: ots.switch(one, model="dc", actions="open,split", max_trials=20),
    ):
        stored = ots.read_problem(tmp_path / "p.npz").network
        assert work(stored).objective == pytest.approx(work(bare).objective, rel=1e-8)


def test_the_ac_cost_is_that_of_runopp():
    net = substation()
    cost = ots.solve(ots.assemble(ots.load(net), "ac")).cost
    pp.runopp(net, numba=False, init="pf")
    assert cost == pytest.approx(net.res_cost, rel=1e-5)


def test_the_gb_network_breaks_its_own_voltage_limits():
    net = runpp(examples.GBnetwork())
    assert net.res_bus.vm_pu.min() < net.bus.min_vm_pu.min() - 0.1
    assert_same_state(net, ots.flow(ots.load(net)), mw=1e-4)


@pytest.mark.parametrize("name", ["substation", "dc line", "reversed dc line", "outages"])
def test_runpp_confirms_a_dispatch_and_the_net_is_left_alone(name):
    net = net_named(name)
    before = pp.to_json(net)
    result = ots.solve(ots.assemble(ots.load(net), "ac"))
    assert_same_state(runpp(ots.apply_plan(net, result)), result, mw=1e-4)
    assert pp.to_json(net) == before


def test_runpp_confirms_a_plan_after_a_fault(tmp_path):
    net = examples.case30()
    net.line.loc[5, "in_service"] = False
    net.line.loc[[0, 9], "max_loading_percent"] = 30, 95
    result = ots.switch(
        ots.load(net), actions="open,close,split", open="line 40", max_trials=100, workers=1
    )
    assert {action.kind for action in result.plan.actions} >= {"close", "split"}
    ots.write_result(result, tmp_path / "plan.json")
    after = runpp(ots.apply_plan(net, ots.read_result(tmp_path / "plan.json")))
    assert not after.line.in_service[40]
    assert_same_state(after, result, mw=1e-4)


def planned(network, actions):
    """The result of a plan with just these actions."""
    result = ots.solve(ots.assemble(network.apply(actions), "ac"))
    plan = ots.result.Plan(None, (), (), None, None, 0, False, actions=tuple(actions))
    return ots.result.Result(**{**vars(result), "plan": plan})


@pytest.mark.parametrize(("load", "shunt"), [(True, False), (False, True)])
@pytest.mark.parametrize("moved", [("line 2", "trafo3w 0 hv"), ("line 9", "trafo 4", "xward 0")])
def test_a_split_moves_each_element_to_its_side(moved, load, shunt):
    net = substation()
    pp.create_xward(net, 20, 2, 1, 0.4, 0.3, 5, 60, 1.01)
    network = ots.load(net)
    rows = tuple(network.branch_names.index(name) + 1 for name in moved)
    split = ots.result.BusSplit("split", 20, 40, rows, (2,), load, shunt)
    result = planned(network, [split])
    after = runpp(ots.apply_plan(net, result))
    assert after.gen.bus[8] == 40 and after.bus.name[40] == "B20 (2)"
    assert after.switch.bus[0] == after.line.from_bus[2]
    assert_same_state(after, result, mw=1e-4)


def test_switches_follow_a_plan():
    net = with_outages()
    network, row = ots.load(net), ots.load(net).branch_names.index
    actions = [("close", "line 2"), ("open", "switch 2")]
    result = planned(network, [ots.result.Switching(kind, row(name) + 1) for kind, name in actions])
    after = runpp(ots.apply_plan(net, result))
    assert after.switch.closed.tolist() == [True, False, False]
    assert_same_state(after, result, mw=1e-4)


def test_a_result_of_another_net_is_refused():
    result = ots.flow(ots.load(substation()))
    with pytest.raises(ots.UsageError, match="not of substation"):
        ots.apply_plan(with_outages(), result)
    with pytest.raises(ots.UsageError, match="pandapower, PyPSA or pypowsybl"):
        ots.apply_plan(ots.load("case9"), result)


@pytest.mark.parametrize("name", ["segments", "outages", "options"])
def test_json_gives_what_the_net_gives(name, tmp_path):
    net = net_named(name)
    pp.to_json(net, str(tmp_path / "net.json"))
    direct, read = ots.load(net), ots.load(tmp_path / "net.json")
    for table in ("bus", "gen", "branch"):
        for column, values in getattr(direct, table).columns().items():
            np.testing.assert_allclose(getattr(read, table).columns()[column], values, atol=1e-12)
    np.testing.assert_allclose(read.gencost, direct.gencost)
    assert (read.branch_names, read.bus_names, read.notes) == (
        direct.branch_names,
        direct.bus_names,
        direct.notes,
    )


def test_json_imports_and_runs_nothing(tmp_path, monkeypatch):
    (tmp_path / "stowaway.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "stowaway", "_class": "Thing", "_object": "{}"}
    stored = json.loads(pp.to_json(substation()))
    buses = json.loads(stored["_object"]["bus"]["_object"])
    buses["data"][0][0] = thing
    stored["_object"]["bus"]["_object"] = json.dumps(buses)
    stored["_object"] |= {"extra": thing, "user_pf_options": {"init": thing}}
    (tmp_path / "net.json").write_text(json.dumps(stored))
    assert ots.load(tmp_path / "net.json").bus_names[:2] == ("", "B3")
    assert "stowaway" not in sys.modules

    # pandapower would open a table's text as a path.
    (tmp_path / "buses.json").write_text(json.dumps(buses))
    stored["_object"]["bus"]["_object"] = str(tmp_path / "buses.json")
    (tmp_path / "net.json").write_text(json.dumps(stored))
    with pytest.raises(ots.CaseError, match=r"net\.json: "):
        ots.load(tmp_path / "net.json")


def test_commands_read_json_and_take_its_names(tmp_path, capsys):
    path = str(tmp_path / "net.json")
    pp.to_json(substation(), path)
    assert run(["flow", path, "--open", "line 9", "--outages", "trafo 4,gen 8"]) == 0
    assert "islanding trafo 4" in " ".join(capsys.readouterr().out.split())
    (tmp_path / "net.json.gz").write_bytes(gzip.compress((tmp_path / "net.json").read_bytes()))
    assert ots.load(f"{path}.gz").branch_names[0] == "line 9"
    assert run(["flow", path, "--open", "line 1"]) == run(["info", path, "--snapshot", "0"]) == 2


def changed(table, column, value):
    def change(net):
        net[table][column] = value

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_svc(net, 7, 1, -10, 1.0, 140), "svc 0 cannot be modelled"),
        (changed("impedance", "xtf_pu", 0.2), "differs by direction: impedance 0"),
        (changed("ext_grid", "in_service", False), "no slack"),
        (changed("line", "r_ohm_per_km", np.nan), "line 9: r_ohm_per_km is NaN"),
        (changed("load", "q_mvar", np.nan), "load 0: q_mvar is NaN"),
        (changed("line", "to_bus", 7), r"\(line 5\): both ends are at bus 7"),
        (changed("gen", "min_p_mw", 99), r"\(gen 8\): pmin 99 is above pmax 60"),
        (changed("load", "bus", 99), "load 0: unknown bus 99"),
        (changed("line", "length_km", "far"), "tables cannot be read"),
    ],
)
def test_what_cannot_be_modelled_is_refused(change, cause):
    net = substation()
    change(net)
    with pytest.raises(ots.CaseError, match=cause):
        ots.load(net)


def test_what_is_left_out_is_noted():
    net = with_outages()
    net.load["const_z_p_percent"] = 30.0
    pp.control.ContinuousTapControl(net, 4, 1.0)
    notes = "\n".join(ots.load(net).notes)
    for text in ("depend on voltage", "controllers", "current"):
        assert text in notes


@pytest.mark.parametrize(("p_mw", "in_service"), [(8, False), (8, True), (-8, True)])
def test_a_dc_line_at_a_dead_bus_is_noted(p_mw, in_service):
    net = with_dc_line(p_mw)
    assert not any("dead bus" in note for note in ots.load(net).notes)
    net.dcline["from_bus"] = pp.create_bus(net, 110, in_service=in_service)
    result = ots.flow(ots.load(net))
    assert any("dead bus" in note and "dcline 0" in note for note in result.notes)
    net.dcline["in_service"] = False
    assert_same_state(runpp(net), result)


def test_a_bus_switch_is_rated_by_its_current():
    net = substation()
    pp.create_switch(net, 0, 7, "b", z_ohm=3, in_ka=0.2)
    pp.create_switch(net, 0, 3, "b", closed=False)
    branch = ots.load(net).branch
    assert branch.rate_a[-2:].tolist() == [0, 0]
    for rating in (branch.rate_b, branch.rate_c):
        assert rating[-2:] == pytest.approx([3**0.5 * 110 * 0.2, 0])


def overhead(ends, km=20, **columns):
    """110 kV lines between these buses, fed at bus 0."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, np.max(ends) + 1, 110)
    for f, t in ends:
        pp.create_line_from_parameters(
            net, f, t, km, 0.06, 0.4, 9, 0.4, max_loading_percent=100, **columns
        )
    pp.create_ext_grid(net, 0, 1.01)
    return net


def with_parallels():
    net = substation()
    net.line.loc[[2, 9], "parallel"] = 3, 2
    net.trafo["parallel"], net.trafo["name"] = 2, "T"
    return net


def test_further_circuits_follow_all_other_rows():
    net = with_parallels()
    network, single = ots.load(net), ots.load(substation())
    further = ("line 9 circuit 2", "line 2 circuit 2", "line 2 circuit 3", "trafo 4 circuit 2")
    assert network.branch_names == (*single.branch_names, *further)
    np.testing.assert_array_equal(network.branch.rate_a[-4:], single.branch.rate_a[[0, 1, 1, 5]])
    assert_same_state(runpp(net), ots.flow(network))


def test_one_of_two_circuits_fails():
    net = overhead([(0, 1)], parallel=2)
    pp.create_load(net, 1, 110)
    security = ots.flow(ots.load(net), outages="all", workers=1).security
    net.line["parallel"] = 1
    loading = runpp(net).res_line.loading_percent[0] / 100
    assert not security.islanding
    assert [one.flow / one.rating for one in security.violations] == pytest.approx([loading] * 2)


@pytest.mark.parametrize(
    "name", ["line 2", "line 2 circuit 3", "trafo 4 circuit 2", "trafo3w 0 hv", "trafo3w 0 mv"]
)
def test_runpp_confirms_an_open_circuit_or_winding(name):
    net = with_parallels()
    pp.create_transformer3w(net, 20, 11, 12, "63/25/38 MVA 110/20/10 kV")
    network = ots.load(net)
    result = planned(network, [ots.result.Switching("open", network.branch_names.index(name) + 1)])
    after = runpp(ots.apply_plan(net, result))
    for table in ("line", "trafo"):
        left = after[table].parallel[after[table].in_service].sum()
        assert left == net[table].parallel.sum() - name.startswith(f"{table} ")
    np.testing.assert_allclose(after.res_bus.vm_pu, result.bus.vm[: len(net.bus)], atol=1e-7)
    assert after.res_ext_grid.p_mw[0] == pytest.approx(result.gen.pg[0], abs=1e-4)


def test_a_split_parts_parallel_circuits_with_their_switches():
    net = with_parallels()
    network = ots.load(net)
    rows = tuple(network.branch_names.index(name) + 1 for name in ("line 2 circuit 2", "line 9"))
    result = planned(network, [ots.result.BusSplit("split", 20, 40, rows, (), True, False)])
    after = runpp(ots.apply_plan(net, result))
    assert sorted(after.switch.bus) == [20, 20, 40]
    np.testing.assert_allclose(after.res_bus.vm_pu[40], result.bus.vm[-1], atol=1e-7)
    assert after.res_ext_grid.p_mw[0] == pytest.approx(result.gen.pg[0], abs=1e-4)


def test_a_plan_with_one_row_for_all_circuits_acts_on_them_all():
    network = ots.load(substation())  # its rows are those that earlier releases gave both nets
    rows = tuple(network.branch_names.index(name) + 1 for name in ("line 9", "line 2"))
    result = planned(network, [ots.result.Switching("open", rows[0])])
    line = ots.apply_plan(with_parallels(), result).line
    assert line.parallel[~line.in_service].sum() == 2
    result = planned(network, [ots.result.BusSplit("split", 20, 40, rows, (), True, False)])
    line = ots.apply_plan(with_parallels(), result).line
    assert line.parallel[line.from_bus == 40].sum() == 3
    with pytest.raises(ots.UsageError, match="their elements differ"):
        ots.apply_plan(substation(), ots.flow(ots.load(with_parallels())))


@pytest.mark.parametrize("usual", [np.nan, 50])
def test_rating_b_is_a_current_with_or_without_a_rating_a(usual):
    net = overhead([(0, 1)])
    net.line["max_loading_percent"], net.line["max_i_ka"] = usual, 0.2
    pp.create_load(net, 1, 50, 20)
    (found,) = ots.flow(ots.load(net, rating="B")).security.violations
    assert 100 * found.flow / found.rating == pytest.approx(runpp(net).res_line.loading_percent[0])


def test_several_slacks_are_ordinary_buses_only_in_a_dispatch():
    net = overhead([(0, 1)])
    pp.create_ext_grid(net, 1)
    (note,) = (note for note in ots.flow(ots.load(net)).notes if "angle reference" in note)
    assert note.startswith("in a dispatch")


def test_a_line_of_no_circuits_is_open():
    net = overhead([(0, 1), (0, 1)])
    net.line.loc[1, "parallel"] = 0
    assert ots.load(net).branch.status.tolist() == [1, 0]


def test_runpp_confirms_the_losses_of_a_cable_ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20)
    for bus, km in enumerate((2, 4, 1, 14, 3, 2)):
        pp.create_line(net, bus, (bus + 1) % 6, km, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [1, 2, 3, 4, 5], [0.1, 0.2, 0.9, 0.1, 0.1], [0.4, 0.6, 0.5, 0.2, 0.5])
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 3, 3, "l", closed=False)
    losses = [runpp(net).res_line.pl_mw.sum()]
    for index in (0, 1, 2, 4, 5):
        other = copy.deepcopy(net)
        other.switch["closed"], other.line["in_service"] = True, net.line.index != index
        losses.append(runpp(other).res_line.pl_mw.sum())
    result = ots.switch(ots.load(net), objective="losses", radial=True, actions="open,close")
    assert min(losses) < losses[0]
    assert result.objective == pytest.approx(min(losses), rel=1e-4)
    assert runpp(ots.apply_plan(net, result)).res_line.pl_mw.sum() == pytest.approx(min(losses))


def test_devices_add_up_to_their_buses():
    net = substation()
    pp.create_xward(net, 7, 2, 1, 0.4, 0.3, 5, 60, 1.01)
    pp.create_storage(net, 7, 1.5, 10)
    net.shunt["vn_kv"], net.load["in_service"] = 100.0, net.load.index != 3
    network = ots.load(net)
    details, bus = network.details, network.bus
    own = bus.gs + 1j * bus.bs - by_bus(bus, ends_of(network), counted(network))
    for column, total in {"pd": bus.pd, "qd": bus.qd, "gs": own.real, "bs": own.imag}.items():
        sums = np.bincount(details.devices.bus, getattr(details.devices, column), bus.id.max() + 1)
        np.testing.assert_allclose(sums[bus.id], total, atol=1e-12)
    columns = ("bus", "kind", "pd", "qd", "gs", "bs")
    rows = zip(*(getattr(details.devices, column) for column in columns), strict=True)
    named = dict(zip(details.device_names, rows, strict=True))
    assert named["load 1"] == pytest.approx((7, LOAD, 36, 7.2, 0, 0))
    assert named["load 3"] == (30, LOAD, 0, 0, 0, 0)
    assert named["storage 1"] == (7, STORAGE, 1.5, 0, 0, 0)
    assert named["shunt 0"] == pytest.approx((20, SHUNT, 0, 0, 0.2 * 1.21, 6 * 1.21))
    assert named["xward 0 shunt"] == (7, SHUNT, 0, 0, 0.4, -0.3)
    windings = [network.branch_names[row[0] - 1] for row in details.banks.columns().values()]
    assert (details.bank_names, windings[2]) == (("trafo3w 0",), "trafo3w 0 lv")


def test_the_fillers_for_voltage_limits_are_no_limits():
    net = substation()
    pp.create_bus(net, 110, index=50)
    pp.create_bus(net, 110, index=51, max_vm_pu=0.85)
    pp.create_gen(net, 50, 1)
    pp.create_gen(net, 7, 1, min_vm_pu=0.97)
    assert (net.bus.min_vm_pu[50], net.bus.max_vm_pu[50], net.gen.min_vm_pu[9]) == (0, 2, 0)
    network = ots.load(net)
    assert network.bus.vmin[[2, 7, 8]].tolist() == [0.97, 0.9, 0.85]
    assert network.bus.vmax[[2, 7, 8]].tolist() == [1.1, 1.1, 0.85]
    assert any("no voltage limits" in note for note in network.notes)


@pytest.mark.parametrize(
    ("price", "mw", "cost", "noted"),
    [
        ((-40, 5, 0.5), 30, 10 * 30 - 40 * 30 + 0.5 * 30**2 + 5, "as they are written"),
        ((-40, 0, -0.5), 30, 10 * 30 - 40 * 30 + 0.5 * 30**2, "negated, as in runopp"),
        ([[0, 15, -60], [15, 50, -4]], 15, 10 * 15 - 60 * 15, "as they are written"),
        ([[0, 50, -60]], 50, 10 * 50 - 60 * 50, None),
    ],
)
def test_a_consumer_pays_for_what_it_draws(price, mw, cost, noted):
    net = overhead([(0, 1)])
    pp.create_load(net, 1, 5, controllable=True, min_p_mw=0, max_p_mw=50)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    if isinstance(price, list):
        pp.create_pwl_cost(net, 0, "load", price)
    else:
        pp.create_poly_cost(net, 0, "load", price[0], price[1], cp2_eur_per_mw2=price[2])
    result = ots.solve(ots.assemble(ots.load(net), "dc"))
    assert (-result.gen.pg[1], result.cost) == pytest.approx((mw, cost), rel=1e-5)
    notes = [note for note in result.notes if note.endswith("load 0")]
    assert [noted in note for note in notes] == [True] * bool(noted)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Characteristic", {}),
        ("SplineCharacteristic", {}),
        ("SplineCharacteristic", {"interpolator_kind": "Pchip"}),
        ("SplineCharacteristic", {"kind": "linear"}),
    ],
)
def test_json_with_the_tap_curves_of_pandapower_2(kind, options, tmp_path):
    net = substation()
    getattr(pp.control, kind)(net, np.array([-9, 0, 9]), [9, 16, 30], **options)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"])
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, 0
    pp.to_json(net, path := str(tmp_path / "net.json"))
    assert_same_state(runpp(net), ots.flow(ots.load(path)))
    (tmp_path / "net.json").write_text(pp.to_json(net).replace(kind, "OwnCurve"))
    with pytest.raises(ots.CaseError, match="trafo 4: its vk_percent_characteristic is missing"):
        ots.load(path)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("second", ["ext_grid", "gen"])
def test_each_infeed_holds_its_angle(second, model):
    net = overhead([(0, 1), (1, 2), (2, 3)])
    pp.create_loads(net, [1, 2], [50, 30], 8)
    net.ext_grid["va_degree"] = 2.0
    if second == "gen":
        pp.create_gen(net, 3, 0, 1.02, slack=True)
    else:
        pp.create_ext_grid(net, 3, 1.02, -1.5)
    result = ots.flow(ots.load(net), model=model)
    runpp(net) if model == "ac" else pp.rundcpp(net, numba=False)
    np.testing.assert_allclose(result.branch.pf, net.res_line.p_from_mw, atol=1e-5)
    assert result.gen.pg[1] == pytest.approx(net[f"res_{second}"].p_mw.iloc[-1])


def test_a_controllable_sgen_beside_a_gen_keeps_its_reactive_power():
    net = substation()
    net.sgen.loc[0, "bus"] = 20
    result = ots.flow(ots.load(net))
    assert result.gen.qg[1:3] == pytest.approx([runpp(net).res_gen.q_mvar[8], 1])


@pytest.mark.parametrize("other", [{}, {"max_p_mw": 80, "controllable": False}])
def test_the_slack_makes_up_for_a_unit_if_no_other_has_a_range(other):
    net = overhead([(0, 1), (1, 2)])
    net.ext_grid["max_p_mw"] = 300.0
    pp.create_loads(net, [1, 2], [100, 15])
    pp.create_gen(net, 1, 70)
    pp.create_gen(net, 2, 15, **other)
    security = ots.flow(ots.load(net), model="dc", outages="gen 0", workers=1).security
    net.gen.loc[0, "in_service"] = False
    pp.rundcpp(net, numba=False)
    (found,) = security.violations
    assert (found.branch, found.flow) == (1, pytest.approx(net.res_line.p_from_mw[0]))


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_limits_after_an_outage(column):
    net = overhead([(0, 1), (0, 1)], km=50)
    pp.create_load(net, 1, 45, 30)
    net.line[column], net.bus["min_vm_nminus1_pu"] = 60.0, 0.96
    security = ots.flow(ots.load(net), outages="line 0", workers=1).security
    net.line.loc[0, "in_service"] = False
    (found,) = security.violations
    assert found.flow / found.rating == pytest.approx(runpp(net).res_line.loading_percent[1] / 60)
    assert security.out_of_band == (1,) and 0.9 < net.res_bus.vm_pu[1] < 0.96


@pytest.mark.parametrize("loading", ["current", "power"])
def test_loadings_are_those_of_runpp(loading):
    net = substation()
    net.trafo[["vn_hv_kv", "vn_lv_kv", "df"]] = 115.0, 21.5, 0.9
    net.trafo3w["vn_lv_kv"] = 10.5
    pp.set_user_pf_options(net, trafo_loading=loading)
    for table in ("gen", "sgen", "storage"):  # so that the slack alone makes up the losses
        net[table]["controllable"] = False
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent_nminus1"] = 1.0
    result = ots.flow(ots.load(net), outages="line 14", workers=1)
    found = {}
    for one in result.security.violations:
        element = " ".join(result.names.branch[one.branch - 1].split()[:2])
        found[element] = max(found.get(element, 0), one.flow / one.rating)
    net.line.loc[14, "in_service"] = False
    runpp(net)
    for name in ("line 9", "line 2", "trafo 4", "trafo3w 0"):
        table, index = name.split()
        assert found[name] == pytest.approx(net[f"res_{table}"].loading_percent[int(index)])
