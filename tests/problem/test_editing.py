import numpy as np
import pytest
from scipy import sparse

import otsengine as ots

PJM = ots.load("pglib_opf_case5_pjm")
FORMULATIONS = ["dc", "ac", "soc", "dc-ots", "soc-ots"]


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_row_a_bound_and_a_changed_case_agree(formulation):
    problem = ots.assemble(PJM, formulation, max_open=1)
    pmax = np.where(np.arange(5) == 4, 400, PJM.gen.pmax)
    expected = ots.solve(ots.assemble(PJM.replace(gen={"pmax": pmax}), formulation, max_open=1))
    assert expected.objective > 1.01 * ots.solve(problem).objective
    by_row = problem.with_rows("cap", {"pg": [0, 0, 0, 0, 1]}, upper=4)
    for edited in (by_row, problem.with_bounds("pg", upper=pmax / 100)):
        result = ots.solve(edited)
        assert result.objective == pytest.approx(expected.objective, rel=2e-4)
        assert result.gen.pg[4] == pytest.approx(400, abs=0.01)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_priced_variable_is_honoured(formulation):
    problem = ots.assemble(PJM, formulation, max_open=1).with_variables("excess", lower=0)
    problem = problem.with_rows("soft", {"pg": [0, 0, 0, 0, 1], "excess": [-1]}, upper=4)
    cheap, dear = (ots.solve(problem.with_costs("excess", linear=price)) for price in (1, 1e5))
    assert cheap.x[problem.columns["excess"]] == pytest.approx(cheap.gen.pg[4] / 100 - 4, abs=1e-4)
    assert cheap.gen.pg[4] > 450
    assert dear.gen.pg[4] == pytest.approx(400, abs=0.01)


def test_a_row_on_statuses_is_honoured():
    problem = ots.assemble(PJM, "dc-ots")
    assert ots.solve(problem).opened.size
    result = ots.solve(problem.with_rows("all_closed", {"z": np.ones(6)}, lower=6))
    assert not result.opened.size
    assert result.objective == pytest.approx(ots.solve(ots.assemble(PJM, "dc")).objective)


def test_a_whole_variable_is_honoured():
    problem = ots.assemble(PJM, "dc-ots").with_variables("units", lower=0, integer=True)
    problem = problem.with_rows(
        "blocks", {"pg": [0, 0, 0, 0, 1], "units": [-2.5]}, lower=0, upper=0
    )
    assert ots.solve(problem).gen.pg[4] == pytest.approx(500)


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
def test_a_bound_on_an_implied_column_is_honoured(solver):
    result = ots.solve(ots.assemble(PJM, "soc").with_bounds("pf", upper=2), solver=solver)
    assert result.branch.pf.max() == pytest.approx(200, abs=0.01)


def test_row_bounds_change_and_the_original_does_not():
    problem = ots.assemble(PJM, "dc")
    load = PJM.bus.pd / 200
    edited = problem.with_bounds("p_balance", lower=load, upper=load)
    edited = edited.with_rows("free", sparse.eye_array(2, len(problem.cost)))
    assert ots.solve(edited).gen.pg.sum() == pytest.approx(500)
    assert ots.solve(problem).gen.pg.sum() == pytest.approx(1000)
    assert problem.as_assembled
    assert not edited.as_assembled


def test_the_callbacks_are_the_derivatives_of_the_constraints():
    problem = ots.assemble(PJM, "ac").with_rows("total", {"pg": np.ones(5)}, upper=20)
    callbacks, x = problem.callbacks(), ots.solve(problem).x
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x))
    change = (callbacks.constraints(x + step) - callbacks.constraints(x - step)) / 2
    assert callbacks.jacobian_matrix(x) @ step == pytest.approx(change, abs=1e-11)
    assert (callbacks.constraints(x) <= callbacks.upper + 1e-6).all()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda p: p.with_variables("pg"), "is taken"),
        (lambda p: p.with_variables("z"), "is taken"),
        (lambda p: p.with_variables("two words"), "needs a name"),
        (lambda p: p.with_variables("u", 0), "number of variables"),
        (lambda p: p.with_variables("u", lower=2, upper=1), "above its upper"),
        (lambda p: p.with_rows("r", [1, 2]), "has 16 columns"),
        (lambda p: p.with_rows("r", {"pg": [np.nan] * 5}), "NaN"),
        (lambda p: p.with_rows("r", {"pg": ["a"] * 5}), "matrix of numbers"),
        (lambda p: p.with_rows("r", {"pg": np.eye(5), "va": np.ones(5)}), "same number of rows"),
        (lambda p: p.with_bounds("nothing", lower=0), "no block"),
        (lambda p: p.with_bounds("pg", lower=np.inf), "cannot be inf"),
        (lambda p: p.with_costs("pg", linear=[1, 2]), "list of 5"),
        (lambda p: p.with_costs("pg", quadratic=-1), "negative"),
    ],
)
def test_bad_edits_are_refused(edit, cause):
    with pytest.raises(ots.UsageError, match=cause):
        edit(ots.assemble(PJM, "dc"))
