"""What release fd098df stored, which every later release must open. Never redo the files.

They derive from MATPOWER's case9 and the PGLib cases that they name, whose headers give their
authors and licence.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import otsengine as ots
from tests.stored_formats.test_version_1 import holds

FOLDER = Path(__file__).parent / "fd098df"
SMALL = ots.load("pglib_opf_case5_pjm")


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def as_json(result, folder):
    ots.write_result(result, folder / "result.json")
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("name", ["secure_plan", "flow"])
def test_results_open_whole(name, tmp_path):
    path = FOLDER / f"{name}.json"
    assert holds(as_json(ots.read_result(path), tmp_path), json.loads(path.read_text()))


def test_the_pickled_secure_plan_has_its_split_and_computes_what_had_not_been_read(tmp_path):
    result, written = stored("secure_plan"), ots.read_result(FOLDER / "secure_plan.json")
    assert [action.kind for action in result.plan.actions] == ["split"]
    assert result.plan.actions == written.plan.actions
    assert (result.security, result.security_before) == (written.security, written.security_before)
    assert result.bus.lmp_loss == pytest.approx(written.bus.lmp_loss)
    assert result.condition.value == pytest.approx(written.condition.value, rel=1e-4)
    assert as_json(result, tmp_path)["objective"] == written.objective
    ots.write_report(ots.load("pglib_opf_case14_ieee__api"), result, tmp_path / "plan.html")


def test_the_written_plan_flows_as_its_result_says():
    result = ots.read_result(FOLDER / "secure_plan.json")
    found = ots.flow(ots.load(FOLDER / "secure_plan.m"))
    assert found.branch.pf == pytest.approx(result.branch.pf, abs=1e-3)


def test_the_network_keeps_its_names_and_iron_losses():
    network = stored("network")
    assert network.branch_names == ("North", "East", "South")
    assert network.iron_losses.tolist() == [[0, 0, 0.25]] * 2
    assert ots.flow(network).solved


def test_secure_problems_keep_their_objectives():
    assert ots.solve(stored("secure_problem")).objective == pytest.approx(
        ots.solve(ots.assemble(SMALL, "dc", outages="all")).objective
    )
    # Outages that cut something off were left out of these.
    assert ots.solve(stored("islanding_problem")).objective == pytest.approx(434072.14, rel=1e-6)
    assert ots.solve(ots.read_problem(FOLDER / "islanding.npz")).security.islanding == (1, 4, 7)


def test_a_secure_result_and_a_power_flow_are_whole(tmp_path):
    result = stored("secure_result")
    assert ots.solve(result.problem).objective == pytest.approx(result.objective)
    assert np.isfinite(result.bus.lmp_congestion).all()
    assert holds(as_json(stored("flow"), tmp_path), json.loads((FOLDER / "flow.json").read_text()))


@pytest.mark.parametrize("name", ["comparison", "sweep"])
def test_a_study_can_be_written(name, tmp_path):
    study = stored(name)
    study.write(tmp_path / "rows.json")
    assert len(json.loads((tmp_path / "rows.json").read_text())["rows"]) == len(study.rows) > 0


def test_the_explanation_and_the_resolver_still_work():
    fresh = ots.condition(ots.assemble(SMALL, "soc"))
    assert stored("explanation").condition.value == pytest.approx(fresh.condition.value, rel=1e-4)
    assert stored("resolver").solve().objective == pytest.approx(17479.90, rel=1e-6)
