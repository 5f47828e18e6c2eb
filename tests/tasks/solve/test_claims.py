"""A status, a bound and a note on the time limit are given only when they are true."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.formulations import FORMULATIONS
from otsengine.opf.settle import with_bound
from otsengine.solvers import able_solvers, clarabel, highs, scip
from otsengine.solvers.base import INFEASIBLE, Solution
from otsengine.solvers.conic import ConicForm
from tests.grids import examples, random_network, seeds, solved
from tests.switching.reference import every_cost

CASE5 = ots.load("pglib_opf_case5_pjm")
TIME_NOTE = "the time limit ended the solve"


def short_of_power(network):
    """With no limit on any branch, so that flows and angles are free columns."""
    pmax = 0.99 * network.bus.pd.sum() / len(network.gen)
    unlimited = {"rate_a": 0, "angmin": -360, "angmax": 360}
    return network.replace(gen={"pmin": 0, "pmax": pmax}, branch=unlimited)


def cut_off(network):
    """The branches of the most loaded bus cannot feed it, and the others have no rating."""
    bus, branch = network.bus.id[network.bus.pd.argmax()], network.branch
    feeds = (branch.from_bus == bus) | (branch.to_bus == bus)
    rating = feeds * 0.9 * network.bus.pd.max() / feeds.sum()
    pmax = np.where(network.gen.bus == bus, 0, network.gen.pmax)
    return network.replace(gen={"pmin": 0, "pmax": pmax}, branch={"rate_a": rating})


@pytest.mark.parametrize("spoil", [short_of_power, cut_off])
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_everyday_infeasibility_is_certified(formulation, spoil):
    assert solved(spoil(ots.load("case14")), formulation).status == "infeasible"


@pytest.mark.parametrize("formulation", ["dc", "soc", "dc-ots"])
def test_whichever_solver_is_named(formulation):
    network = cut_off(CASE5)
    for solver in able_solvers(ots.assemble(network, formulation)):
        assert solved(network, formulation, solver).status == "infeasible"


def test_crossed_bounds_are_a_certificate():
    problem = ots.assemble(CASE5, "dc")
    lower = np.where(np.isfinite(problem.upper), problem.upper + 1, problem.lower)
    assert ots.solve(replace(problem, lower=lower), condition=False).status == "infeasible"


@pytest.mark.parametrize(("adapter", "title"), [(highs, "HiGHS"), (scip, "SCIP")])
def test_a_solvers_false_verdict_is_not_believed(monkeypatch, adapter, title):
    name, expected = title.lower(), solved(CASE5, "dc").objective
    monkeypatch.setattr(adapter, "solve", lambda *_: Solution(name, INFEASIBLE))

    named = solved(CASE5, "dc", name)

    assert named.status == "locally-infeasible"
    assert any(note.startswith(f"{title} calls the problem infeasible") for note in named.notes)
    assert solved(CASE5, "dc").objective == pytest.approx(expected)


def test_clarabels_false_verdict_is_not_believed():
    gullible = {"tol_infeas_abs": 1e-30, "tol_infeas_rel": 1e9, "tol_ktratio": 1e9}
    problem = ots.assemble(CASE5, "soc")
    assert str(_clarabel_alone(problem, gullible)) == "PrimalInfeasible"

    assert ots.solve(problem, solver="clarabel", options=gullible).status == "locally-infeasible"
    assert ots.solve(problem, options=gullible).status == "optimal"
    assert ots.Resolver(CASE5, "soc", options=gullible).solve().status == "optimal"


def _clarabel_alone(problem, options):
    form = clarabel.conic_form(problem)
    return clarabel.load(form, clarabel.cost_scale(problem), options).solve().status


def test_infeasibility_that_only_branching_shows_is_the_solvers_word():
    problem = ots.assemble(CASE5, "dc").with_variables("whole", lower=0.2, upper=0.8, integer=True)
    result = ots.solve(problem, condition=False)
    assert result.status == "locally-infeasible"
    assert "highs ended as locally-infeasible, so SCIP took over" in result.notes


@pytest.mark.parametrize("huge", [1e8, 1e12])
@pytest.mark.parametrize("formulation", ["dc", "soc", "soc-mccormick", "soc-ots"])
def test_huge_limits_are_as_good_as_none(formulation, huge):
    def relaxed(limit, rating):
        changes = {"gen": {"pmax": limit, "qmin": -limit}, "branch": {"rate_a": rating}}
        problem = ots.assemble(ots.load("case30").replace(**changes), formulation).relaxed()
        return ots.solve(problem, solver="clarabel", condition=False)

    result, expected = relaxed(huge, huge), relaxed(1e4, 0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))
    assert formulation not in ("soc", "soc-ots") or result.gap < 1e-5


def test_a_far_bound_that_binds_is_kept():
    problem = ots.assemble(CASE5, "dc").with_variables("far", upper=1e5)
    result = ots.solve(problem.with_costs("far", linear=-1), solver="clarabel", condition=False)
    assert result.x[-1] == pytest.approx(1e5)


def resonant():
    """With row 3 open, the first two branches nearly cancel, and carry 40 times the load."""
    return ots.Network(
        ots.Buses([1, 2], kind=[3, 1], pd=[0, 20]),
        ots.Generators([1, 2], pmax=[100, 100]),
        ots.Branches([1] * 3, [2] * 3, x=[0.2, -0.205, 0.2], rate_a=[0, 0, 2]),
        [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
    )


@pytest.mark.parametrize("local_pmax", [0, 100])
def test_an_assumed_big_m_proves_nothing(local_pmax):
    network = resonant().replace(gen={"pmax": [100, local_pmax]})
    best = min(every_cost(network, "dc", 1, rows=[3]).values())
    result = solved(network, "dc-ots", switchable=[3])
    assert result.objective == pytest.approx(best) == pytest.approx(200)
    assert result.bound <= best


def test_soc_ots_is_bounded_without_cuts_that_it_lacks():
    """The cone can burn power in a branch, which pays when the price is negative."""
    network = random_network(6, buses=4, chords=0)
    network = network.replace(gencost=network.gencost * [1, 1, 1, 1, 1, -1, 1])
    best = min(every_cost(network, "soc", 1).values())
    result = solved(network, "soc-ots", max_open=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
    assert not any("dropped" in note for note in result.notes)


@examples(6)
@given(seeds, st.sampled_from(["dc", "soc"]))
def test_the_bound_of_branch_and_bound_is_below_every_plan(seed, model):
    network = random_network(seed, buses=4, chords=0)
    best = min(every_cost(network, model, 1).values())
    result = solved(network, f"{model}-ots", max_open=1)
    assert result.bound <= best * (1 + 1e-7)
    assert not any("dropped" in note for note in result.notes)


def test_a_bound_is_clipped_only_within_rounding():
    result = solved(CASE5, "soc")
    clipped = with_bound(result, result.objective * (1 + 1e-7))
    dropped = with_bound(result, result.objective * (1 + 1e-4))
    assert (clipped.status, clipped.bound, clipped.notes) == ("optimal", result.objective, ())
    assert (dropped.status, dropped.bound, dropped.gap) == ("feasible", None, None)
    assert "dropped" in dropped.notes[-1]


@pytest.fixture
def inflated(monkeypatch):
    """Every bound, from a dual or from branch and bound, is half as large again."""

    def more(bound):
        return None if bound is None else 1.5 * bound

    proven = ConicForm.lower_bound
    monkeypatch.setattr(ConicForm, "lower_bound", lambda *given: more(proven(*given)))
    for adapter in (highs, scip):

        def solve(problem, request, honest=adapter.solve):
            solution = honest(problem, request)
            return replace(solution, bound=more(solution.bound))

        monkeypatch.setattr(adapter, "solve", solve)


@pytest.mark.usefixtures("inflated")
@pytest.mark.parametrize("formulation", ["soc", "dc-ots", "soc-ots", "ac-ots", "switch"])
def test_inflated_bounds_prove_nothing(formulation):
    if formulation == "switch":
        result = ots.switch(CASE5, max_open=1, condition=False)
    else:
        options = {"limits/nodes": 1} if formulation == "ac-ots" else {}
        result = ots.solve(ots.assemble(CASE5, formulation, max_open=1), options=options)
    assert (result.status, result.bound) == ("feasible", None)
    assert any("dropped" in note for note in result.notes)
    assert TIME_NOTE not in result.notes


@pytest.mark.parametrize(
    ("formulation", "solver", "options"),
    [
        ("dc-ots", "scip", {"limits/nodes": 0}),
        ("soc", "clarabel", {"max_iter": 3}),
        ("ac", "newton", {"max_iterations": 2}),
    ],
)
def test_another_limit_is_not_blamed_on_time(formulation, solver, options):
    problem = ots.assemble(CASE5, formulation)
    result = ots.solve(problem, solver=solver, options=options, time_limit=600, condition=False)
    assert result.status in ("feasible", "failed")
    assert TIME_NOTE not in result.notes
    assert solver == "scip" or "iteration limit" in result.notes[-1]
