import gc
import os
import subprocess
import sys
import threading
import time

import pytest

import otsengine as ots
from otsengine.solvers import run, scip
from otsengine.solvers.base import Request
from otsengine.solvers.scip import Loaded
from otsengine.support.budget import Budget
from tests.grids import random_network


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("formulation", ["dc", "ac", "soc", "soc-angle", "soc-mccormick"])
def test_scip_accepts_another_solvers_point_at_the_same_cost(formulation, quadratic):
    problem = ots.assemble(random_network(1, quadratic=quadratic), formulation)
    result, loaded = ots.solve(problem), Loaded(problem)
    loaded.offer(result.x)
    assert loaded.model.checkSol(loaded.model.getSols()[0], original=True)
    assert loaded.model.getSolObjVal(loaded.model.getSols()[0]) == pytest.approx(result.objective)


def test_a_start_comes_back_when_scip_may_not_search():
    problem = ots.assemble(random_network(2, quadratic=True), "ac")
    start = ots.solve(problem).x
    found = run("scip", problem, Request(start=start, options={"limits/nodes": 0}))
    assert (found.status, found.x) == ("feasible", pytest.approx(start, abs=1e-12))


def test_a_stop_as_the_solve_is_set_up_keeps_the_start(monkeypatch, capfd):
    network, stop = ots.load("pglib_opf_case118_ieee"), threading.Event()
    start = ots.solve(ots.assemble(network, "dc-ots", switchable=[])).x

    class Lingering(scip.Watcher):
        def eventinitsol(self):  # SCIP calls this in its stage INITSOLVE
            stop.set()
            time.sleep(0.3)

    monkeypatch.setattr(scip, "Watcher", Lingering)
    found = run("scip", ots.assemble(network, "dc-ots"), Request(Budget.of(None, stop), start))
    assert (stop.is_set(), found.status, found.notes) == (True, "feasible", ())
    assert capfd.readouterr() == ("", "")


def test_the_hosts_locale_neither_fails_it_nor_changes():
    host = """
import locale, otsengine as ots
before = locale.setlocale(locale.LC_ALL, "")
result = ots.solve(ots.assemble(ots.load("case9"), "dc-ots"), solver="scip")
print(result.status, locale.setlocale(locale.LC_ALL) == before)
"""
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run([sys.executable, "-c", host], env=environment, capture_output=True)
    assert (done.stderr, done.stdout.split()) == (b"", [b"optimal", b"True"])


def test_it_says_when_there_is_no_time_to_load_it(monkeypatch):
    monkeypatch.setattr(scip, "SECONDS_TO_LOAD_A_NONZERO", 100.0)
    found = run("scip", ots.assemble(ots.load("case9"), "dc"), Request(Budget.of(100)))
    assert found.status == "limit"
    assert found.notes == ("SCIP was not started: too little time to load it",)


def test_progress_is_not_reported_once_the_solve_is_over():
    problem, heard = ots.assemble(ots.load("pglib_opf_case118_ieee"), "dc-ots"), []
    options = {"limits/nodes": 1, "limits/solutions": 1}
    gc.disable()
    try:
        run("scip", problem, Request(Budget.of(None, listener=heard.append), options=options))
        during = len(heard)
    finally:
        gc.enable()
    gc.collect()
    assert len(heard) == during > 0
