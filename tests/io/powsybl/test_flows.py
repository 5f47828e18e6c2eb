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
