import subprocess
import sys

import pytest

import otsengine as ots
from otsengine.solvers import highs, run
from otsengine.solvers.base import Request

# HiGHS needs many minutes for this QP: it frees its columns one at a time, with a dense factor.
STOPPED = """
import threading
import numpy as np
import otsengine as ots

count, stop = 3900, threading.Event()
random = np.random.default_rng(0)
problem = (
    ots.assemble(ots.load("case9"), "dc")
    .with_variables("v", count, lower=0, upper=1)
    .with_costs("v", linear=-random.random(count), quadratic=1)
    .with_rows("dense", {"v": random.normal(size=(100, count))}, lower=0, upper=0)
)
threading.Timer(2, stop.set).start()
result = ots.solve(problem, solver="highs", stop=stop)
for thread in threading.enumerate():
    if thread is not threading.current_thread():
        thread.join(5)
print(result.notes[-1], threading.active_count())
"""


def test_a_stopped_qp_leaves_nothing_running():
    done = subprocess.run([sys.executable, "-c", STOPPED], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "interrupted 1\n")


def test_a_long_qp_has_the_same_answer_from_another_process(monkeypatch):
    problem = ots.assemble(ots.load("case118"), "dc")
    here = run("highs", problem, Request())
    monkeypatch.setattr(highs, "QP_SECONDS_IN_PROCESS", 0.0)
    there = run("highs", problem, Request())
    assert (there.status, there.x) == ("optimal", pytest.approx(here.x))
    assert there.duals.rows == pytest.approx(here.duals.rows)
    limited = run("highs", problem, Request(options={"qp_iteration_limit": 1}))
    assert limited.notes == ("HiGHS reached its iteration limit",)


def test_a_kept_instance_says_that_it_refused_its_model():
    problem = ots.assemble(ots.load("case9"), "dc").with_costs("pg", quadratic=1e21)
    held = highs.load(problem, {})
    held.run()
    found = highs.read(held, integer=False)
    assert (found.status, found.notes) == ("failed", ("HiGHS refuses the model",))
