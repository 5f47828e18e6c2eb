from dataclasses import replace

import numpy as np
import pytest

import otsengine as ots
from otsengine.opf.starts import starts
from otsengine.problem import ONE, Cones
from otsengine.solvers import ipopt
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget


@pytest.fixture(scope="module")
def problem():
    return ots.assemble(ots.load("pglib_opf_case118_ieee__api"), "ac")


@pytest.fixture
def rounds(monkeypatch):
    """The share of the constraints that each run of IPOPT is given."""
    shares, run = [], ipopt.Round.run

    def recorded(self, *arguments):
        shares.append(self.chosen.mean())
        run(self, *arguments)

    monkeypatch.setattr(ipopt.Round, "run", recorded)
    return shares


def solved(problem, **request):
    return ipopt.solve(problem, Request(start=next(starts(problem, Request())), **request))


def assert_optimal(problem, solution):
    """The KKT conditions, in the problem's own rows and columns."""
    x, duals, callbacks = solution.x, solution.duals, problem.callbacks()
    assert problem.violation(x) < 1e-6
    gradient, values = callbacks.gradient(x), callbacks.constraints(x)
    pull = duals.rows @ callbacks.jacobian_matrix(x) + duals.columns
    assert pull == pytest.approx(gradient, abs=1e-6 * np.abs(gradient).max())
    for dual, low, at, high in (
        (duals.rows, callbacks.lower, values, callbacks.upper),
        (duals.columns, problem.lower, x, problem.upper),
    ):
        slack = np.where(dual > 0, at - low, high - at).clip(max=1)
        assert np.abs(dual * slack).max() < 1e-7 * problem.objective(x)


def test_holding_limits_back_changes_neither_the_point_nor_the_duals(problem, rounds):
    held = solved(problem)
    assert len(rounds) > 1
    assert max(rounds) < 1
    whole = solved(problem, options={"max_iter": 200})
    assert rounds[-1] == 1
    assert_optimal(problem, held)
    assert problem.objective(held.x) == pytest.approx(problem.objective(whole.x), rel=1e-7)
    for name, saving in whole.duals.radii.items():
        assert held.duals.radii[name] == pytest.approx(saving, abs=1e-5 * saving.max())


def test_the_whole_problem_is_solved_where_the_rounds_fail(problem, rounds, monkeypatch):
    monkeypatch.setitem(ipopt.HASTY, "max_iter", 2)
    assert_optimal(problem, solved(problem))
    assert rounds[0] < rounds[-1] == 1


def test_a_stopped_round_gives_no_point_that_breaks_a_limit(problem):
    budget = Budget(listener=lambda progress: "iteration 5" in str(progress) and budget.stop.set())
    solution = solved(problem, budget=budget)
    assert (solution.status, solution.x, solution.iterations) == ("limit", None, 5)


@pytest.mark.parametrize("edit", ["bound", "row", "loosened", "cone"])
def test_edits_that_bind_are_kept_and_priced(edit):
    problem = ots.assemble(ots.load("pglib_opf_case118_ieee"), "ac")
    x, span = solved(problem).x, problem.columns["pf"]
    k, most = x[span].argmax(), 0.9 * x[span].max()
    one = np.arange(span.stop - span.start) == k
    if edit == "row":
        edited = problem.with_rows("corridor", {"pf": 1.0 * one}, lower=-most, upper=most)
    elif edit == "cone":
        edited = problem.with_variables("watched", 2)
        edited = edited.with_rows("copy", {"pf": 1.0 * one, "watched": [-1, 0]}, lower=0, upper=0)
        tail, head = len(x) + np.arange(2)[:, None], np.full((2, 1), ONE)
        disc = Cones("disc", tail, head, np.full((2, 1), most))
        edited = replace(edited, cones=(*edited.cones, disc))
    else:
        others = 1e3 if edit == "loosened" else problem.upper[span]
        edited = problem.with_bounds("pf", upper=np.where(one, most, others))
    solution = solved(edited)
    assert_optimal(edited, solution)
    assert solution.x[span][k] == pytest.approx(most, abs=1e-6)


def test_the_first_start_drives_little_through_phase_shifters():
    problem = ots.assemble(ots.load("pglib_opf_case89_pegase"), "ac")
    _, level, *_, flat = (x[problem.columns["pf"]] for x in starts(problem, Request()))
    assert np.abs(level).max() < np.abs(flat).max() / 5
