"""How lists name transformers, DC lines, loads, shunts and storage, and what each tool makes of
the same outage."""

import numpy as np
import pandapower as pp
import pypowsybl as pw
import pypsa
import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.io.list_notes import gathered_notes
from otsengine.io.outages import read_branches, read_outages
from otsengine.network.contingencies import Contingencies
from otsengine.network.set_points import file_point
from otsengine.security.assessors import AcAssessor
from otsengine.security.outcome import check_outages
from otsengine.support.budget import Budget
from tests.io.powsybl.grids import KV, Grid
from tests.io.test_pandapower import runpp, with_dc_line
from tests.io.test_pypsa import HOURS, region

pytestmark = pytest.mark.filterwarnings("ignore")
WINDING = "1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"
RAW = f"""0,100.0,33,0,0,50.0


1,'A',400,3,1,1,1,1.0,0.0
2,'B',400,1,1,1,1,1.0,0.0
3,'C',225,1,2,1,1,1.0,0.0
4,'D',20,1,2,1,1,1.0,0.0
0
2,'1',1,1,1,80,20,0,0,0,0,1,1,0
3,'1',1,2,1,60,25,0,0,0,0,1,1,0
3,'X',1,2,1,35,-5,0,0,0,0,1,1,0
0
4,'1',1,0,-50
3,'2',1,1,20
0
1,'1',150,0,900,-900,1.03,0,100,0,1,0,0,1,1,100,900,0,1,1.0
0
1,2,'1',0.003,0.03,0.1,0,0,0,0,0,0,0,1,1,0,1,1.0
0
2,3,0,'1',1,1,1,0,0,2,'T',1,1,1.0,0,1.0,0,1.0,0,1.0,' '
0.001,0.06,100
{WINDING}
1,0
2,3,4,'1',1,1,1,0,0,2,'W',1,1,1.0,0,1.0,0,1.0,0,1.0,' '
0.001,0.04,100,0.002,0.06,100,0.002,0.08,100,1,0
{WINDING}
{WINDING}
{WINDING}
0
0
0
'SOUTH',1,0.0,1,1.0
1,1,2,400,1,0,0,0,200,500,1,100,-100,0,100
3,2,2,30,1,0,0,0,200,500,1,100,-100,0,100
0
0
0
0
0
0
0
0
3,0,0,1,1.1,0.9,0,100,' ',15,1,15
0
0
Q
"""


@pytest.fixture(scope="module")
def network(load_text):
    return load_text(RAW, "bank.raw")


def con(folder, text):
    (folder / "study.con").write_text(text if "SINGLE" in text else f"CONTINGENCY A\n{text}\nEND\n")
    return str(folder / "study.con")


def voltages_after(network, outage):
    """By bus row, with angles from the first bus's, once the independent check has passed them."""
    result = ots.flow(network, outages=outage)
    study = Contingencies(network, read_outages(network, outage), at_set_points=True)
    assessor, voltages = AcAssessor(study), np.zeros(len(network.bus), complex)
    point = assessor.solve(file_point(network), shared=False)
    assert (result.security.outages, result.security.unsolved) == (1, ())
    assert check_outages(result, assessor, assessor.assess(point, Budget())) is None
    voltages[study.grid.service.bus] = assessor.states(point, np.array([0]))[0][0]
    return voltages * np.exp(-1j * np.angle(voltages[0]))


def phasors(vm, va):
    vm, va = np.asarray(vm, float), np.asarray(va, float)
    return np.nan_to_num(vm * np.exp(1j * (va - va[0])))


