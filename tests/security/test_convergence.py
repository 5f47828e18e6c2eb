"""The secure AC dispatch at any price, near a collapse, on a narrow border and short of time."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest

import otsengine as ots
from otsengine.kernels.flow import kernel
from otsengine.output.report.security import security_lines
from otsengine.security import expansion, outcome
from otsengine.security.solve import best_secure
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget
from tests.grids import solved
from tests.security.plain_judge import standing
from tests.security.reference import tight_network

CASE118 = ots.load("pglib_opf_case118_ieee")


def corridor(load=240.0, local=300.0, rating=140.0, lines=2):
    """Cheap power over lossless lines, one of which can carry V² / x = 220 MW at the most."""
    return ots.Network(
        ots.Buses([1, 2], kind=[3, 2], pd=[0, load], vmin=0.95, vmax=1.05),
        ots.Generators([1, 2], pmax=[500, local], qmin=-500, qmax=500),
        ots.Branches([1] * lines, [2] * lines, x=1.05**2 / 2.2, rate_a=rating),
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 40, 0]],
    )


@pytest.mark.parametrize(("seed", "share"), [(1, 0.8), (17, 0.8), (4, 0.6), (7, 0.4)])
def test_it_converges_at_any_price(seed, share):
    """Each optimum is also the best of them all at its own price."""
    network, prices = tight_network(seed, share=share), np.array([0.01, 30, 2000, 1e5, 1e7, 1e11])
    results = [solved(network, "ac", outages="all", overload_price=price) for price in prices]
    assert {result.status for result in results} == {"locally-optimal"}
    costs, overloads = np.array([(one.cost, one.security.overload) for one in results]).T
    least = (costs + prices[:, None] * overloads).min(axis=1)
    assert [result.objective for result in results] == pytest.approx(least, rel=1e-5)


def short_of_vars(seed):
    """Each unit's reactive range is a little more than it needs with nothing out."""
    network = tight_network(seed, share=0.5)
    return network.replace(gen={"qmin": network.gen.qg - 15, "qmax": network.gen.qg + 15})


@pytest.mark.parametrize("rules", ["matpower", "powsybl"])
@pytest.mark.parametrize("seed", range(3))
def test_it_converges_where_units_reach_their_limits_after_outages(seed, rules):
    network = short_of_vars(seed).replace(rules=rules)
    result = solved(network, "ac", outages="all", q_limits=True)
    assert result.status == "locally-optimal"
    assert result.security.overload == pytest.approx(
        standing(network, result, True).overload, abs=1e-3
    )


def test_on_a_kink_the_prices_are_finite_differences():
    network, terms = ots.load("pglib_opf_case39_epri"), {"outages": "all", "q_limits": True}
    result = solved(network, "ac", **terms)
    for column, prices, row in (("pd", result.bus.lmp, 3), ("qd", result.bus.lmp_q, 3)):
        step = 1.0 * (np.arange(len(network.bus)) == row)
        up, down = (
            solved(network.replace(bus={column: getattr(network.bus, column) + one}), "ac", **terms)
            for one in (step, -step)
        )
        assert prices[row] == pytest.approx((up.objective - down.objective) / 2, rel=5e-3)


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize("price", [2000, math.inf])
def test_a_collapse_is_repaired_where_a_dispatch_can(price, solver):
    problem = ots.assemble(corridor(), "ac", outages="all", overload_price=price)
    assert solved(corridor(), "ac").gen.pg[0] > 220
    result = ots.solve(problem, solver=solver)
    # The line that is left carries S = 2 · 220 sin(δ / 2) at its rating, and P = 220 sin δ.
    sent = 220 * math.sin(2 * math.asin(140 / 440))
    assert (result.status, result.security.unsolved) == ("locally-optimal", ())
    assert result.objective == pytest.approx(10 * sent + 40 * (240 - sent), rel=1e-5)


def test_with_no_rating_to_hold_it_a_dispatch_stops_just_short_of_the_collapse():
    result = solved(corridor(rating=0.0), "ac", outages="all")
    assert (result.status, result.security.unsolved) == ("feasible", ())
    assert 219 < result.gen.pg[0] <= 220
    assert any("stops short" in note for note in result.notes)


