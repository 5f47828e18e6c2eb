"""The engine as a guest in another program."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import otsengine as ots

PJM = "pglib_opf_case5_pjm"
SOLVERS = [
    ("highs", "dc"),
    ("highs", "dc-ots"),
    ("clarabel", "soc"),
    ("ipopt", "ac"),
    ("newton", "ac"),
    ("scip", "soc-ots"),
]
# In a fresh interpreter, since banners and imports show their effects only once.
GUEST = f"""
import locale, logging, os, random, signal, sys, warnings
import numpy as np

def state():
    root = logging.getLogger()
    return dict(
        signals=[signal.getsignal(number) for number in signal.valid_signals()],
        numpy=(np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),
        random=random.getstate(),
        environment=(dict(os.environ), os.getcwd(), os.listdir(), locale.setlocale(locale.LC_ALL)),
        logging=(root.level, list(root.handlers), logging.root.manager.disable),
        interpreter=(sys.stdout, sys.stderr, sys.excepthook, sys.getrecursionlimit()),
    )

before = state()
import otsengine as ots
network = ots.load({PJM!r})
for case in (network, network.replace(bus=dict(pd=9 * network.bus.pd))):
    for solver, formulation in {SOLVERS!r}:
        result = ots.solve(ots.assemble(case, formulation), solver=solver)
        assert (result.objective is not None) == (case is network)
    for formulation in ("dc", "soc", "ac"):
        ots.Resolver(case, formulation).solve()
ots.switch(network, max_open=1)
after = state()
assert after == before, [name for name in before if after[name] != before[name]]
"""


def solved(solver, formulation, **keywords):
    return ots.solve(ots.assemble(ots.load(PJM), formulation), solver=solver, **keywords)


def test_it_is_silent_and_changes_no_global_state(tmp_path):
    bare = {name: os.environ[name] for name in ("PATH", "NUMBA_CACHE_DIR") if name in os.environ}
    run = subprocess.run([sys.executable, "-c", GUEST], cwd=tmp_path, env=bare, capture_output=True)
    assert (run.stderr.decode(), run.stdout.decode(), run.returncode) == ("", "", 0)


def test_solvers_run_from_several_threads_at_once():
    expected = [solved(*pair).objective for pair in SOLVERS for _ in range(3)]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda pair: solved(*pair), [pair for pair in SOLVERS for _ in range(3)])
        assert [result.objective for result in found] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("formulation", ["ac", "soc", "dc-ots"])
def test_networks_problems_and_results_pickle(formulation):
    problem = ots.assemble(ots.load(PJM), formulation)
    result = ots.solve(problem)
    network, copy, kept = pickle.loads(pickle.dumps((problem.network, problem, result)))
    assert ots.solve(copy).objective == result.objective
    assert ots.solve(ots.assemble(network, formulation)).objective == result.objective
    assert np.array_equal(kept.bus.lmp, result.bus.lmp)
    assert kept.condition.value == pytest.approx(result.condition.value)


def test_a_plan_pickles():
    plan = ots.switch(ots.load(PJM), max_open=1)
    assert pickle.loads(pickle.dumps(plan)).plan == plan.plan


def test_it_runs_with_nowhere_to_cache(tmp_path):
    home = Path(ots.__file__).parent
    package = shutil.copytree(home, tmp_path / "otsengine", ignore=shutil.ignore_patterns("__pyc*"))
    # A file in the way stops even root, whom permissions would not.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    ots.write_case(ots.load(PJM), tmp_path / "case.m")
    before = set(tmp_path.rglob("*"))
    code = (
        "import otsengine as o; print(o.__file__, o.solve(o.assemble(o.load('case.m'), 1)).status)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env={"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert (run.stderr, run.stdout) == ("", f"{package / '__init__.py'} optimal\n")
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("solver", "formulation", "options"),
    [
        ("highs", "dc", {"presolve": "off", "simplex_iteration_limit": 1}),
        ("clarabel", "soc", {"max_iter": 1}),
        ("ipopt", "ac", {"max_iter": 1}),
        ("newton", "ac", {"max_iterations": 1}),
        ("scip", "dc-ots", {"limits/nodes": 0}),
    ],
)
def test_options_reach_the_solver(solver, formulation, options):
    assert "optimal" in solved(solver, formulation).status
    assert "optimal" not in solved(solver, formulation, options=options).status
    with pytest.raises(ots.UsageError, match="nonsense"):
        solved(solver, formulation, options={"nonsense": 1})
