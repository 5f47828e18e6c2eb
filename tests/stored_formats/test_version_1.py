"""Files in version 1 of each format, which every later release must open. Never redo them.

They derive from the PGLib cases that they name, whose headers give their authors and licence.
"""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import otsengine as ots
from otsengine.output.stored import to_json

V1 = Path(__file__).parent / "v1"
NETWORK = ots.load("pglib_opf_case5_pjm")


def holds(found, stored):
    """Later releases may add keys, but lose none."""
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@pytest.mark.parametrize("pattern", ["*.json", "batch/results/*.json"])
def test_results_open_whole(pattern):
    paths = list(V1.glob(pattern))
    assert paths
    for path in paths:
        assert holds(json.loads(to_json(ots.read_result(path))), json.loads(path.read_text()))


def test_the_problem_opens_and_takes_the_stored_plan():
    problem, plan = ots.read_problem(V1 / "problem.npz"), ots.read_result(V1 / "switch.json")
    assert (problem.formulation, problem.options.max_open) == ("ac-ots", 1)
    assert np.array_equal(problem.network.gencost, NETWORK.gencost)
    fixed = problem.with_bounds("z", lower=plan.branch.closed, upper=plan.branch.closed).relaxed()
    assert ots.solve(fixed).objective == pytest.approx(plan.objective)


def test_the_written_case_opens_with_its_solution():
    network, result = ots.load(V1 / "solved.m"), ots.read_result(V1 / "solve.json")
    assert network.gen.pg == pytest.approx(result.gen.pg)
    assert network.bus.va == pytest.approx(result.bus.va)
    assert ots.solve(ots.assemble(network)).objective == pytest.approx(result.objective)


def test_the_batch_folder_can_be_run_again(tmp_path):
    folder = shutil.copytree(V1 / "batch", tmp_path / "batch")
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        stored = list(csv.DictReader(file))
    with ThreadPoolExecutor(1) as pool:
        rows = ots.batch(NETWORK, V1 / "scenarios.csv", folder, formulation="dc", executor=pool)
    for old, new in zip(stored, rows, strict=True):
        assert old.keys() <= new.keys()
        assert (old["scenario"], old["status"]) == (new["scenario"], new["status"])
        assert float(old["objective"] or 0) == pytest.approx(new["objective"] or 0)
        assert (folder / old["file"]).read_bytes() == (V1 / "batch" / old["file"]).read_bytes()


def test_a_batch_of_plans_keeps_the_file_names_by_which_it_resumes(tmp_path):
    network, options = ots.load("pglib_opf_case5_pjm"), {"model": "dc", "max_open": 1}
    with ThreadPoolExecutor(1) as pool:
        (row,) = ots.batch(network, {"a": {}}, tmp_path, command="switch", executor=pool, **options)
    assert row["file"] == "results/a-ba4c16f6f2d09448080b.json"  # as fd098df named it


def test_a_stored_option_can_be_applied():
    found = ots.read_result(V1 / "remedies.json")
    option, network = found.remedies[-1].options[0], ots.load("pglib_opf_case30_ieee")
    assert option.cured and len(network.apply(option.actions).bus) == 31


def test_a_schedule_opens_whole():
    found = ots.read_result(V1 / "schedule.json")
    assert holds(json.loads(to_json(found)), json.loads((V1 / "schedule.json").read_text()))
    network, last = ots.load("pglib_opf_case30_ieee"), found.blocks[-1]
    dispatch = ots.solve(ots.assemble(network.apply(last.actions), "dc"))
    assert dispatch.objective == pytest.approx(found.periods.objective[last.last])