@pytest.mark.parametrize(
    "outage",
    [
        "trafo3w 0",
        "dcline 0",
        "load 1",
        "shunt 0",
        "storage 1",
        "sgen 1",
        "motor 0",
        "trafo 4+load 0",
    ],
)
def test_pandapower_agrees(outage):
    net = with_dc_line(12)
    net.ext_grid["max_p_mw"] = np.nan  # so that it takes the whole change, as in runpp
    pp.create_storage(net, 7, -8, 20, q_mvar=2)
    ours = voltages_after(ots.load(net), outage)
    for table, index in map(str.split, outage.split("+")):
        net[table].loc[int(index), "in_service"] = False
    theirs = runpp(net).res_bus.loc[net.bus.index]
    assert ours[: len(theirs)] == pytest.approx(
        phasors(theirs.vm_pu, np.radians(theirs.va_degree)), abs=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "name"),
    [("Load", "Yard"), ("ShuntImpedance", "Bank"), ("StorageUnit", "Battery"), ("Link", "Tie")],
)
def test_pypsa_agrees(kind, name):
    n = region()
    n.remove("Generator", ["Wind", "Hydro", "Pump"])  # so that the slack is the only unit
    n.links["p_set"] = 20.0
    n.add("StorageUnit", "Battery", bus="Hub", p_nom=30, p_set=25)
    n.add("Link", "Tie", bus0="Hub", bus1="7", p_nom=50, p_set=40, efficiency=0.97)
    n.loads.loc["Yard", "bus"] = n.shunt_impedances.loc["Bank", "bus"] = "7"
    n.storage_units["bus"] = "Town"
    ours = voltages_after(ots.load(n), name)
    n.remove(kind, name)
    with pypsa.option_context("general.allow_network_requests", False):
        n.pf(HOURS[0], x_tol=1e-9)
    theirs = (n.buses_t[part].loc[HOURS[0], n.buses.index] for part in ("v_mag_pu", "v_ang"))
    assert ours[:5] == pytest.approx(phasors(*theirs)[:5], abs=1e-6)


@pytest.mark.parametrize(
    ("event", "name", "theirs"),
    [
        ("OPEN BRANCH FROM BUS 2 TO BUS 3 TO BUS 4 CKT 1", "2-3-4-1", "T-2-3-4-1"),
        ("REMOVE LOAD X FROM BUS 3", "load 3:X", "B3-LX"),
        ("REMOVE SHUNT 2 FROM BUS 3", "shunt 3:2", "B3-SH2"),
        ("REMOVE SWSHUNT FROM BUS 3", "switched shunt 3:1", "B3-SwSH1"),
        ("BLOCK VSCDC 'SOUTH'", "vsc SOUTH", "VscDcTransmissionLine-SOUTH"),
    ],
)
def test_powsybl_agrees_on_a_raw_file(network, tmp_path, event, name, theirs):
    assert read_outages(network, con(tmp_path, event)) == read_outages(network, name)
    (tmp_path / "bank.raw").write_text(RAW)
    net = pw.network.load(tmp_path / "bank.raw")
    (found,) = (one for one in net.get_identifiables().index if one.strip() == theirs)
    net.remove_elements(found)
    exactly = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    pw.loadflow.run_ac(
        net, pw.loadflow.Parameters(provider_parameters=exactly, distributed_slack=False)
    )
    buses = net.get_bus_breaker_view_buses().loc[["B1", "B2", "B3", "B4"]]
    expected = phasors(buses.v_mag / [400, 400, 225, 20], np.radians(buses.v_angle))
    assert voltages_after(network, name)[:4] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["bank", "open bank", "vsc", "lcc", "load A", "linear", "store"])
