import csv
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import otsengine as ots
from otsengine.support.workers import IN_FLIGHT, LOST

distributed = pytest.importorskip("distributed")

CLUSTER = """
import sys, distributed
cluster = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    dashboard_address=None, local_directory=".",
    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
)
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


@pytest.fixture
def cluster(tmp_path):
    with subprocess.Popen([sys.executable, "-c", CLUSTER], cwd=tmp_path, **PIPES) as process:
        yield process, process.stdout.readline().strip()
        process.kill()


def test_the_command_keeps_its_results_and_says_what_was_lost(cluster, tmp_path):
    (process, address), count, folder = cluster, 2 * IN_FLIGHT, tmp_path / "out"
    (tmp_path / "s.csv").write_text("\n".join(["scenario", *(f"s{k}" for k in range(count))]))
    command = [sys.executable, "-m", "otsengine", "batch", "case9", "-f", "dc", "-o", folder]
    command += ["--scenarios", tmp_path / "s.csv", "--scheduler", address]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(subprocess.run, command, capture_output=True, text=True, timeout=300)
        while not (running.done() or any(folder.glob("results/[!.]*"))):
            time.sleep(0.01)
        process.kill()
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        outcomes = {(row["status"], row["error"]) for row in csv.DictReader(file)}
    assert outcomes == {("optimal", ""), ("error", LOST)}
    assert running.result().returncode == 1
    assert {line.rpartition(": ")[2] for line in running.result().stderr.splitlines()} == {LOST}


def test_a_client_that_has_closed_fails_each_scenario_by_name(cluster, tmp_path):
    with distributed.Client(cluster[1], set_as_default=False) as client:
        executor = client.get_executor()
    stop, scenarios = threading.Event(), {"a": {}, "b": {}}
    watchdog = threading.Timer(120, stop.set)  # to fail where it would hang
    watchdog.daemon = True
    watchdog.start()
    rows = ots.batch(ots.load("case9"), scenarios, tmp_path / "out", executor=executor, stop=stop)
    watchdog.cancel()
    assert [row["error"] for row in rows] == [LOST, LOST]
