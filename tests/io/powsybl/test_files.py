import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import otsengine as ots
from tests.io.powsybl.grids import Grid, differences, pp, solve

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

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
UCTE = """##C 2007.05.01
##N
##ZFR
FNORD_11 Nord         0 3 410.00 20.0000 5.00000 -200.00 0.00000 0.00000 -900.00 500.000 -500.00
FSUD__11 Sud          0 2 405.00 150.000 40.0000 -50.000 0.00000 0.00000 -300.00 50.0000 -30.000
FSUD__21 Vallée       0 0        80.0000 20.0000 0.00000 0.00000
##ZXX
XFR_BE11              0 0        15.0000 3.00000 0.00000 0.00000
##L
FNORD_11 FSUD__11 1 0 2.0000 25.000 150.0000   1500
FNORD_11 FSUD__11 2 8 2.0000 25.000 150.0000   1500
FNORD_11 XFR_BE11 1 0 1.0000 10.000 50.00000   1000
##T
FSUD__21 FSUD__11 1 0 220.0 400.0 600.0 0.2000 12.000 -5.00000 1.0000   1600
"""


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def saved(net, form):
    archive = zipfile.ZipFile(net.save_to_binary_buffer(form))
    return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16"])
def test_names_limits_and_boundary_lines(load_text, encoding):
    network = load_text(GRID.replace("UTF-8", encoding).encode(encoding), "two.xiidm")
    assert (network.branch_names, network.gen_names) == (("BANK", "ABROAD"), ("G",))
    assert network.branch.x == pytest.approx([0.1, 0.01])
    assert network.bus.pd.tolist() == [0, 50, 30]
    rates = network.branch.rate_a[0], network.branch.rate_c[0]
    assert rates == pytest.approx(np.sqrt(3) * np.array([100, 120]))
    assert (network.gen.qmin[0], network.gen.vg[0]) == (-np.inf, 1.02)


@pytest.mark.parametrize("form", ["XIIDM", "JIIDM", "BIIDM"])
def test_each_form_of_iidm_packed_or_not(load_text, assert_same, form):
    net = pp.network.load_from_string("grid.xiidm", Grid(0, ["taps"]).net().save_to_string())
    (data,), name = saved(net, form).values(), f"grid.{form.lower()}"
    assert_same(load_text(data, name), ots.load(net))
    assert_same(load_text(gzip.compress(data), f"{name}.gz"), ots.load(net))
    assert load_text(zipped({name: data, "README": "read me"}), "packed.zip").name == "grid"


@pytest.mark.parametrize("nested", [False, True])
def test_cgmes(load_text, nested):
    original = pp.network.create_four_substations_node_breaker_network()
    files = saved(original, "CGMES")
    net = pp.network.load_from_binary_buffer(io.BytesIO(zipped(files)))
    if nested:
        files = {name.replace(".xml", ".zip"): zipped({name: data}) for name, data in files.items()}
    result = ots.flow(load_text(zipped(files), "model.zip"))
    assert result.case == "model" and solve(net)
    assert max(differences(net, result).values()) < 0.03


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_ucte(load_text, encoding):
    result = ots.flow(load_text(UCTE.encode(encoding), "grid.uct"))
    net = pp.network.load_from_string("grid.uct", UCTE)
    assert solve(net)
    found = differences(net, result)
    assert len(found) == 4 and max(found.values()) < 0.01


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("cut.xml", GRID[:900], r"cut\.xml: pypowsybl \S+ cannot read this as XIIDM"),
        ("later.xiidm", GRID.replace("1_12", "1_99"), "cannot read this as XIIDM"),
        ("letter.uct", "Dear all,", "cannot read this as UCTE"),
        (
            "bare.xiidm",
            GRID.replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT")
            .replace("iidm/1_12", "iidm/equipment/1_12")
            .replace('p0="50"', ""),
            "no operating point.*no p0 for TOWN",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(load_text, name, text, cause):
    with pytest.raises(ots.CaseError, match=cause):
        load_text(text, name)


def test_reading_prints_nothing(tmp_path):
    (path := tmp_path / "two.xiidm").write_text(GRID)
    code = "import sys, otsengine; otsengine.load(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""
