from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.assembly import outages as outage_rows
from otsengine.security.outcome import check_outages, secure_result
from otsengine.security.solve import best_secure
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget
from tests.grids import examples, seeds, solved
from tests.security.reference import ac_excess, by_branch, dc_secure_cost, tight_network

CASE30 = ots.load("pglib_opf_case30_ieee")


@given(seeds)
@examples(20)
def test_dc_equals_one_dense_lp(seed):
    network = tight_network(seed)
    for price in (5, 2000, np.inf):
        result = solved(network, "dc", outages="all", overload_price=price)
        assert result.objective == pytest.approx(dc_secure_cost(network, price))
    found = solved(network, "dc", outages=["gen 1", "7+8", 2]).objective
    expected = dc_secure_cost(network, 2000, [([], [1]), ([7, 8], []), ([2], [])])
    assert found == pytest.approx(expected, rel=1e-6)


@given(seeds)
@examples(10)
def test_the_ac_overload_is_that_of_power_flows_on_the_whole_list(seed):
    network = tight_network(seed, share=0.6)
    result, plain = solved(network, "ac", outages="all"), solved(network, "ac")
    assert (result.status, result.meaning) == ("locally-optimal", "ac-feasible")
    excess = ac_excess(network, result.bus.vm, result.gen.pg)
    assert by_branch(network, result.security) == pytest.approx(excess, abs=2e-4)
    assert result.objective == pytest.approx(result.cost + 2000 * result.security.overload)
    unguarded = plain.objective + 2000 * ac_excess(network, plain.bus.vm, plain.gen.pg).sum()
    assert plain.objective - 1e-3 <= result.objective <= unguarded + 1e-3


@pytest.mark.parametrize("formulation", ["dc", "ac"])
@pytest.mark.parametrize("seed", [1, 4])
def test_prices_are_finite_differences(formulation, seed):
    network, step = tight_network(seed, share=0.6), 0.02
    result = solved(network, formulation, outages="all")

    def slope(table, column, row):
        values = getattr(getattr(network, table), column)
        moved = [values + sign * step * (np.arange(len(values)) == row) for sign in (1, -1)]
        up, down = (
            solved(network.replace(**{table: {column: one}}), formulation, outages="all")
            for one in moved
        )
        return pytest.approx((up.objective - down.objective) / (2 * step), rel=3e-3, abs=0.2)

    assert result.security.binding
    for row in range(len(network.bus)):
        assert result.bus.lmp[row] == slope("bus", "pd", row)
        assert formulation == "dc" or result.bus.lmp_q[row] == slope("bus", "qd", row)
    for branch in {one.branch for one in result.security.binding}:
        price = sum(one.price for one in result.security.binding if one.branch == branch)
        assert -price == slope("branch", "rate_c", branch - 1)


def test_the_exported_rows_give_the_same_optimum(tmp_path):
    problem = ots.assemble(CASE30, "dc", outages="all")
    assert {"outage_limit"} <= set(problem.rows)
    assert ots.condition(problem).condition.value > 1
    ots.write_problem(problem, tmp_path / "secure.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "secure.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(ots.solve(problem).objective)


def test_a_list_too_long_to_assemble_gets_the_rows_that_it_needs(monkeypatch):
    whole = ots.assemble(CASE30, "dc", outages="all")
    monkeypatch.setattr(outage_rows, "MOST_PAIRS", 0)
    result = solved(CASE30, "dc", outages="all")
    assert result.objective == pytest.approx(ots.solve(whole).objective)
    assert 0 < len(result.problem.A[result.problem.rows["outage_limit"]].indptr) < 100


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_stored_problem_keeps_its_outages(formulation, tmp_path):
    options = {"outages": [1, "gen 2", "3+5"], "monitor": range(1, 30), "overload_price": 70}
    problem = ots.assemble(CASE30, formulation, **options)
    ots.write_problem(problem, tmp_path / "secure.npz")
    stored = ots.read_problem(tmp_path / "secure.npz")
    assert stored.options == problem.options
    assert ots.solve(stored).objective == pytest.approx(ots.solve(problem).objective)


def test_ipopt_agrees_and_takes_an_edited_problem():
    problem = ots.assemble(tight_network(1, share=0.6), "ac", outages="all")
    own, other = ots.solve(problem), ots.solve(problem, solver="ipopt")
    assert (own.solver, other.solver) == ("newton", "ipopt")
    assert other.objective == pytest.approx(own.objective, rel=1e-5)
    upper = problem.upper[problem.columns["pg"]].copy()
    upper[own.gen.pg.argmax()] = 0.95 * own.gen.pg.max() / 100
    edited = ots.solve(problem.with_bounds("pg", upper=upper))
    assert edited.objective > own.objective
    assert (edited.gen.pg <= 100 * upper + 1e-4).all()


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_an_infinite_price_forbids_overload(formulation):
    hard = {"outages": "all", "overload_price": np.inf}
    result = solved(ots.load("pglib_opf_case5_pjm"), formulation, **hard)
    assert (result.security.overload, result.objective) == (0, pytest.approx(result.cost))
    refused = solved(CASE30, formulation, **hard)
    assert (refused.objective, refused.status[-10:]) == (None, "infeasible")
    assert "no dispatch was found without overload" in refused.notes[-1]


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_the_final_check_refuses_a_wrong_claim(formulation):
    problem = ots.assemble(CASE30, formulation, outages="all")
    secured = best_secure(problem, None, Request(Budget.of(None, None, None)))
    result = secure_result(secured)
    claimed, (worst, *others) = result.security, result.security.violations
    assert check_outages(result, secured.assessor, secured.assessment) is None
    for changes in (
        {"overload": claimed.overload - 0.1},
        {"violations": others, "overload": claimed.overload - worst.flow + worst.rating},
        {"islanding": (*claimed.islanding, 20)},
        {"outages": claimed.outages - 1},
    ):
        wrong = replace(result, security=replace(claimed, **changes))
        assert "fails the check" in check_outages(wrong, secured.assessor, secured.assessment)
    moved = replace(result, gen=replace(result.gen, pg=np.add(result.gen.pg, [1, -1, 0, 0, 0, 0])))
    assert "real power" in check_outages(moved, secured.assessor, secured.assessment)


@pytest.mark.parametrize(
    ("formulation", "options", "cause"),
    [
        ("soc", {"outages": "all"}, "dc and ac"),
        ("ac", {"monitor": [1]}, "outages"),
        ("ac", {"outages": "all", "overload_price": -1}, "price"),
        ("dc", {"outages": "all", "overload_price": np.nan}, "price"),
    ],
)
def test_bad_options_are_named(formulation, options, cause):
    with pytest.raises(ots.UsageError, match=cause):
        ots.assemble(CASE30, formulation, **options)
