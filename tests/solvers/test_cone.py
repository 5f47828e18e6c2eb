"""The cone kernel against Clarabel and HiGHS, and its place among the solvers."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies

import otsengine as ots
from otsengine.kernels.cone import Kernel, system
from otsengine.network import DcLines
from otsengine.problem import Options
from otsengine.solvers import cone, run
from otsengine.solvers.base import Request
from otsengine.solvers.conic import ConicForm
from otsengine.solvers.idle import idle_rows
from otsengine.support.budget import Budget
from otsengine.switching.bounds.region import rules_of
from otsengine.switching.bounds.regional import AcRelaxation
from otsengine.switching.bounds.relaxation import strengthened
from otsengine.switching.bounds.tightening import Tightener
from tests.grids import examples, random_network, seeds

MODELS = ["dc", "soc", "soc-mccormick", "soc-ots"]
# Clarabel's default tolerances leave its prices less exact than those that it is to judge.
EXACT = dict.fromkeys(("tol_gap_rel", "tol_gap_abs"), 1e-10)


def convex(network, formulation, **options):
    problem = ots.assemble(network, formulation, **options)
    return problem.relaxed() if formulation == "soc-ots" else problem


def with_moved_loads(case, seed=0):
    network = ots.load(f"pglib_opf_{case}")
    factor = np.random.default_rng(seed).uniform(0.96, 1.01, len(network.bus))
    return network.replace(bus={"pd": network.bus.pd * factor, "qd": network.bus.qd * factor})


def check(problem, peer="clarabel", rating_prices=True):
    found = ots.solve(problem, solver="cone", condition=False)
    options = EXACT if peer == "clarabel" else {}
    expected = ots.solve(problem, solver=peer, options=options, condition=False)
    assert found.status == expected.status
    if found.status == "infeasible":
        return found
    assert found.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    assert problem.violation(found.x) < 1e-6
    bound = run("cone", problem, Request(wants_bound=True)).bound
    assert bound == pytest.approx(expected.objective, rel=1e-6)
    assert bound <= expected.objective * (1 + 1e-8)
    assert found.bus.lmp == pytest.approx(expected.bus.lmp, rel=1e-3, abs=0.01, nan_ok=True)
    if rating_prices:
        assert found.branch.fmp.sum() == pytest.approx(expected.branch.fmp.sum(), 1e-3, abs=0.02)
    return found


@pytest.mark.parametrize("formulation", MODELS)
@examples(15)
@given(seeds, strategies.booleans())
def test_random_grids_give_clarabels_cost_and_prices(formulation, seed, quadratic):
    check(convex(random_network(seed, buses=8, chords=3, quadratic=quadratic), formulation))


@pytest.mark.parametrize("dc_model", ["matpower", "admittance"])
@examples(15)
@given(seeds, strategies.booleans())
def test_dc_gives_the_cost_and_prices_of_highs(dc_model, seed, with_zero_reactance):
    network = random_network(seed, buses=8, chords=3)
    x = network.branch.x * (np.arange(len(network.branch)) >= with_zero_reactance)
    limits = {"angmin": network.branch.angmin / 3, "angmax": network.branch.angmax / 3}
    check(convex(network.replace(branch={"x": x, **limits}), "dc", dc_model=dc_model), "highs")


@pytest.mark.parametrize("formulation", MODELS)
@pytest.mark.parametrize("case", ["case24_ieee_rts__api", "case118_ieee", "case300_ieee"])
def test_moved_loads(case, formulation):
    assert check(convex(with_moved_loads(case), formulation)).status == "optimal"


@pytest.mark.parametrize("formulation", ["soc", "soc-mccormick", "soc-ots"])
def test_the_ecs_variables(formulation):
    check(convex(random_network(2, quadratic=True), formulation, variables="ecs"))


def with_piecewise_costs(network):
    rows = [[1, 0, 0, 3, 0, 0, 60, 600 + 90 * k, 600, 20_000 + 700 * k] for k in range(99)]
    return network.replace(gencost=np.array(rows[: len(network.gen)], float))


def with_dc_line(network):
    ends = network.bus.id[[0]], network.bus.id[[3]]
    return network.replace(dcline=DcLines(*ends, pmin=[-5], pmax=[30], loss1=[0.02], qmaxt=[9]))


def with_fixed_voltage(network):
    bus, first = network.bus, np.arange(len(network.bus)) == 0
    limits = {name: np.where(first, bus.vm, getattr(bus, name)) for name in ("vmin", "vmax")}
    return network.replace(bus=limits)


def without_limits(network):
    branches, units = np.zeros(len(network.branch)), np.full(len(network.gen), np.inf)
    return network.replace(
        branch={"rate_a": branches, "angmin": branches, "angmax": branches},
        gen={"qmax": units, "qmin": -units},
    )


@pytest.mark.parametrize("formulation", MODELS)
@pytest.mark.parametrize(
    "change", [with_piecewise_costs, with_dc_line, with_fixed_voltage, without_limits]
)
def test_what_a_case_may_hold(change, formulation):
    network = change(random_network(5, buses=6, quadratic=True))
    assert check(convex(network, formulation)).status == "optimal"


@pytest.mark.parametrize("formulation", MODELS)
def test_islands(formulation):
    network = ots.load("case9").open([3, 8])
    assert check(convex(network, formulation)).status == "optimal"


@pytest.mark.parametrize("max_open", [None, 1])
@examples(8)
@given(seeds)
def test_the_root_of_the_switching_bound_with_its_degree_rows_and_cap(max_open, seed):
    network = random_network(seed, buses=7, chords=3)
    problem = strengthened(network, Options(max_open=max_open)).relaxed()
    # At a voltage limit a rating and its current row coincide, and share their price freely.
    check(problem, rating_prices=False)


def test_duals_balance_the_gradient_in_every_column():
    problem = convex(with_moved_loads("case118_ieee"), "dc")
    duals = run("cone", problem, Request()).duals
    assert problem.A.T @ duals.rows + duals.columns == pytest.approx(problem.cost, abs=1e-3)


@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_rows_that_are_left_out_cannot_bind(formulation):
    network = random_network(1)
    limits = {"angmin": network.branch.angmin / 2, "angmax": network.branch.angmax / 2}
    problem = convex(network.replace(branch=limits), formulation)
    idle = idle_rows(problem)
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    lower[idle], upper[idle] = -np.inf, np.inf
    loose = replace(problem, row_lower=lower, row_upper=upper)

    assert len(idle) > 0
    for row in idle:
        for side in (1, -1):
            pushed = replace(loose, cost=side * problem.A[[row]].toarray()[0])
            assert problem.violation(run("clarabel", pushed, Request()).x) < 1e-6


@pytest.mark.parametrize("formulation", MODELS)
def test_infeasible_needs_a_ray_that_passes_the_check(formulation, monkeypatch):
    network = random_network(0)
    problem = convex(network.replace(bus={"pd": 20 * network.bus.pd}), formulation)
    assert run("cone", problem, Request()).status == "infeasible"
    monkeypatch.setattr(ConicForm, "proves_infeasible", lambda *_: False)
    assert run("cone", problem, Request()).status == "failed"


def test_a_far_bound_that_binds_is_kept():
    problem = convex(ots.load("case9"), "dc").with_bounds("pf", lower=-np.inf, upper=np.inf)
    problem = problem.with_bounds("pg", lower=-2e4, upper=2e4)
    found = run("cone", problem.with_costs("pg", linear=[1, 2, 3], quadratic=0), Request())
    assert found.x[problem.columns["pg"]] == pytest.approx([2e4, 3.15, -2e4], abs=1e-3)


def test_statuses_bounds_and_costs_need_no_new_ordering(monkeypatch):
    problem, kernel = convex(random_network(4, buses=7, chords=3), "soc-ots"), Kernel()
    first = np.arange(len(problem.network.branch)) == 0
    changed = [
        problem.with_bounds("z", lower=1.0 * first),
        problem.with_bounds("z", upper=1.0 * ~first),
        problem.with_costs("pg", linear=problem.cost[problem.columns["pg"]][::-1], quadratic=50),
        problem.with_bounds("pg", upper=0.9 * problem.upper[problem.columns["pg"]]),
    ]
    cone.solve(problem, Request(), kernel)
    monkeypatch.delattr(system, "analyse")

    for one in changed:
        found, expected = cone.solve(one, Request(), kernel), run("clarabel", one, Request())
        assert one.objective(found.x) == pytest.approx(one.objective(expected.x), rel=1e-6)


def test_tightening_gives_the_limits_that_clarabel_gives(monkeypatch):
    network = random_network(3)
    relaxation = AcRelaxation(network, Options(), rules_of(network, Options(max_open=0)))
    ceiling = 1.02 * ots.solve(ots.assemble(network, "ac"), condition=False).objective
    expected = Tightener(relaxation, ceiling).round(relaxation.whole, Budget())
    monkeypatch.setattr("otsengine.switching.bounds.extremes.LEAST_BUSES", 0)
    found = Tightener(relaxation, ceiling).round(relaxation.whole, Budget())

    assert found.square == pytest.approx(expected.square, abs=1e-4)
    assert found.angle == pytest.approx(expected.angle, abs=1e-3)
    assert (found.angle[1] < relaxation.whole.angle[1]).any()


@pytest.mark.parametrize(
    ("formulation", "options", "solver"),
    [
        ("dc", {}, "cone"),
        ("dc", {"presolve": "off"}, "highs"),
        ("soc", {}, "cone"),
        ("soc", {"max_iterations": 99}, "cone"),
        ("soc", {"tol_gap_rel": 1e-7}, "clarabel"),
    ],
)
def test_options_reach_the_solver_that_knows_them(formulation, options, solver):
    network = ots.load("pglib_opf_case300_ieee")
    result = ots.solve(ots.assemble(network, formulation), options=options, condition=False)
    again = ots.Resolver(network, formulation, options=options).solve()

    assert (result.solver, result.status) == (solver, "optimal")
    assert again.solver == ("highs" if formulation == "dc" else solver)
    assert again.objective == pytest.approx(result.objective, rel=1e-6)


def test_an_edited_dc_and_unknown_blocks_go_to_a_general_solver():
    dc = convex(ots.load("pglib_opf_case300_ieee"), "dc").with_costs("pg", linear=1)
    soc = convex(ots.load("case9"), "soc").with_rows("reserve", {"pg": [1, 1, 0]}, upper=2)

    assert [ots.solve(one, condition=False).solver for one in (dc, soc)] == ["highs", "clarabel"]
    with pytest.raises(ots.UsageError, match="cone cannot take soc"):
        ots.solve(soc, solver="cone")


@pytest.mark.parametrize(("formulation", "behind"), [("dc", "HiGHS"), ("soc", "Clarabel")])
def test_another_solver_takes_over_unless_the_kernel_is_named(formulation, behind):
    problem, options = convex(with_moved_loads("case300_ieee"), formulation), {"max_iterations": 0}
    result = ots.solve(problem, options=options, condition=False)
    named = ots.solve(problem, solver="cone", options=options, condition=False)

    assert (result.solver, result.status) == (behind.lower(), "optimal")
    assert f"cone ended as failed, so {behind} took over" in result.notes
    assert (named.solver, named.status) == ("cone", "failed")
    assert "cone reached its iteration limit" in named.notes


def test_a_stop_ends_the_iteration_with_a_valid_bound():
    problem, stop = convex(with_moved_loads("case118_ieee"), "soc"), threading.Event()
    budget = Budget.of(None, stop, lambda news: news.phase.endswith(" 7") and stop.set())
    stopped = run("cone", problem, Request(budget))

    assert stopped.status in ("limit", "feasible")
    assert stopped.iterations == 7
    assert 0 < stopped.bound < problem.objective(run("cone", problem, Request()).x)


@pytest.mark.parametrize("options", [{"max_iter": 5}, {"max_iterations": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(ots.UsageError, match="max_iterations"):
        ots.solve(convex(ots.load("case9"), "soc"), solver="cone", options=options)
