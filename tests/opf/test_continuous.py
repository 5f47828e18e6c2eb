import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from tests.grids import examples, random_network, seeds, solved


def assert_same_answer(result, expected):
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    np.testing.assert_allclose(result.bus.lmp, expected.bus.lmp, atol=5e-3)
    np.testing.assert_allclose(result.bus.lmp_q, expected.bus.lmp_q, atol=5e-3)
    np.testing.assert_allclose(result.branch.fmp, expected.branch.fmp, atol=5e-3)


@examples(15)
@given(seeds)
def test_newton_equals_ipopt_in_cost_and_prices(seed):
    network = random_network(seed, buses=6, quadratic=seed % 2)
    assert_same_answer(solved(network, "ac", "newton"), solved(network, "ac", "ipopt"))


@pytest.mark.parametrize("case", ["case39", "pglib_opf_case30_ieee", "pglib_opf_case118_ieee"])
def test_newton_equals_ipopt_on_real_cases(case):
    network = ots.load(case)
    assert_same_answer(solved(network, "ac", "newton"), solved(network, "ac", "ipopt"))


@pytest.mark.parametrize(
    ("formulation", "solver"),
    [
        *(("dc", solver) for solver in ("highs", "clarabel", "ipopt", "scip")),
        *(("soc", solver) for solver in ("clarabel", "ipopt")),
        *(("ac", solver) for solver in ("newton", "ipopt")),
    ],
)
def test_prices_are_the_slopes_of_the_cost(formulation, solver):
    network, step = ots.load("pglib_opf_case5_pjm"), 0.5
    result = solved(network, formulation, solver)

    def slope(table, column, row):
        values = getattr(getattr(network, table), column)
        moves = (values + side * step * (np.arange(len(values)) == row) for side in (1, -1))
        more, less = (solved(network.replace(**{table: {column: m}}), formulation) for m in moves)
        return (more.objective - less.objective) / (2 * step)

    assert result.solver == solver
    assert result.bus.lmp[1] == pytest.approx(slope("bus", "pd", 1), abs=2e-3)
    assert result.branch.fmp[5] == pytest.approx(-slope("branch", "rate_a", 5), abs=2e-2)
    if formulation != "dc":
        assert result.bus.lmp_q[1] == pytest.approx(slope("bus", "qd", 1), abs=2e-3)


@pytest.mark.parametrize(
    ("formulation", "first", "starved"),
    [("ac", "newton", {"max_iterations": 2}), ("soc", "clarabel", {"max_iter": 2})],
)
def test_ipopt_takes_over_unless_a_solver_is_named(formulation, first, starved):
    problem = ots.assemble(ots.load("case9"), formulation)

    rescued = ots.solve(problem, options=starved)
    named = ots.solve(problem, solver=first, options=starved)

    assert rescued.solver == "ipopt"
    assert rescued.objective == pytest.approx(ots.solve(problem).objective, rel=1e-6)
    assert named.solver == first
    assert named.status in ("failed", "feasible")
    assert f"{first} ended as {named.status}, so IPOPT took over" in rescued.notes


def test_a_point_that_fails_the_ac_check_is_refused():
    problem = ots.assemble(ots.load("pglib_opf_case5_pjm"), "ac")
    sloppy = {"bound_relax_factor": 1e-3, "constr_viol_tol": 1e-3}
    result = ots.solve(problem, solver="ipopt", options=sloppy)
    assert (result.status, result.objective) == ("failed", None)
    assert result.meaning != "ac-feasible"
    assert "fails the AC check" in result.notes[-1]


@pytest.mark.parametrize(
    ("formulation", "status", "meaning", "has_bound"),
    [
        ("dc", "optimal", "approximation", False),
        ("ac", "locally-optimal", "ac-feasible", False),
        ("soc-angle", "locally-optimal", "approximation", False),
        ("soc-mccormick", "optimal", "approximation", False),
        ("soc", "optimal", "lower-bound", True),
    ],
)
def test_a_result_claims_no_more_than_it_proves(formulation, status, meaning, has_bound):
    result = solved(ots.load("case9"), formulation)
    assert (result.status, result.meaning, result.bound is not None) == (status, meaning, has_bound)


def test_soc_angle_with_parallel_branches_costs_no_more_than_ac():
    for seed in range(8):
        network = random_network(seed)
        relaxed, exact = (solved(network, name).objective for name in ("soc-angle", "ac"))
        assert relaxed <= exact * (1 + 1e-7)
