"""What the machines and converters of a RAW file do in a power flow."""

import numpy as np
import pypowsybl
import pytest

import otsengine as ots

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
LINES = ((1, 2, 0.12), (1, 2, 0.15), (2, 3, 0.08), (2, 4, 0.1), (4, 1, 0.3))
VSC = "'V',1,0\n1,1,2,300,1,0,0,0,0,0,1,90,-90,0,100\n3,2,1,40,1.01,0,0,0,0,0,1,150,-90,{},100\n"


def machine(bus, q=(-150, 150), vs=1.0, ireg=0, rmpct=100, pt=200, own=1):
    return f"{bus},'{own}',40,7,{q[1]},{q[0]},{vs},{ireg},100,0,1,0,0,1,1,{rmpct},{pt},0\n"


def grid(*machines, kinds=(3, 1, 2, 2), vsc="", by_current=0, emergency="1.1,0.9"):
    buses = "".join(
        f"{k},'B{k}',220,{kind},1,1,1,1,{1 - k},1.1,0.9,{emergency}\n"
        for k, kind in enumerate(kinds, 1)
    )
    lines = "".join(
        f"{i},{j},'{k}',0.01,{x},0.02,300,0,1\n" for k, (i, j, x) in enumerate(LINES, 1)
    )
    sections = [buses, "2,'1',1,1,1,220,70\n", "", machine(1, (-900, 900)) + "".join(machines)]
    sections += [lines, "", "", "", vsc, *[""] * 10]
    return f"0,100,33,0,{by_current},50\n\n\n" + "".join(f"{part}0\n" for part in sections) + "Q\n"


def in_powsybl(path, q_limits):
    network = pypowsybl.network.load(path)
    own = {"slackBusSelectionMode": "NAME", "slackBusesIds": "VL1"}
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=q_limits,
        provider_parameters=own | {"newtonRaphsonConvEpsPerEq": "1e-9"},
    )
    assert pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    return network.get_bus_breaker_view_buses().v_mag[["B1", "B2", "B3", "B4"]].to_numpy() / 220


@pytest.mark.parametrize(
    ("text", "q_limits"),
    [
        (grid(machine(3, (7, 7)), machine(4)), False),
        (grid(machine(3, vs=0.99, ireg=2), machine(4)), False),
        (grid(machine(3, (-20, 30), vs=0.99, ireg=2), machine(4)), True),
        (grid(machine(3, vs=0.99, ireg=2), machine(4, vs=0.99, ireg=2)), False),
        (grid(machine(4), kinds=(3, 1, 1, 2), vsc=VSC.format(0)), False),
    ],
    ids=["fixed", "remote", "remote at its limit", "two remote", "vsc"],
)
def test_voltages_are_powsybls(text, q_limits, tmp_path):
    (path := tmp_path / "grid.raw").write_text(text)
    result = ots.flow(ots.load(path), q_limits=q_limits)
    np.testing.assert_allclose(result.bus.vm, in_powsybl(path, q_limits), atol=1e-6)


@pytest.fixture
def flow(load_text):
    return lambda text, **options: ots.flow(load_text(text, "grid.raw"), workers=1, **options)


def test_a_machine_with_no_reactive_range_gives_its_limit(flow):
    assert flow(grid(machine(3, (12, 12)), machine(4))).gen.qg[1] == pytest.approx(12)


def test_plants_share_a_remote_bus_by_rmpct(flow):
    plant = [machine(3, (0, q), 0.99, 2, 75, own=q) for q in (100, 50)]
    result = flow(grid(*plant, machine(4, vs=0.99, ireg=2, rmpct=25)))
    assert result.bus.vm[1] == pytest.approx(0.99)
    assert result.gen.qg[1:] / result.gen.qg[1:].sum() == pytest.approx([0.5, 0.25, 0.25])


def test_a_vsc_holds_a_remote_bus(flow):
    result = flow(grid(machine(4), kinds=(3, 1, 1, 2), vsc=VSC.format(2)))
    assert result.bus.vm[1] == pytest.approx(1.01)


@pytest.mark.parametrize("ireg", [1, 3, 77])
def test_a_machine_holds_its_own_bus_if_it_cannot_hold_the_other(flow, ireg):
    result = flow(grid(machine(3, vs=1.02, ireg=ireg), machine(4)))
    assert result.bus.vm[[0, 2]] == pytest.approx([1, 1.02])


def test_swing_buses_hold_their_angles(flow):
    result = flow(grid(machine(3), machine(4), kinds=(3, 1, 2, 3)))
    assert result.bus.va[[0, 3]] == pytest.approx([0, -3])


@pytest.mark.parametrize(("pt", "sent"), [(200, 60), (9999, 40)])
def test_only_a_machine_with_a_limit_helps_the_swing_bus(flow, pt, sent):
    result = flow(grid(machine(3, pt=pt), machine(4)), model="dc", outages="gen 3")
    (found,) = (one for one in result.security.violations if one.branch == 3)
    assert found.flow == pytest.approx(sent)


def test_ratings_that_are_currents_and_emergency_voltages(flow, load_text):
    machines = machine(3, (0, 0), pt=9999), machine(4, pt=9999)
    text = grid(*machines, by_current=1, emergency="1.1,0.97")
    security = flow(text, outages="1").security
    after = ots.flow(load_text(text, "grid.raw").open([1]))
    ends = np.hypot([after.branch.pf, after.branch.pt], [after.branch.qf, after.branch.qt])
    (found,) = (one for one in security.violations if one.branch == 2)
    assert found.flow == pytest.approx(max(ends[:, 1] / after.bus.vm[:2]))
    assert security.out_of_band == (2, 3) and after.bus.vm.min() > 0.9
