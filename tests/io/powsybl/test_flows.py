"""Our power flow against PowSyBl's."""

import pytest

import otsengine as ots
from tests.io.powsybl.grids import FEATURES, Grid, differences, pp, solve

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def worst_difference(net, result, closely=True):
    assert result.solved and solve(net, closely)
    return max(differences(net, result).values())


@pytest.mark.parametrize("seed, feature", list(enumerate(FEATURES)))
def test_each_kind_of_equipment(seed, feature):
    net = Grid(seed, [feature]).net()
    assert worst_difference(net, ots.flow(ots.load(net))) < 0.03


@pytest.mark.parametrize(
    "example",
    ["ieee118", "ieee300", "micro_grid_be_network", "four_substations_node_breaker_network"],
)
def test_powsybls_own_examples_at_its_defaults(example):
    net = getattr(pp.network, f"create_{example}")()
    assert worst_difference(net, ots.flow(ots.load(net)), closely=False) < 0.5


@pytest.mark.parametrize("short", [0.6, -0.9])
def test_a_small_mismatch_stays_at_the_slack_bus(short):
    net = Grid().net()
    network = ots.load(net).replace(rules="matpower")  # as another tool's file, it shares all
    output = dict(zip(network.gen_names, ots.flow(network, rules="powsybl").gen.pg, strict=True))
    net.update_generators(id=["big", "small"], target_p=[output["big"] - short, output["small"]])
    result = ots.flow(network := ots.load(net))
    left = pp.loadflow.run_ac(net)[0].slack_bus_results[0].active_power_mismatch
    unmade = network.bus.pd.sum() + result.losses - result.gen.pg.sum()
    assert abs(left) > 0.05 and unmade == pytest.approx(left, abs=0.02)
    assert max(differences(net, result).values()) < 0.03
    assert result.meaning == "power-flow" and "left at the slack bus" in result.notes[-1]


@pytest.mark.parametrize("target", [406, 412])
def test_the_highest_target_holds_across_a_line_with_no_impedance(target):
    grid = Grid(0, ["no_impedance"])
    grid.generator("beside", "C", targetV=target)
    net = grid.net()
    net.update_loads(id="load C", q0=0)  # PowSyBl may leave it to the unit beside it alone
    result = ots.flow(ots.load(net))
    assert worst_difference(net, result) < 0.03
    assert [note for note in result.notes if "conflict" in note]


@pytest.mark.parametrize(
    "change, words",
    [
        ({"target_p": [0, 0]}, "cannot make up the mismatch"),
        ({"max_p": [251, 91]}, "cannot make up the mismatch"),
        ({"voltage_regulator_on": [False, False]}, "no unit holds a voltage"),
    ],
)
def test_a_note_says_where_powsybl_has_no_solution(change, words):
    net = Grid().net()
    assert words not in " ".join(ots.flow(ots.load(net)).notes)
    net.update_generators(id=["big", "small"], **change)
    assert words in " ".join(ots.flow(ots.load(net)).notes) and not solve(net)


def test_a_chain_of_regulated_buses_is_noted():
    grid = Grid()
    grid.generator("first", "E", holds="F")
    grid.generator("second", "F", holds="C")
    assert [note for note in ots.load(grid.net()).notes if note.endswith("hold another: first")]


def test_a_compensator_at_its_limit_passes_the_check_of_outages():
    network = ots.load(Grid(1, ["compensator_at_limit"]).net())
    result, row = ots.flow(network, outages="all"), network.gen_names.index("weak")
    vm = result.bus.vm[network.gen.bus[row] - 1]
    assert abs(result.gen.qg[row]) == pytest.approx(0.0006 * (225 * vm) ** 2)
    assert not (result.security.unsolved or result.security.beyond_q_limits)


def test_a_solved_state_balances_until_it_is_edited():
    net = Grid(2, ["open_ends", "windings", "shunts", "boundaries", "dc_lines"]).net()
    assert solve(net)
    assert not [note for note in ots.load(net).notes if "solved state" in note]
    net.update_loads(id="load F", p0=300)
    assert [note for note in ots.load(net).notes if "solved state" in note]
