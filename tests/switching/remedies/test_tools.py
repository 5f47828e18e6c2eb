"""An option is handed to the tool that the grid came from, whose own power flow confirms it."""

import numpy as np
import pandapower
import pypsa
import pytest

import otsengine as ots
from tests.io.powsybl.grids import solve
from tests.output.test_to_powsybl import congested

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
LINES = [(0, 1, 2, 200), (0, 1, 5, 70), (0, 2, 10, 200), (2, 1, 5, 200)]  # ends, ohms and MVA


def only_option(net):
    (one,) = ots.remedy(ots.load(net), outages=[1], options=1).remedies
    assert one.cured
    return one.options[0]


def test_pandapower():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 110)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_load(net, 1, 100, 10)
    for near, far, x, mva in LINES:
        pandapower.create_line_from_parameters(net, near, far, 1, 0.1, x, 0, mva / 110 / 3**0.5)
    assert "no permanent limit" in ots.remedy(ots.load(net), outages=[1]).notes[0]
    net.line["max_loading_percent"] = 100.0
    after = ots.apply_plan(net, option := only_option(net))
    assert after.line.in_service.tolist() == [True, False, True, True] and net.line.in_service.all()
    after.line.loc[0, "in_service"] = False
    pandapower.runpp(after)
    assert after.res_line.loading_percent.max() / 100 == pytest.approx(option.loading, abs=1e-4)
    with pytest.raises(ots.UsageError, match="not of"):
        net.line.index += 5
        ots.apply_plan(net, option)


def test_pypsa():
    n = pypsa.Network()
    n.add("Bus", ["0", "1", "2"], v_nom=110)
    n.add("Generator", "unit", bus="0", p_nom=300, p_set=100, control="Slack")
    n.add("Load", "town", bus="1", p_set=100, q_set=10)
    for k, (near, far, x, mva) in enumerate(LINES):
        n.add("Line", f"line {k}", bus0=str(near), bus1=str(far), r=0.1, x=x, s_nom=mva)
    after = ots.apply_plan(n, option := only_option(n))
    after.lines.loc["line 0", "active"] = False
    after.pf()
    loading = np.hypot(after.lines_t.p0, after.lines_t.q0).iloc[0] / after.lines.s_nom
    assert loading.max() == pytest.approx(option.loading, abs=1e-4)


@pytest.mark.parametrize("actions", ["open", "split"])
def test_powsybl(actions):
    net = congested("B")
    terms = {"monitor": "tight", "actions": actions, "max_actions": 1, "target": 0.3}
    splittable = ["B bar 1"] if actions == "split" else None
    found = ots.remedy(ots.load(net), outages="fourth", splittable=splittable, **terms)
    option = found.remedies[0].options[-1]
    after = ots.apply_plan(net, option)
    assert after.get_generators().target_p.equals(net.get_generators().target_p)
    after.update_branches(id="fourth", connected1=False, connected2=False)
    assert solve(after)
    flow = after.get_branches().fillna(0).loc["tight"]
    allowed = 1.02 * 20 * found.already_over[0].loading  # MVA, at the end that has the limit
    assert 0.3 * np.hypot(flow.p1, flow.q1) / allowed == pytest.approx(option.loading, abs=1e-3)
