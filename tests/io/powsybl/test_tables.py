"""The rows, names, limits and notes of a PowSyBl network."""

import numpy as np
import pytest

import otsengine as ots
from otsengine.network.details import AMPERES, MVA, MW
from tests.io.powsybl.grids import Grid, pp, tag

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def test_rows_and_bus_numbers_are_those_of_earlier_releases():
    network = ots.load(Grid(0, ["open_ends", "windings", "boundaries", "battery"], "B").net())
    buses = "A,B bar 0,VB/19,VB/25,VB/28,VB/31,C,D,E,F,G,bank,open bank,abroad,cut,holding,fixed"
    branches = (
        "BE,CF,DG,spare,hanging,AB,BC,CD,DA,BD,EF,half,other half,idle,bank-w1,open bank-w1,"
        "bank-w2,open bank-w2,bank-w3,open bank-w3,B6,B8,B9,B10,abroad,cut,holding,fixed"
    )
    assert network.bus_names == (*buses.split(","), "B bar 1")
    assert network.branch_names == (*branches.split(","), "B coupler")
    assert network.gen_names == ("big", "stopped", "small", "holding", "fixed", "store")


def test_a_merged_network_has_each_subnetworks_branches_together():
    net = pp.network.create_micro_grid_be_network()
    other = pp.network.create_micro_grid_nl_network()
    parts = [set(net.get_2_windings_transformers().index), set(net.get_lines().index)]
    parts += [set(other.get_2_windings_transformers().index)]
    net.merge([other])
    names = ots.load(net).branch_names
    assert [set(names[:3]), set(names[3:5]), set(names[5:8])] == parts


def test_retained_switches_are_breakers_open_or_closed():
    net = pp.network.create_four_substations_node_breaker_network()
    net.open_switch("S1VL2_COUPLER")
    network, switches = ots.load(net), net.get_switches()
    rows = network.details.breakers.branch - 1
    closed = {network.branch_names[row]: network.branch.status[row] > 0 for row in rows}
    assert closed.items() >= (~switches.open[switches.retained]).to_dict().items()
    assert not closed["S1VL2_COUPLER"]


def limits(kind, permanent, *temporary):
    steps = (
        tag("temporaryLimit", name=k, acceptableDuration=600 - k, value=value)
        for k, value in enumerate(temporary)
    )
    return tag(f"{kind}Limits", "".join(steps), permanentLimit=permanent)


def test_selected_limits_keep_their_unit_and_their_end():
    grid = Grid(0, noded="")
    inside = tag("operationalLimitsGroup1", limits("current", 1000, 1200, 1.7e308), id="on")
    inside += tag("operationalLimitsGroup1", limits("current", 1), id="off")
    both = limits("activePower", 700, 750) + limits("apparentPower", 900)
    inside += tag("operationalLimitsGroup2", both, id="on")
    chosen = {f"selectedOperationalLimitsGroupId{side}": "on" for side in "12"}
    grid.line("rated", "A", "C", inside=inside, **chosen)
    for name, level, amperes in (("ours", "A", 500), ("theirs", "B", 60)):
        inside = tag("operationalLimitsGroup", limits("current", amperes), id="on")
        grid.boundary(name, level, inside, pairingKey="X", selectedOperationalLimitsGroupId="on")
    grid.lines += [tag("tieLine", id="tie", danglingLineId1="ours", danglingLineId2="theirs")]
    network = ots.load(grid.net())
    assert np.transpose(list(network.details.limits.columns().values())).tolist() == [
        [10, 0, AMPERES, 1000, 1200],
        [10, 1, MVA, 900, 900],
        [10, 1, MW, 700, 750],
        [11, 0, AMPERES, 500, 500],
        [11, 1, AMPERES, 60, 60],
    ]
    assert network.branch.rate_a[9:] == pytest.approx(np.sqrt(3) * np.array([400, 24]))
    assert network.branch.rate_c[9:] == pytest.approx([750, np.sqrt(3) * 24])


@pytest.mark.parametrize(
    "feature, words, named",
    [
        ("implausible", "range is under", "narrow"),
        ("implausible", "target is not from", "high"),
        ("implausible", "at 0 MW", "not started"),
        ("implausible", "cut off from them", "blind"),
        ("implausible", "outside their limits", "over, under"),
        ("implausible", "Pmax is above", "huge"),
        ("conflicts", "conflict", "rival b, rival d, rival e"),
        ("standby", "standby", "watcher"),
        ("bypassed", "lose their shunts", "reactor, loop"),
    ],
)
def test_notes_name_the_elements(feature, words, named):
    (note,) = (note for note in ots.load(Grid(0, [feature]).net()).notes if words in note)
    assert note.endswith(f": {named}")


def test_ac_emulation_is_noted():
    net = Grid(0, ["dc_lines"]).net()
    net.create_extensions("hvdcAngleDroopActivePowerControl", id="vsc", droop=9, p0=0, enabled=True)
    network = ots.load(net)
    assert network.details.dcline_names == ("vsc", "lcc")
    assert [note for note in network.notes if "AC emulation" in note and note.endswith(": vsc")]


def test_what_is_outside_the_main_component_is_off():
    net = Grid(0, noded="").net()
    net.update_generators(id="small", min_p=20)
    net.update_branches(id="DG", connected1=False, connected2=False)
    result = ots.solve(ots.assemble(ots.load(net), "ac"))
    assert result.solved and result.gen.pg[1] == 0
    assert [note for note in result.notes if note.endswith("leaves out: small")]


def test_a_fictitious_injection_is_load():
    grid = Grid(0, noded="")
    text = grid.text().replace('<bus id="A">', '<bus id="A" fictitiousP0="20" fictitiousQ0="10">')
    bus = ots.load(pp.network.load_from_string("grid.xiidm", text)).bus
    assert (bus.pd[0], bus.qd[0]) == (20, 10)


def test_the_users_network_stays_as_it_is(assert_same):
    net = Grid(0, ["taps", "boundaries"]).net()
    expected, saved = ots.load(net), net.save_to_string()
    net.per_unit = True
    assert_same(ots.load(net), expected)
    assert net.per_unit and net.save_to_string() == saved
