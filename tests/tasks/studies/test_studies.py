import csv
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import otsengine as ots
from otsengine.cli import run

CASE = "pglib_opf_case5_pjm"


def test_a_sweep_over_big_m(executor, tmp_path):
    seen = []
    study = ots.sweep(
        CASE, "dc-ots", big_m=["auto", 0.01, 1e5], seeds=2, executor=executor, progress=seen.append
    )
    auto, small, large = study.rows
    assert [row.valid for row in study.rows] == [True, False, True]
    assert small.objective > auto.objective == pytest.approx(large.objective)
    assert large.condition > 100 * auto.condition
    assert large.root_bound - 1e-6 <= auto.root_bound <= auto.objective
    assert auto.seconds_min <= auto.seconds <= auto.seconds_max
    assert (auto.runs, auto.finished) == (2, 2)
    assert seen[-1].phase.endswith("6 of 6 solves")
    assert study.listings()[0].rows[1][1] == "0.01 *"
    study.write(tmp_path / "sweep.svg")
    assert "not proven valid" in (tmp_path / "sweep.svg").read_text()


def test_a_sweep_over_the_cap_on_any_executor():
    with ThreadPoolExecutor(1) as threads:
        study = ots.sweep(CASE, 5, max_open=[0, 1, None], seeds=1, executor=threads)
    closed, one, free = study.rows
    assert (study.over, closed.opened, len(one.opened)) == ("max_open", (), 1)
    assert closed.objective > one.objective >= free.objective - 1e-6


def test_a_comparison_checks_each_topology_in_ac(executor, tmp_path):
    study = ots.compare(CASE, [1, 2, 4, 5, 6], time_limit=2, executor=executor)
    dc, ac, cone, dc_ots, ac_ots = study.rows
    assert dc.gap_to_exact == pytest.approx(dc.objective / ac.objective - 1)
    assert dc_ots.gap_to_exact == pytest.approx(dc_ots.objective / ac_ots.objective - 1)
    assert dc.ac_cost == cone.ac_cost == pytest.approx(ac.objective)
    switched = ots.solve(ots.assemble(ots.load(CASE).open(dc_ots.opened), "ac"))
    assert dc_ots.ac_cost == pytest.approx(switched.objective)
    assert vars(dc_ots.market_before) == pytest.approx(vars(dc.market))
    study.write(tmp_path / "compare.png")
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_a_dc_answer_may_be_ac_infeasible(executor):
    network = ots.load(CASE)
    starved = network.replace(gen={"qmin": 0, "qmax": 0})
    (row,) = ots.compare(starved, "dc", executor=executor).rows
    assert (row.status, row.ac_cost, row.true_cost) == ("optimal", None, "AC-infeasible")


def test_a_failed_cell_loses_no_other_and_names_stay_text(executor, tmp_path):
    broken = ots.load(CASE).replace(gencost=None, name="=1+1")
    study = ots.compare([broken, CASE], [1], executor=executor)
    assert [row.status for row in study.rows] == ["failed", "optimal"]
    assert "cost" in study.rows[0].error
    study.write(tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open() as file:
        failed, solved = csv.DictReader(file)
    assert (failed["case"], solved["market_congested"]) == ("'=1+1", "1")


def test_a_stopped_study_marks_what_it_skipped(executor, tmp_path):
    stop = threading.Event()
    stop.set()
    study = ots.sweep(CASE, big_m=[1, 10], executor=executor, stop=stop)
    assert [row[2] for row in study.listings()[0].rows] == ["skipped", "skipped"]
    study.write(tmp_path / "empty.svg")
    assert CASE in (tmp_path / "empty.svg").read_text()


def test_the_command_prints_and_writes_the_same_json(capsys, tmp_path):
    path = tmp_path / "sweep.json"
    assert run([*f"sweep {CASE} -f 5 --max-open 0,any --seeds 1 --json -o".split(), str(path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads(path.read_text())
    assert (printed["schema"], [row["max_open"] for row in printed["rows"]]) == (1, [0, None])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep case9", "say what to sweep"),
        ("sweep case9 --big-m 1,2 --max-open 1,2", "either"),
        ("sweep case9 --big-m 1,x", "positive number"),
        ("sweep case9 --max-open 1,1.5", "whole number"),
        ("sweep case9 --big-m 1 -f ac", "switches nothing"),
        ("sweep case9 --big-m 1 --seeds 0", "seeds"),
        ("compare case9 -f 1,12", "unknown formulation"),
        ("compare case9 --time-limit 0", "time limit"),
        ("compare case9 --workers 0", "workers"),
        ("compare case9 -o rows.txt", "must end in"),
        ("compare case9 -o missing/rows.csv", "cannot write"),
        ("condition case9 --plot matrix.csv", "must end in"),
    ],
)
def test_bad_usage_is_one_line(command, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
