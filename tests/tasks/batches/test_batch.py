import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import otsengine as ots
from otsengine.cli import run

NETWORK = ots.load("case9")


def scaled(*factors):
    return {f"x{factor}": {"bus": {"pd": factor * NETWORK.bus.pd}} for factor in factors}


def in_thread(folder, scenarios, network=NETWORK, **options):
    with ThreadPoolExecutor(1) as executor:
        return ots.batch(network, scenarios, folder, executor=executor, **options)


def written(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("results/[!.]*")}


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def command(tmp_path, count, *flags):
    lines = [f"s{k},{1 + k / 1e5}" for k in range(count)]
    (tmp_path / "s.csv").write_text("\n".join(["scenario,load_scale", *lines]))
    files = ["--scenarios", str(tmp_path / "s.csv"), "-o", str(tmp_path / "out")]
    return ["batch", "case9", "-f", "dc", *files, *flags]


def test_local_workers_give_the_answers_of_solve(tmp_path):
    unpriced = {"=../Con": {"gencost": None}}
    rows = ots.batch(NETWORK, scaled(1.1, 9) | unpriced, tmp_path, formulation="dc")
    assert [row["status"] for row in rows] == ["optimal", "infeasible", "error"]
    assert "no generator costs" in rows[2]["error"]
    expected = ots.solve(ots.assemble(NETWORK.replace(**scaled(1.1)["x1.1"]), "dc"))
    assert ots.read_result(tmp_path / rows[0]["file"]).bus.lmp == pytest.approx(expected.bus.lmp)
    assert float(summary(tmp_path)[0]["objective"]) == pytest.approx(expected.objective)
    assert summary(tmp_path)[2]["scenario"] == "'=../Con"


def test_switch_runs_in_a_batch(tmp_path):
    network, options = ots.load("pglib_opf_case5_pjm"), {"model": "dc", "max_open": 1}
    (row,) = in_thread(tmp_path, {"base": {}}, network, command="switch", **options)
    assert row["objective"] == pytest.approx(ots.switch(network, **options).objective)
    assert row["objective"] < row["baseline"]
    assert summary(tmp_path)[0]["opened"] == str(*row["opened"])


def test_any_name_makes_a_safe_file(tmp_path):
    names = ["../../up", "CON", "con", "東京", "a" * 999]
    rows = in_thread(tmp_path, {name: {} for name in names}, formulation="dc")
    assert {(tmp_path / row["file"]).parent for row in rows} == {tmp_path / "results"}
    assert {row["status"] for row in rows} == {"optimal"}


def test_a_rerun_does_only_what_is_missing_or_damaged(tmp_path):
    first = in_thread(tmp_path, scaled(1, 1.1), formulation="dc")
    (tmp_path / first[1]["file"]).write_text('{"status": "opt')
    before = written(tmp_path)
    second = in_thread(tmp_path, scaled(1, 1.1, 1.2), formulation="dc")
    assert second[0] == first[0]
    assert second[1]["objective"] == first[1]["objective"]
    assert len(written(tmp_path).items() - before.items()) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"scenarios": {"x1": {"bus": {"pd": 50}}}},
        {"network": NETWORK.replace(gencost=NETWORK.gencost * [1, 1, 1, 1, 2, 1, 1])},
        {"formulation": "soc"},
    ],
)
def test_changed_work_is_never_taken_for_done(tmp_path, change):
    given = {"scenarios": scaled(1), "formulation": "dc"}
    (before,), (after,) = in_thread(tmp_path, **given), in_thread(tmp_path, **given | change)
    assert after["objective"] != pytest.approx(before["objective"])
    assert [row["file"] for row in summary(tmp_path)] == [after["file"]]


def test_stop_leaves_the_rest_pending(tmp_path):
    stop = threading.Event()
    stop.set()
    assert in_thread(tmp_path, scaled(1), stop=stop)[0]["status"] == "pending"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"secure": True}, "takes no option 'secure'"),
        ({"formulation": "dc", "solver": "newton"}, "newton cannot take"),
        ({"time_limit": 0}, "time limit"),
        ({"command": "switch", "model": "soc"}, "ac or dc"),
        ({"command": "switch", "max_open": -1}, "limit on openings"),
        ({"command": "sweep"}, "solve or switch"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, options, cause):
    with pytest.raises(ots.UsageError, match=cause):
        in_thread(tmp_path, scaled(1), **options)
    assert not list(tmp_path.iterdir())


def test_a_foreign_or_later_folder_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ots.UsageError, match="holds other files"):
        in_thread(tmp_path, scaled(1))
    (tmp_path / "batch.json").write_text('{"version": 2}')
    with pytest.raises(ots.CaseError, match="later otsengine"):
        in_thread(tmp_path, scaled(1))
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_ctrl_c_keeps_what_has_finished(tmp_path):
    arguments = [sys.executable, "-m", "otsengine", *command(tmp_path, 1500, "--workers", "1")]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.poll() is None and len(written(tmp_path / "out")) < 2:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    statuses = [row["status"] for row in summary(tmp_path / "out")]
    assert statuses.count("optimal") == len(written(tmp_path / "out"))
    assert "pending" in statuses


def test_a_dask_cluster_finishes_though_a_worker_is_killed(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=private, **local
    ) as cluster:

        def kill_one():
            while not (written(tmp_path / "out") or finished.wait(0.01)):
                pass
            os.kill(cluster.workers[0].pid, signal.SIGKILL)

        finished = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            killing = pool.submit(kill_one)
            status = run(command(tmp_path, 40, "--scheduler", cluster.scheduler_address, "--json"))
            finished.set()
            killing.result()
    assert status == 0
    costs = [row["objective"] for row in json.loads(capsys.readouterr().out)["scenarios"]]
    assert costs[0] == pytest.approx(ots.solve(ots.assemble(NETWORK, "dc")).objective)
    assert costs == sorted(set(costs))
    assert len(costs) == 40


def test_scenarios_take_outages_and_every_kind_of_action(tmp_path):
    network = ots.load("pglib_opf_case14_ieee__api")
    scenarios, secure = {"as filed": {}}, {"outages": "all", "overload_price": 500}
    (row,) = in_thread(tmp_path / "solve", scenarios, network, formulation="dc", **secure)
    expected = ots.solve(ots.assemble(network, "dc", **secure))
    assert (row["objective"], row["overload"]) == (expected.objective, expected.security.overload)
    options = {"actions": "open,split", "max_actions": 1, "max_trials": 60, **secure}
    (row,) = in_thread(tmp_path / "switch", scenarios, network, command="switch", **options)
    assert row["objective"] == pytest.approx(ots.switch(network, **options).objective)
    assert len(ots.read_result(tmp_path / "switch" / row["file"]).plan.actions) == 1
