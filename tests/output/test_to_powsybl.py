import numpy as np
import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.network.actions import BusSplit
from otsengine.output.switchgear import positions_for
from tests.io.powsybl.grids import Grid, differences, pp, solve

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def changed_switches(before, after):
    was, now = before.get_switches().open, after.get_switches().open
    return set(was.index[was != now[was.index]])


def assert_flows_alike(after, result, tolerance=0.01):
    assert solve(after)
    assert max(differences(after, result).values()) < tolerance


@pytest.mark.parametrize("noded", ["", "ABCDEFG"])
@pytest.mark.parametrize("opened", ["BD", "BE", "tie", "bank-w2", "holding", "half"])
def test_an_opened_branch_is_opened_at_both_ends(noded, opened):
    net = Grid(1, ["tie_line", "windings", "boundaries", "open_ends"], noded).net()
    saved, result = net.save_to_string(), ots.flow(ots.load(net), open=[opened])
    after = ots.apply_plan(net, result)
    assert net.save_to_string() == saved
    assert set(after.get_switches().kind[list(changed_switches(net, after))]) <= {"BREAKER"}
    assert after.get_generators().target_p.equals(net.get_generators().target_p)
    assert not [note for note in ots.load(after).notes if "solved state" in note]
    assert_flows_alike(after, result)


@pytest.mark.parametrize("opened", [["abroad"], ["fixed"], ["DG"], ["BE", "CF"]])
def test_what_is_cut_off_is_lost_and_its_switches_stay(opened):
    net = Grid(1, ["boundaries"], "ABCDEFG").net()
    result = ots.flow(ots.load(net), open=opened)
    assert "cut off is left out" in result.notes[0]
    after = ots.apply_plan(net, result)
    assert len(changed_switches(net, after)) <= 2 * len(opened)
    assert_flows_alike(after, result)


@pytest.mark.parametrize("noded", ["", "ABCDEFG"])
@pytest.mark.parametrize("closed", ["idle", "spare"])
def test_an_open_branch_closes_under_its_own_name(noded, closed):
    net = Grid(2, ["open_ends"], noded).net()
    result = ots.flow(ots.load(net).apply([{"kind": "close", "row": closed}]))
    assert abs(result.branch.pf[result.names.branch.index(closed)]) > 1
    assert_flows_alike(ots.apply_plan(net, result), result)


def test_a_coupler_opens_alone():
    net = Grid(3).net()
    result = ots.flow(ots.load(net), open=["B coupler"])
    after = ots.apply_plan(net, result)
    assert changed_switches(net, after) == {"B coupler"}
    assert_flows_alike(after, result)


def congested(noded):
    grid = Grid(4, noded=noded)
    limit = '<operationalLimitsGroup1 id="L"><apparentPowerLimits permanentLimit="20"/>'
    for name, level in (("tight", "C"), ("second", "A"), ("third", "D"), ("fourth", "C")):
        inside = f"{limit}</operationalLimitsGroup1>" * (name == "tight")
        chosen = {"selectedOperationalLimitsGroupId1": "L"} if inside else {}
        grid.line(name, "B", level, inside=inside, busbars=(1, None), **chosen)
    return grid.net()


def split_of(net):
    options = {"objective": "overload", "actions": "split", "max_actions": 1, "max_trials": 40}
    bus = "B bar 1" if len(net.get_switches()) else "B"
    result = ots.switch(ots.load(net), splittable=[bus], workers=1, **options)
    assert [type(action) for action in result.plan.actions] == [BusSplit]
    return result


def test_a_split_is_made_with_the_disconnectors_and_the_coupler():
    net = congested("B")
    after = ots.apply_plan(net, result := split_of(net))
    assert (after.get_buses().voltage_level_id == "VB").sum() == 2
    assert_flows_alike(after, result)


def test_a_split_with_no_switches_is_refused():
    net = congested("")
    with pytest.raises(ots.UsageError, match="level VB has no switches that can split bus B "):
        ots.apply_plan(net, split_of(net))


def test_a_dispatch_is_written_as_set_points():
    net = Grid(5, ["remote", "battery", "dc_lines", "boundaries", "compensators"]).net()
    net.update_static_var_compensators(id="holder", regulating=False)
    net.per_unit = True
    result = ots.solve(ots.assemble(ots.load(net), "ac"))
    after = ots.apply_plan(net, result)
    assert net.per_unit and after.per_unit
    after.per_unit = False
    written = after.get_generators().target_p
    assert written.to_numpy() == pytest.approx(
        result.gen.pg[[result.names.gen.index(name) for name in written.index]]
    )
    assert after.get_hvdc_lines().target_p.to_numpy() == pytest.approx(result.dcline.pf)


def test_a_dispatch_flows_as_it_was_solved():
    net = Grid(5, ["remote", "battery"]).net()
    result = ots.solve(ots.assemble(ots.load(net), "ac"))
    assert_flows_alike(ots.apply_plan(net, result), result)


def test_switches_are_chosen_by_effort_and_keep_the_others_joined():
    # A ring of four nodes, with a feeder at each, and a spare switch across it.
    ends, closed = np.array([[0, 1, 2, 3, 1], [1, 2, 3, 0, 3]]), np.arange(5) < 4
    effort, feeders = np.ones(5), np.arange(4)
    found = positions_for(ends, closed, effort, feeders, np.array([0, 1, 2, 1]))
    assert found.tolist() == [False, False, False, False, True]
    effort[4] = np.inf
    assert positions_for(ends, closed, effort, feeders, np.array([0, 1, 2, 1])) is None


@pytest.mark.parametrize("command", [["flow"], ["solve"], ["switch", "--max-trials", "2"]])
def test_the_commands_write_xiidm(tmp_path, command):
    (case := tmp_path / "grid.xiidm").write_text(Grid().text())
    assert run([*command, str(case), "--open", "BD", "-o", str(tmp_path / "plan.xiidm")]) == 0
    line = pp.network.load(tmp_path / "plan.xiidm").get_lines().loc["BD"]
    assert not (line.connected1 or line.connected2)


def test_only_powsybls_cases_are_written_as_xiidm(tmp_path, capsys):
    assert run(["flow", "case9", "-o", str(tmp_path / "plan.xiidm")]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "not XIIDM, CGMES or UCTE" in printed.err
