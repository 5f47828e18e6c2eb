import numpy as np
import pytest

import otsengine as ots
from tests.grids import solved
from tests.switching.reference import every_cost

SWITCHING = ["dc-ots", "ac-ots", "soc-ots-bilinear", "soc-ots-bigm", "soc-ots-mccormick", "soc-ots"]


@pytest.fixture(scope="module")
def case5():
    return ots.load("pglib_opf_case5_pjm")


def test_ac_ots_reaches_the_published_optimum_without_claiming_a_proof(case5):
    result = ots.solve(ots.assemble(case5, "ac-ots"), time_limit=3)
    assert (round(result.objective, 2), result.opened.tolist()) == (15174.03, [5])
    assert (result.status, result.meaning) == ("feasible", "ac-feasible")
    assert 14999 < result.bound < result.objective
    assert result.before.objective == pytest.approx(17551.89, abs=0.01)


@pytest.mark.parametrize("formulation", SWITCHING)
def test_a_start_survives_a_solver_that_is_given_no_nodes(case5, formulation):
    problem = ots.assemble(case5, formulation)
    result = ots.solve(problem, solver="scip", options={"limits/nodes": 0})
    assert result.objective <= result.before.objective * (1 + 1e-7)
    assert problem.violation(result.x) < 1e-5


@pytest.mark.parametrize(("switching", "fixed"), [("dc-ots", "dc"), ("soc-ots", "soc")])
def test_prices_come_from_the_fixed_topology(case5, switching, fixed):
    result = solved(case5, switching)
    again = solved(case5.open(result.opened), fixed)
    assert result.bus.lmp == pytest.approx(again.bus.lmp, abs=1e-4)
    assert result.objective == pytest.approx(again.objective, rel=1e-7)


def test_a_small_big_m_warns_and_reports_its_own_model(case5):
    valid, cramped = solved(case5, "dc-ots"), solved(case5, "dc-ots", big_m=0.01)
    assert cramped.objective > valid.objective + 100
    assert any("big-M 0.01 is below" in note for note in cramped.notes)


def test_a_users_whole_column_in_a_model_without_switches(case5):
    # The cheapest generator runs in blocks of 70 MW.
    problem = ots.assemble(case5, "dc").with_variables("blocks", lower=0, integer=True)
    problem = problem.with_rows(
        "in_blocks", {"pg": np.eye(5)[4:], "blocks": [[-0.7]]}, lower=0, upper=0
    )
    result = ots.solve(problem)
    costs = []
    for blocks in range(9):
        fixed = {
            side: np.r_[getattr(case5.gen, side)[:4], 70 * blocks] for side in ("pmin", "pmax")
        }
        costs.append(solved(case5.replace(gen=fixed), "dc").objective or np.inf)
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(costs)))
    assert np.isfinite(result.bus.lmp).all()


@pytest.mark.parametrize("formulation", [7, 8, 9])
def test_the_papers_models_are_proven_on_case39_without_branching(formulation):
    result = ots.solve(ots.assemble(ots.load("case39"), formulation), condition=False)
    assert (result.status, result.nodes) == ("optimal", None)
    assert result.gap <= 1e-4


def test_with_scip_named_the_papers_rows_get_no_bound_from_outside():
    problem, first_node = ots.assemble(ots.load("case39"), 9), {"limits/nodes": 1}
    assert ots.solve(problem, solver="scip", options=first_node, time_limit=3).gap > 1e-3


def test_formulation_9_starts_from_a_search_on_its_own_model():
    network = ots.load("pglib_opf_case30_ieee__api")
    result = ots.solve(ots.assemble(network, 9, max_open=1), gap=0, options={"limits/nodes": 0})
    assert result.objective == pytest.approx(min(every_cost(network, 4, 1).values()), rel=1e-6)
