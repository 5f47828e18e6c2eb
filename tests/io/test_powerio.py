import json

import numpy as np
import powerio
import pytest

from otsengine.errors import CaseError
from otsengine.network.network import grid_of

WINDING = "0, 0, 80, 90, 100, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0, 0"
CONVERTER = "2, 90, 18, 0, 0.5, 230, 0.1, 1, 1, 1, 0.00625, 0, 0, 0, 1, 0"
RAW = f"""0, 100.0, 33, 0, 1, 60.0
Three buses
with one of everything
1, 'NORTH', 230, 3, 1, 1, 1, 1.0, 0, 1.1, 0.9, 1.1, 0.9
2, 'SOUTH', 230, 1, 1, 1, 1, 1.0, 0, 1.1, 0.9, 1.1, 0.9
3, 'TOWN', 20, 1, 1, 1, 1, 1.0, 0, 1.1, 0.9, 1.1, 0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
2, '1', 1, 1, 1, 40, 10, 0, 0, 0, 0, 1, 1
2, '2', 0, 1, 1, 500, 10, 0, 0, 0, 0, 1, 1
3, '1', 1, 1, 1, 10, 2, 3, 0, 1, 0, 1, 1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
3, '1', 1, 0, 5
3, '2', 0, 0, 70
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1, '1', 50, 0, 90, -90, 1.0, 0, 100, 0, 1, 0, 0, 1, 1, 100, 200, 0, 1, 1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1, 2, '1', 0.01, 0.1, 0.04, 100, 110, 120, 0.002, 0.01, 0, 0, 1, 1, 0, 1, 1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
1, 2, 3, '1', 1, 1, 1, 0, 0, 2, 'STAR', 2, 1, 1
0, 0.3, 100, 0, 0.5, 100, 0, 0.4, 100, 1.0, 0
1.05, {WINDING}
1.0, {WINDING}
1.0, {WINDING}
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
'LINK', 1, 5, 20, 100, 0, 0, 0, I, 0, 20, 1
1, {CONVERTER}
2, {CONVERTER}
0 / END OF TWO-TERMINAL DC DATA, BEGIN VOLTAGE SOURCE CONVERTER DATA
0 / END OF VOLTAGE SOURCE CONVERTER DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS CONTROL DEVICE DATA
'F', 2, 0, 1, 0, 0, 1, 100, 0, 0.9, 1.1, 1, 0, 0.05, 100, 1, 0, 0, 0
0 / END OF FACTS CONTROL DEVICE DATA, BEGIN SWITCHED SHUNT DATA
0 / END OF SWITCHED SHUNT DATA
Q
"""


@pytest.fixture(scope="module")
def network(load_text):
    return load_text(RAW.replace("\n", "\r\n").encode("utf-16"), "three.RAW")


def test_loads_and_shunts_count_only_in_service(network):
    assert network.bus_names == ("NORTH", "SOUTH", "TOWN", "STAR")
    assert network.bus.pd.tolist() == [0, 40, 14, 0]
    np.testing.assert_allclose(network.bus.bs, [1, 0, 5, 0])
    np.testing.assert_allclose(network.bus.gs, [0.2, 0, 0, 0])
    assert network.branch.b[0] == 0.04


def test_a_three_winding_transformer_becomes_a_star(network):
    branch = network.branch
    assert branch.to_bus[1:].tolist() == [4, 4, 4]
    np.testing.assert_allclose(branch.x[1:], [0.1, 0.2, 0.3])
    assert branch.tap[1:].tolist() == [1.05, 1, 1]
    assert branch.status[1:].tolist() == [1, 0, 1]


def test_a_dc_line_keeps_its_loss(network):
    # 20 MW at 100 kV is 0.2 kA, which loses 0.2 MW in 5 ohms.
    assert network.dcline.loss1 * network.dcline.pmax == pytest.approx([0.2], rel=0.03)


def test_every_assumption_is_noted(network):
    for word in ("FACTS", "ZIP", "end conductances", "three-winding", "DC lines", "1 $/MWh"):
        assert any(word in note for note in network.notes), word
    assert grid_of(network).costs.linear[0] == 100


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (RAW.replace(", 33, 0, 1, 60.0", " / revision 29", 1), "old.raw", "no PSS/E revision"),
        (RAW.partition("3, '1', 1, 1, 1, 10")[0], "cut.raw", "cut short"),
        ("{", "cut.json", "powerio: "),
    ],
    ids=["old", "cut", "json"],
)
def test_bad_files(load_text, content, name, cause):
    with pytest.raises(CaseError, match=f"{name}: .*{cause}"):
        load_text(content, name)


def test_powermodels_json_gives_the_same_grid(load_text, text, tmp_path):
    (source := tmp_path / "three.m").write_text(text.replace("Inf", "99"))
    data = json.loads(powerio.emit(powerio.parse(source), "powermodels-json").text)
    data["branch"]["2"]["c_rating_a"] = 1.5
    converted = load_text(json.dumps(data), "three.json")
    found, expected = grid_of(converted), grid_of(load_text(source.read_text()))
    for part in ("bus", "branch", "unit"):
        np.testing.assert_allclose(getattr(found, part), getattr(expected, part))
    np.testing.assert_allclose(found.costs[:3], expected.costs[:3])
    assert converted.notes == ("not modelled: current limits of branch row 2",)
