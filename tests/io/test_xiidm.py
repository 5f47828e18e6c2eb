import numpy as np
import pytest

import otsengine as ots

GRID = """<?xml version="1.0" encoding="UTF-8"?>
<n:network xmlns:n="http://www.powsybl.org/schema/iidm/1_12" id="two" sourceFormat="test"
    caseDate="2024-01-01T00:00:00Z" forecastDistance="0"
    minimumValidationLevel="STEADY_STATE_HYPOTHESIS">
  <n:substation id="S">
    <n:voltageLevel id="HIGH" nominalV="400" topologyKind="BUS_BREAKER">
      <n:busBreakerTopology><n:bus id="H"/></n:busBreakerTopology>
      <n:generator id="G" energySource="OTHER" minP="0" maxP="300" voltageRegulatorOn="true"
          targetP="80" targetV="408" bus="H" connectableBus="H">
        <n:minMaxReactiveLimits minQ="-1.7976931348623157E308" maxQ="200"/>
      </n:generator>
      <n:danglingLine id="ABROAD" p0="30" q0="5" r="1.6" x="16" g="0" b="0"
          bus="H" connectableBus="H"/>
    </n:voltageLevel>
    <n:voltageLevel id="LOW" nominalV="100" topologyKind="BUS_BREAKER">
      <n:busBreakerTopology><n:bus id="L"/></n:busBreakerTopology>
      <n:load id="TOWN" loadType="UNDEFINED" p0="50" q0="10" bus="L" connectableBus="L"/>
    </n:voltageLevel>
    <n:twoWindingsTransformer id="BANK" r="0.5" x="10" g="0" b="0" ratedU1="400" ratedU2="100"
        voltageLevelId1="HIGH" bus1="H" connectableBus1="H"
        voltageLevelId2="LOW" bus2="L" connectableBus2="L" selectedOperationalLimitsGroupId2="A">
      <n:operationalLimitsGroup2 id="A">
        <n:currentLimits permanentLimit="1000">
          <n:temporaryLimit name="long" acceptableDuration="1200" value="1200"/>
          <n:temporaryLimit name="short" acceptableDuration="60" value="1500"/>
        </n:currentLimits>
      </n:operationalLimitsGroup2>
    </n:twoWindingsTransformer>
  </n:substation>
</n:network>
"""
BACKWARDS = "SIDE_1_INVERTER_SIDE_2_RECTIFIER"
EXAMPLES = ["ieee57", "ieee300", "four_substations_node_breaker_network"]


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16"])
def test_names_limits_and_boundary_lines(load_text, encoding):
    network = load_text(GRID.replace("UTF-8", encoding).encode(encoding), "two.xiidm")
    assert (network.branch_names, network.gen_names) == (("BANK", "ABROAD"), ("G",))
    assert network.branch.x == pytest.approx([0.1, 0.01])
    assert network.bus.pd.tolist() == [0, 50, 30]
    rates = network.branch.rate_a[0], network.branch.rate_c[0]
    assert rates == pytest.approx(np.sqrt(3) * np.array([100, 120]))
    assert (network.gen.qmin[0], network.gen.vg[0]) == (-np.inf, 1.02)


def test_a_cut_file_is_refused(load_text):
    with pytest.raises(ots.CaseError, match=r"two\.xml: PowSyBl cannot read"):
        load_text(GRID[:900], "two.xml")


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_power_flow_is_powsybls(tmp_path, example):
    powsybl = pytest.importorskip("pypowsybl")
    grid = getattr(powsybl.network, f"create_{example}")()
    lines = grid.get_hvdc_lines().index[:1]
    grid.update_hvdc_lines(id=lines, converters_mode=[BACKWARDS] * len(lines))
    closely = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"}
    options = powsybl.loadflow.Parameters(use_reactive_limits=False, provider_parameters=closely)
    powsybl.loadflow.run_ac(grid, options)
    units = grid.get_generators()
    grid.update_generators(id=units.index, target_p=-units.p)
    grid.save(tmp_path / "solved.xiidm", "XIIDM")

    network = ots.load(tmp_path / "solved.xiidm")
    assert [note for note in network.notes if "solved state" in note] == []
    result, theirs = ots.flow(network), grid.get_branches()
    rows = [network.branch_names.index(name) for name in theirs.index]
    np.testing.assert_allclose(result.bus.vm, network.bus.vm, atol=1e-4)
    np.testing.assert_allclose(result.branch.pf[rows], theirs.p1, atol=0.01)
