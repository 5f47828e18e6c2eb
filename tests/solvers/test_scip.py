import pytest

import otsengine as ots
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.solvers.scip import Loaded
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
