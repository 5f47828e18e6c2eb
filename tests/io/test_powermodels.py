import json

import numpy as np
import powerio
import pytest

import otsengine as ots
from otsengine.network.network import grid_of

DC_LINE = "mpc.dcline = [1 2 1 15 13.85 0 0 1 1 10 40 -5 9 -7 8 1 0.01];"


@pytest.fixture
def source(text, tmp_path):
    (path := tmp_path / "three.m").write_text(text.replace("Inf", "99") + DC_LINE)
    return path


@pytest.fixture
def data(source):
    return json.loads(powerio.emit(powerio.parse(source), "powermodels-json").text)


@pytest.fixture
def load_json(load_text):
    return lambda data: load_text(json.dumps(data), "three.json")


def test_it_gives_the_same_grid(load_json, data, source):
    for branch in data["branch"].values():
        del branch["transformer"]
    network = load_json(data)
    found, expected = grid_of(network), grid_of(ots.load(source))
    for part in ("bus", "branch", "unit", "links"):
        np.testing.assert_allclose(getattr(found, part), getattr(expected, part))
    np.testing.assert_allclose(found.costs[:3], expected.costs[:3])
    assert network.notes == ()


def test_infinite_limits_and_mixed_units(load_json, data):
    data["gen"]["1"] |= {"qmax": np.inf, "qmin": -np.inf, "mbase": np.nan}
    data["gen"]["2"] |= {"model": 1, "cost": [0, 0, 0.8, 900]}
    network = load_json(data)
    assert (network.gen.qmax[0], network.gen.qmin[0]) == (np.inf, -np.inf)
    assert network.gencost[1, 3:].tolist() == [2, 0, 0, 80, 900]
    mixed = load_json(data | {"per_unit": False})
    assert (mixed.bus.pd[1], mixed.branch.shift[1]) == pytest.approx((0.9, np.radians(2)))


def test_a_null_limit_is_none_and_blank_data_is_noted(load_json, data):
    data["gen"]["2"] |= {"qmax": None, "qmin": None, "qg": None}
    data["dcline"]["1"]["qmaxf"] = None
    data["branch"]["2"]["tap"] = np.nan
    network = load_json(data)
    assert (network.gen.qmin[1], network.gen.qmax[1]) == (-np.inf, np.inf)
    assert (network.dcline.qmaxf[0], network.branch.tap[1]) == (np.inf, 1)
    (note,) = network.notes
    assert note.endswith(": qmax of gen 2, qmin of gen 2, tap of branch 2, qmaxf of dcline 1")


def test_limits_on_current_count_where_they_are_lower(load_json, data):
    for index, current in (("1", 9), ("2", 0.25), ("3", 0.5)):
        data["branch"][index]["c_rating_a"] = current
    network = load_json(data)
    assert network.branch.rate_a.tolist() == [120, 25, 50]
    assert network.branch.rate_c.tolist() == [140, 25, 0]
    (note,) = network.notes
    assert note.endswith("limits on current are taken as MVA at 1 p.u.: branch row 2, 3")


def test_a_dc_line_holds_the_voltage_at_a_load_bus(load_json, data):
    data["dcline"]["1"]["vt"], data["gen"]["1"]["vg"] = 0.99, 1.02
    result = ots.flow(load_json(data))
    assert result.bus.vm[1] == pytest.approx(0.99)
    assert any(note.endswith("holds the bus's vm: gen row 1") for note in result.notes)


def test_indices_with_gaps_name_their_rows(load_json, data):
    branches = data["branch"].values()
    data["branch"] = {str(k): b | {"index": k} for k, b in zip((10, 2, 7), branches, strict=True)}
    network = load_json(data)
    assert network.branch_names == ("index 2", "index 7", "index 10")
    assert network.open(["index 10"]).branch.status.tolist() == [1, 1, 0]
    assert "row 3 is 'index 10'" in network.notes[0]


def test_switches_follow_the_branches(load_json, load_text, data, text):
    data["switch"] = {
        str(k): {"f_bus": 2, "t_bus": 7, "state": state, "thermal_rating": 2}
        for k, state in ((1, 1), (2, 0))
    }
    data["storage"] = {"1": {}, "2": {}}
    network = load_json(data)
    assert network.notes == ("not modelled: storage (2 in the file)",)
    in_matpower = load_text(text + "mpc.switch = [2 7 0 0 1 200 1; 2 7 0 0 0 200 1];")
    for branch in (network.branch, in_matpower.branch):
        assert np.array([branch.x, branch.rate_a, branch.status])[:, 3:].tolist() == [
            [0, 0],
            [200, 200],
            [1, 0],
        ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"br_x"', '"x"', "branch 1: br_x is missing or NaN"),
        ('"pd": 0.9', '"pd": NaN', "load 1: pd is missing or NaN"),
        ('"pd": 0.9', '"pd": "0.9"', "load 1: pd is no number"),
        ('"load_bus": 2', '"load_bus": 5', "a load is at the unknown bus 5"),
        ('"2": {', '"1": {', "the key '1' appears twice"),
        ('"baseMVA"', '"base"', "neither pandapower's nor PowerModels'"),
        ('"baseMVA"', '"multinetwork": true, "baseMVA"', "several networks"),
        ("{", "[", "line 1: this is not valid JSON"),
        ("{", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(load_text, data, old, new, cause):
    with pytest.raises(ots.CaseError, match=f"bad.json: .*{cause}"):
        load_text(json.dumps(data).replace(old, new, 1), "bad.json")