def test_the_outages_that_can_be_repaired_are_although_others_cannot():
    network = corridor(load=500.0, local=200.0, lines=3, rating=400.0)
    result = solved(network, "ac", outages=[1, "2+3"])
    assert solved(network, "ac").gen.pg[0] > 440 > result.gen.pg[0]
    assert (result.status, result.security.unsolved) == ("feasible", ("2+3",))


def dispatch_or_plan(network, planned, price):
    options = {"outages": "all", "overload_price": price}
    return ots.switch(network, **options) if planned else solved(network, "ac", **options)


@pytest.mark.parametrize("planned", [False, True])
def test_an_outage_with_no_solution_is_no_success(planned):
    network = corridor(local=10.0)
    priced, hard = (dispatch_or_plan(network, planned, price) for price in (2000, math.inf))
    assert (priced.status, priced.security.unsolved) == ("feasible", (1, 2))
    assert "unsolved" in dict(security_lines(priced))
    assert (hard.status, hard.objective) == ("locally-infeasible", None)
    for result in (priced, hard):
        assert any(note.startswith("not secure") for note in result.notes)


def test_a_plan_starts_from_the_repaired_dispatch():
    plan, dispatch = (dispatch_or_plan(corridor(), planned, math.inf) for planned in (True, False))
    assert plan.objective == pytest.approx(dispatch.objective, rel=1e-6)


def test_a_few_directions_of_curvature_lead_to_the_same_optimum(monkeypatch):
    problem = ots.assemble(CASE118, "ac", outages="all", monitor=[31, 38, 106])
    whole = ots.solve(problem, condition=False)
    monkeypatch.setattr(expansion, "MOST_CONTROLS", 0)
    monkeypatch.setattr(expansion, "DIRECTIONS", 24)
    narrow = ots.solve(problem, condition=False)
    assert whole.security.binding
    assert narrow.status == whole.status == "locally-optimal"
    assert narrow.objective == pytest.approx(whole.objective, rel=1e-6)


def test_a_solve_that_is_stopped_gives_its_best_dispatch():
    stop, heard = threading.Event(), []

    def listen(progress):
        if progress.phase == "securing the dispatch":
            heard.append(progress.objective)
            stop.set()

    problem = ots.assemble(CASE118, "ac", outages="all")
    result = ots.solve(problem, stop=stop, progress=listen, condition=False)
    assert (result.status, result.objective) == ("feasible", pytest.approx(heard[-1]))


def test_with_no_time_for_all_outages_the_dispatch_says_that_it_is_not_secure(monkeypatch):
    stop, scan = threading.Event(), kernel.scan

    def stopping(*arguments):
        stop.set()
        return scan(*arguments)

    monkeypatch.setattr(kernel, "SLICE", 20 * len(CASE118.bus))
    monkeypatch.setattr(kernel, "scan", stopping)
    result = ots.solve(ots.assemble(CASE118, "ac", outages="all"), stop=stop, condition=False)
    untried = len(CASE118.branch) - result.security.outages
    assert (result.status, result.cost) == ("feasible", pytest.approx(solved(CASE118, "ac").cost))
    assert 0 < untried < len(CASE118.branch)
    assert any(f"not secure: there was no time to solve {untried} " in one for one in result.notes)


def test_short_of_time_the_final_check_takes_the_worst_outages_and_says_so(monkeypatch):
    secured = best_secure(ots.assemble(CASE118, "ac", outages="all"), None, Request())
    monkeypatch.setattr(outcome, "ALWAYS_CHECKED", 0)
    monkeypatch.setattr(outcome, "LEAST_SECONDS", 0.0)
    result = outcome.secure_result(secured, Budget(deadline=-math.inf))
    assert result.status == "locally-optimal"
    assert "only the worst" in result.notes[-1]
    assert "only the worst" not in " ".join(outcome.secure_result(secured).notes)

    worst, *others = result.security.violations
    chosen = np.array([secured.assessor.study.labels.index(worst.outage)])
    assert outcome.check_outages(result, *secured[1:3], chosen) is None
    understated = (replace(worst, flow=worst.flow - 1), *others)
    wrong = replace(result, security=replace(result.security, violations=understated))
    assert "fails the check" in outcome.check_outages(wrong, *secured[1:3], chosen)