def test_powsybl_agrees_on_its_own_network(name):
    grid = Grid(3, ["windings", "dc_lines", "shunts", "battery", "standby"], noded="")
    grid.load("load A", "A")
    text = grid.text().replace('<bus id="A">', '<bus id="A" fictitiousP0="20" fictitiousQ0="10">')
    net = pw.network.load_from_string("grid.xiidm", text)
    network = ots.load(net)
    ours = dict(zip(network.bus_names, voltages_after(network, name), strict=True))
    analysis = pw.security.create_analysis()
    analysis.add_single_element_contingency(name)
    analysis.add_monitored_elements(voltage_level_ids=list(net.get_voltage_levels().index))
    exactly = {"newtonRaphsonConvEpsPerEq": "1e-8", "slackBusPMaxMismatch": "1e-3"}
    buses = analysis.run_ac(net, pw.loadflow.Parameters(provider_parameters=exactly)).bus_results
    buses = buses.loc[name].reset_index().set_index("bus_id").loc[levels := list("ABCDEF")]
    expected = phasors(buses.v_mag / [KV[level] for level in levels], np.radians(buses.v_angle))
    assert [ours[bus] for bus in levels] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("SET BUS 3 LOAD TO 0 MW", ("load 2+load 3",)),
        ("DECREASE BUS 2 LOAD BY 100 PERCENT\nOPEN LINE 2 3 1", ("2+load 1",)),
        ("DISCONNECT SHUNT AT BUS 4", ("shunt 1",)),
        ("SINGLE LOAD IN AREA 2\nSINGLE SHUNT IN BUS 4", ("load 2", "load 3", "shunt 1")),
    ],
)
def test_other_events(network, tmp_path, text, labels):
    assert read_outages(network, con(tmp_path, text)) == labels


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("REMOVE LOAD Y FROM BUS 3", "line 2: bank has no load Y at bus 3"),
        ("REMOVE SWSHUNT FROM BUS 4", "no switched shunt at bus 4"),
        ("BLOCK TWOTERMDC SOUTH", "no DC line SOUTH"),
    ],
)
def test_an_event_on_what_the_case_lacks_is_refused(network, tmp_path, text, cause):
    with pytest.raises(ots.UsageError, match=cause):
        read_outages(network, con(tmp_path, text))


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        ("trafo3w all, dcline all", ("3+4+5", "dcline 1")),
        ("2-3-4-1 + LOAD 3:x", ("3+4+5+load 3",)),
        ("load all,shunt 2-3", ("load 1", "load 2", "load 3", "shunt 2", "shunt 3")),
        (["DC line 1", ("load 2:1", 2), "trafo3w 1"], ("dcline 1", "2+load 1", "3+4+5")),
    ],
)
def test_spellings(network, given, labels):
    assert read_outages(network, given) == labels == read_outages(network, list(labels))


def test_a_banks_name_stands_for_its_windings_in_other_lists(network):
    assert read_branches(network, "2-3-4-1") == read_branches(network, ["2-3-4-1"]) == (3, 4, 5)
    assert network.open("2-3-4-1").branch.status.tolist() == [1, 1, 0, 0, 0]


def test_a_number_is_a_bus_unless_the_file_lists_its_loads(network, tmp_path):
    (tmp_path / "list.txt").write_text("loads\n5\n7\nbranches\n2\n")
    nine = ots.load("case9")
    assert read_outages(nine, tmp_path / "list.txt") == ("load 5", "load 7", 2)
    assert read_outages(nine, "load 1-8") == ("load 5", "load 7")
    with gathered_notes() as notes:
        assert read_outages(network, "load 2") == ("load 2",)
    assert "load 2 is load 3:1" in notes[0]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("load 4", "no load in service at bus 4"),
        ("shunt all", "no shunt in service"),
        ("storage 1", "no storage 1: case9 has 0"),
        ("dcline 1", "no dcline row 1: case9 has none"),
        ("trafo3w all", "no three-winding transformer"),
        ("load 5:A", "is named 'load 5:A'"),
    ],
)
def test_what_is_not_there_is_refused(given, cause):
    with pytest.raises(ots.UsageError, match=cause):
        read_outages(ots.load("case9"), given)


def test_a_written_case_keeps_them_and_output_shows_their_names(network, tmp_path, capsys):
    ots.write_case(network.replace(branch={"rate_c": 120}), path := tmp_path / "bank.m")
    assert run(["flow", str(path), "--outages", "2-3-4-1,vsc SOUTH,shunt 3:2"]) == 0
    printed = capsys.readouterr().out
    assert "vsc SOUTH" in printed and "2-3-4-1 " in printed and "w1 +" not in printed
