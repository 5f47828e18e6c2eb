"""Every solver says truly why it ended."""

import threading

import pytest

import otsengine as ots
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget

PAIRS = [
    *(("dc", solver) for solver in ("highs", "clarabel", "ipopt", "scip")),
    *(("ac", solver) for solver in ("newton", "ipopt", "scip")),
    *(("soc", solver) for solver in ("clarabel", "ipopt", "scip")),
    *(("dc-ots", solver) for solver in ("highs", "scip")),
    ("soc-ots", "scip"),
]


@pytest.fixture(scope="module")
def network():
    return ots.load("pglib_opf_case118_ieee")


@pytest.mark.parametrize(("formulation", "solver"), PAIRS)
def test_a_stop_that_is_already_set(network, formulation, solver):
    stop = threading.Event()
    stop.set()
    result = ots.solve(ots.assemble(network, formulation), solver=solver, stop=stop)
    assert result.status == ("limit" if result.objective is None else "feasible")
    assert result.notes[-1] == "interrupted"


@pytest.mark.parametrize(("formulation", "solver"), PAIRS)
def test_a_tiny_time_limit(network, formulation, solver):
    result = ots.solve(ots.assemble(network, formulation), solver=solver, time_limit=1e-6)
    assert result.status == ("limit" if result.objective is None else "feasible")
    assert "time limit" in result.notes[-1]


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_stop_during_branch_and_bound_keeps_the_incumbent(network, solver):
    problem, stop = ots.assemble(network, "dc-ots"), threading.Event()
    start = ots.solve(ots.assemble(network, "dc-ots", switchable=[])).x

    def listener(progress):
        if progress.objective is not None:
            stop.set()

    solution = run(solver, problem, Request(Budget.of(60, stop, listener), start, gap=0))

    assert solution.status == "feasible"
    assert problem.violation(solution.x) < 1e-5
    assert problem.objective(solution.x) <= problem.objective(start) * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt", "scip"])
def test_infeasible_and_unbounded_problems(solver):
    gen = ots.Generators([1, 1], pmin=[0, -float("inf")])
    costs = [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]]
    unbounded = ots.Network(ots.Buses([1], pd=100), gen, ots.Branches([], []), costs)
    short = unbounded.replace(gen={"pmin": 0, "pmax": 10})

    assert run(solver, ots.assemble(unbounded, "dc"), Request()).status == "failed"
    assert run(solver, ots.assemble(short, "dc"), Request()).status.endswith("infeasible")
