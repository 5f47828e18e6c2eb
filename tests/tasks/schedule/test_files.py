"""Periods from a PyPSA network or a scenario file, and what the command makes of a schedule."""

import csv
import json
from pathlib import Path

import numpy as np
import pypsa
import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.output.stored import to_json
from tests.grids import cost_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CASE = "pglib_opf_case5_pjm"
DAY = "scenario,weight,load_scale,pmax_5\n<b>night,8,0.5,\n=noon,10,1,\ncalm,6,1,250\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day.csv").write_text(DAY)


def windy():
    """The weak one of two parallel lines holds the wind back, until it is opened."""
    n = pypsa.Network()
    n.set_snapshots(["calm", "gusts", "storm"])
    n.snapshot_weightings["objective"] = [2.0, 3.0, 5.0]
    n.add("Bus", ["coast", "town"], v_nom=110)
    n.add("Generator", "wind storage", bus="coast", p_nom=200, p_max_pu=[0.1, 0.6, 1.0])
    n.add("Generator", "gas", bus="town", p_nom=300, marginal_cost=50)
    n.add("Load", "homes", bus="town", p_set=[150, 160, 170])
    n.add("Line", ["weak", "strong"], bus0="coast", bus1="town", x=5, s_nom=[20, 140])
    return n


def test_snapshots_count_by_their_weights_as_in_pypsa(tmp_path):
    n = windy()
    n.export_to_netcdf(tmp_path / "windy.nc")
    found = ots.schedule(n, model="dc", max_changes=0)
    assert ots.schedule(tmp_path / "windy.nc", model="dc", max_changes=0).blocks == found.blocks
    assert found.periods.label == ("calm", "gusts", "storm")
    assert not [note for note in found.notes if "does not model" in note]
    after = ots.apply_plan(n, found.blocks[0])
    assert after.lines.active.tolist() == [False, True]
    after.remove("Line", "weak")  # as `optimize` would hold its ends at one angle
    for net, total in ((n, found.baseline), (after, found.objective)):
        net.optimize()
        assert net.objective == pytest.approx(total)


def test_a_note_says_that_storage_and_ramps_are_not_modelled():
    n, network = windy(), ots.load(CASE)
    n.add("StorageUnit", "battery", bus="town", p_nom=10)
    n.generators.loc["gas", "ramp_limit_up"] = 0.1
    assert "does not model storage and ramp limits" in " ".join(ots.schedule(n, model="dc").notes)
    ramps = network.replace(extras={"gen": np.tile(np.arange(11) == 8, (5, 1)) * 50.0})
    found = ots.schedule(ramps, {"bus": {"pd": [network.bus.pd]}}, model="dc")
    assert "does not model ramp limits" in " ".join(found.notes)


def test_a_scenario_file_gives_weights_and_available_power(folder):
    network = ots.load(CASE)
    calm = cost_of(network.replace(gen={"pmax": [*network.gen.pmax[:4], 250]}), "dc")
    found = ots.schedule(network, scenarios="day.csv", model="dc")
    assert found.periods.weight.tolist() == [8, 10, 6]
    assert found.periods.baseline[1:] == pytest.approx([cost_of(network, "dc"), calm])
    assert found.baseline == pytest.approx(found.periods.baseline @ [8, 10, 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,pmax_6\na,1", "line 1: pmax_6"),
        ("scenario,pmax_1-2\na,1", "of one unit"),
        ("scenario,pmax_1,PMAX 1\na,1,1", "appears twice"),
        ("scenario,pmax_1\na,-5", "scenario 'a'"),
        ("scenario,weight\na,1\nb,-1", "period 1: its weight"),
    ],
)
def test_a_bad_scenario_file_is_refused(folder, capfd, text, message):
    Path("day.csv").write_text(text)
    assert run(["schedule", CASE, "--scenarios", "day.csv"]) == 2
    assert message in capfd.readouterr().err


def test_the_summary_the_table_and_the_page_show_the_day(folder, capfd):
    line = f"schedule {CASE} --scenarios day.csv --model dc --max-changes 1 --max-actions 1"
    assert run(f"{line} --json -o day.json --report day.html".split()) == 0
    printed, found = json.loads(capfd.readouterr().out), ots.read_result("day.json")
    assert printed == json.loads(to_json(found)) and printed["schema"] == 1
    assert {"first", "last", "actions"} <= set(printed["blocks"][0]) and found.saving > 0
    assert run(f"{line} -o table.csv".split()) == 0
    summary, page = capfd.readouterr().out, Path("day.html").read_text(encoding="utf-8")
    rows = list(csv.DictReader(Path("table.csv").read_text(encoding="utf-8-sig").splitlines()))
    savings = found.periods.baseline - found.periods.objective
    assert [float(row["saving"]) for row in rows] == pytest.approx(savings)
    for text in (summary, page):
        assert all(f"{saving:,.2f}" in text for saving in savings)
        assert all(one.name in text for block in found.blocks for one in block.actions)
    assert "<b>" not in page and "&lt;b&gt;night" in page and rows[1]["label"] != "=noon"


def test_its_tables_go_to_pandas_and_its_summary_to_a_notebook(folder):
    found = ots.schedule(CASE, scenarios="day.csv", model="dc", max_actions=1)
    periods, block = found.periods.to_pandas(), found.blocks[-1]
    assert (periods.weight["calm"], periods.less_safe["calm"]) == (6, found.periods.less_safe[2])
    assert found.blocks.to_pandas().objective.sum() == pytest.approx(found.objective)
    assert found.steps.to_pandas().changes[0] == 0
    assert block.actions.to_pandas().row[block.actions[0].name] == block.actions[0].row
    assert block.actions[0].name in found._repr_html_() and "<b>night" not in found._repr_html_()


def test_a_day_with_no_solution_still_has_its_files(folder, capfd):
    Path("day.csv").write_text("scenario,load_scale\nnight,0.5\ntoo much,9\n")
    assert (
        run(f"schedule {CASE} --scenarios day.csv --model dc -o t.csv --report r.html".split()) == 1
    )
    assert "too much" in capfd.readouterr().err and "too much" in Path("r.html").read_text("utf-8")
