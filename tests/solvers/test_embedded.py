"""What a long-lived host needs of each solver: its memory back, and progress that is current."""

import gc
import threading
import weakref

import highspy
import pyscipopt
import pytest

import otsengine as ots
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget
from tests.grids import random_network


def native_models():
    return sum(type(one) in (highspy.Highs, pyscipopt.Model) for one in gc.get_objects())


@pytest.mark.parametrize(
    ("solver", "formulation"),
    [
        ("scip", "dc-ots"),
        ("scip", "ac"),
        ("highs", "dc"),
        ("highs", "dc-ots"),
        ("clarabel", "soc"),
        ("ipopt", "ac"),
        ("newton", "ac"),
        ("cone", "soc"),
    ],
)
def test_a_solve_leaves_nothing_for_the_collector(solver, formulation):
    network = random_network(1)
    options = {"limits/nodes": 1} if solver == "scip" else {}
    run(solver, ots.assemble(network, formulation), Request(options=options))  # it may compile
    problem, threads = ots.assemble(network, formulation), set(threading.enumerate())
    gc.collect()
    gc.disable()
    try:
        before, held = native_models(), weakref.ref(problem)
        run(solver, problem, Request(options=options))
        for thread in set(threading.enumerate()) - threads:
            thread.join()
        del problem
        assert (held(), native_models()) == (None, before)
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("solver", "options"),
    [("scip", {"limits/bestsol": 1}), ("highs", {"mip_max_improving_sols": 1})],
)
def test_progress_has_the_cost_of_the_solution_just_found(solver, options):
    problem, heard = ots.assemble(ots.load("pglib_opf_case5_pjm"), "dc-ots"), []
    found = run(solver, problem, Request(Budget.of(None, listener=heard.append), options=options))
    assert heard[-1].objective == pytest.approx(problem.objective(found.x))
