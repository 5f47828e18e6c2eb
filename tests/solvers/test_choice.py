import pytest

import otsengine as ots
from otsengine.solvers import able_solvers, run
from otsengine.solvers.base import Request
from tests.grids import random_network


@pytest.mark.parametrize(
    ("formulation", "quadratic", "default"),
    [
        ("dc", False, "highs"),
        ("dc", True, "clarabel"),
        ("soc", True, "cone"),
        ("soc-mccormick", False, "cone"),
        ("dc-ots", False, "highs"),
        ("dc-ots", True, "scip"),
    ],
)
def test_all_solvers_that_can_take_a_problem_agree(formulation, quadratic, default):
    problem = ots.assemble(random_network(3, buses=4, chords=0, quadratic=quadratic), formulation)
    points = {name: run(name, problem, Request(gap=0)).x for name in able_solvers(problem)}

    assert next(iter(points)) == default
    for x in points.values():
        assert problem.violation(x) < 1e-5
        assert problem.objective(x) == pytest.approx(problem.objective(points[default]), rel=1e-5)


@pytest.mark.parametrize("number", range(1, 10))
def test_scip_takes_all_nine(number):
    problem = ots.assemble(random_network(0, buses=3, chords=0), number, max_open=1)
    result = ots.solve(problem, solver="scip", options={"limits/totalnodes": 5})
    assert result.solver == "scip"
    assert result.status in ("optimal", "feasible")
    assert problem.violation(result.x) < 1e-5


@pytest.mark.parametrize(
    ("formulation", "solver", "message"),
    [
        ("ac", "highs", "use newton or ipopt or scip"),
        ("dc-ots", "highs", "use scip"),
        ("soc", "newton", "use cone or clarabel or ipopt or scip"),
        ("dc", "cplex", "unknown solver"),
    ],
)
def test_a_solver_that_cannot_says_which_can(formulation, solver, message):
    with pytest.raises(ots.UsageError, match=message):
        ots.solve(ots.assemble(ots.load("case9"), formulation), solver=solver)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt", "scip"])
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(ots.UsageError, match="refuses the option"):
        ots.solve(ots.assemble(ots.load("case9"), "dc"), solver=solver, options={"nonsense": 1})
