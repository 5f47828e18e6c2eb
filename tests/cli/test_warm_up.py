"""After `warm-up`, no command compiles. These tests load what is cached, and empty no cache.

`pytest --warmed` holds the whole suite to the same: see conftest.py.
"""

import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from types import FunctionType

import pytest

import otsengine
from otsengine.cli import app, run, warm_jobs, warm_up
from otsengine.support.jit import Kernel

# On other cases than the jobs' own, since a size or a kind of data can change an argument's type.
COMMANDS = [
    "solve case39",
    "solve case39 -f dc --outages all",
    "solve pglib_opf_case30_ieee --outages all --open 3",
    "solve case39 -f qc",
    "solve case5_pjm -f 9 --pieces 2",
    "switch pglib_opf_case118_ieee --max-trials 5 --report plan.html",
    "switch pglib_opf_case500_goc --max-trials 5 --time-limit 5",
    "switch case118 --max-trials 5 --actions open,close,split --open 1",
    "switch case39 --model dc --objective overload --outages all --max-trials 5",
    "switch case9 --objective losses --radial --max-trials 5",
    "flow case118 --outages all --q-limits",
    "flow case39 --model dc --outages all",
    "solve case30 --outages load7,load8+shunt5",
    "remedy pglib_opf_case118_ieee__api --outages 5-9 --actions open,split --target 0.2",
    "schedule case39 --scenarios day.csv --actions open,split --max-trials 60 --report day.html",
    "schedule case39 --scenarios day.csv --model dc --max-trials 60",
    "assemble case39 -f 9 --max-open 2",
    "info case39",
    "cases 118",
    "condition case118 -f qc",
]


def kernels():
    names = [found.name for found in walk_packages(otsengine.__path__, "otsengine.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    return {one for module in modules for one in vars(module).values() if isinstance(one, Kernel)}


def name_of(kernel):
    return f"{kernel.__module__}.{kernel.__name__}"


def called():
    """Each kernel that this process has loaded or compiled, once for each set of types."""
    return {f"{name_of(kernel)}{types}" for kernel in kernels() for types in kernel.signatures}


def unreached():
    """The kernels that were not called, and are compiled into none that was."""
    waiting, reached = [kernel for kernel in kernels() if kernel.signatures], set()
    while waiting:
        if (one := waiting.pop()) not in reached:
            reached.add(one)
            function = getattr(one, "py_func", one)
            named = map(function.__globals__.get, function.__code__.co_names)
            waiting += [other for other in named if isinstance(other, Kernel | FunctionType)]
    return sorted(map(name_of, kernels() - reached))


def beyond_the_jobs():
    Path("day.csv").write_text("scenario,load_scale\nnight,0.8\nday,1\n")
    for job in warm_jobs.JOBS:
        job()
    left_out, by_jobs, by_commands = unreached(), called(), {}
    for command in COMMANDS:
        assert run(command.split()) == 0, command
        by_commands |= {new: command for new in called() - by_jobs if new not in by_commands}
    return {"kernels": left_out, "types": by_commands}


def ahead_and_unused(outages):
    """Each process starts with no kernel, so one that the jobs add is one that `switch` left."""
    otsengine.switch(
        otsengine.load("case39"), outages=outages, max_trials=5, time_limit=10, condition=True
    )
    by_switch, jobs = called(), warm_jobs.ahead_of_switch("ac", "cost", outages is not None)
    for job in jobs:
        job()
    return len(jobs), sorted(called() - by_switch)


def in_a_fresh_process(call, folder):
    """This one's kernels have been called by other tests too."""
    source = f"import json, {Path(__file__).stem} as t; print(); print(json.dumps(t.{call}))"
    path = os.pathsep.join([str(Path(__file__).parent), *map(os.path.abspath, sys.path)])
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_jobs_reach_every_kernel_with_the_types_that_commands_give_it(tmp_path):
    """If this fails, add a job to cli/warm_jobs.py, or give the kernel the types that it has."""
    assert in_a_fresh_process("beyond_the_jobs()", tmp_path) == {"kernels": [], "types": {}}


def test_every_command_is_tried():
    names = {command.callback.__name__ for command in app.registered_commands}
    in_other_processes = {"batch", "compare", "sweep", "warm_up"}  # as `solve` or `switch`
    assert names - {command.split()[0] for command in COMMANDS} == in_other_processes


@pytest.mark.parametrize("outages", [None, "all"])
def test_switch_calls_all_that_is_compiled_ahead_of_it(outages, tmp_path):
    jobs, unused = in_a_fresh_process(f"ahead_and_unused({outages!r})", tmp_path)
    assert jobs and unused == []


def test_it_fills_an_empty_cache_once(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # for the workers
    monkeypatch.setattr(warm_up, "JOBS", [warm_jobs.rows] * 2)
    assert run(["warm-up", "--workers", "2"]) == 0
    out, err = capfd.readouterr()
    assert "now in the cache" in out and "compiling took" in err
    assert list(tmp_path.rglob("pack.*.nbc"))
    assert run(["warm-up", "--workers", "1"]) == 0
    assert capfd.readouterr() == ("every kernel is already in the cache\n", "")
