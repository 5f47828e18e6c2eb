"""Tightened ranges and raw bounds, against every topology of small and awkward grids.

The ceilings lie above the optimum, so nothing but the relaxation keeps a bound below it.
"""

from itertools import islice

import numpy as np
import pytest

import otsengine as ots
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.solvers.conic import conic_form
from otsengine.support.budget import Budget
from otsengine.switching.bounds.ladder import Ladder
from otsengine.switching.bounds.region import Rules, rules_of, settled, whole_region
from otsengine.switching.bounds.regional import AcRelaxation, DcRelaxation
from otsengine.switching.bounds.tightening import Tightener, shrinkage
from otsengine.switching.bounds.tree import Tree, relaxed
from tests.grids import incidence
from tests.switching.bounds.awkward import awkward_network, every_solution, some_rules

RELAXATIONS = {"ac": AcRelaxation, "dc": DcRelaxation}
# With a negative reactance, a DC branch with no limit has no proven range.
CASES = [("ac", seed) for seed in range(16)] + [("dc", seed) for seed in range(16, 24)]


@pytest.fixture(params=[True, False], ids=["kernel", "clarabel"])
def either_solver(request, monkeypatch):
    monkeypatch.setattr(
        "otsengine.switching.bounds.extremes.LEAST_BUSES", 0 if request.param else 10**6
    )


def enumerated(model, seed):
    network = awkward_network(seed)
    rules = some_rules(seed, len(network.branch))
    solutions = sorted(every_solution(network, model, rules), key=lambda one: one[1].objective)
    return RELAXATIONS[model](network, Options(), rules), solutions


def assert_within(region, network, closed, result):
    def holds(ranges, values):
        return (ranges[0] - 1e-6 <= values) & (values <= ranges[1] + 1e-6)

    angle = incidence(network) @ np.radians(result.bus.va)
    assert holds(region.status, closed).all()
    assert np.where(closed, holds(region.angle, angle), holds(region.apart, angle)).all()
    assert (
        holds(region.square, result.bus.vm**2)
        | np.isnan(result.bus.vm)
        | (result.formulation == "dc")
    ).all()


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(("model", "seed"), CASES)
def test_no_plan_under_the_ceiling_is_lost_and_no_bound_passes_the_best(model, seed):
    relaxation, solutions = enumerated(model, seed)
    cheap = solutions[: 1 + seed % 4]
    best, ceiling = cheap[0][1].objective, cheap[-1][1].objective + 1e-3
    tightener = Tightener(relaxation, ceiling, workers=1 + seed % 2)
    region = tightener.rounds(relaxation.whole, Budget(), 0.1)
    assert shrinkage(relaxation.whole, region) > 0.1
    for closed, result in cheap:
        assert_within(region, relaxation.network, closed, result)

    root = relaxed(relaxation, relaxation.whole, Budget())[0]
    if model == "ac":
        bounds = list(islice(Tree(relaxation).bounds(region, root, best + abs(best), Budget()), 8))
    else:
        bounds = list(Ladder(lambda: best + abs(best), Budget()).in_dc(relaxation))
        assert bounds[-1] == pytest.approx(best, rel=1e-4)
    assert root <= max(bounds) <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", range(6))
def test_with_no_ceiling_the_ranges_hold_every_topology(seed):
    relaxation, solutions = enumerated("ac", seed + 8)
    region = Tightener(relaxation, None).round(relaxation.whole, Budget())
    assert shrinkage(relaxation.whole, region) > 0
    for closed, result in solutions:
        assert_within(region, relaxation.network, closed, result)


@pytest.mark.parametrize("seed", [0, 3, 5, 10])
def test_the_bounds_rise_to_just_below_the_best_plan(seed):
    relaxation, solutions = enumerated("ac", seed)
    best = solutions[0][1].objective
    assert best - 1e-4 * abs(best) < max(Ladder(lambda: best, Budget()).in_ac(relaxation)) < best


def test_a_solve_that_is_cut_short_tightens_nothing_that_it_has_not_proven(monkeypatch):
    monkeypatch.setattr("otsengine.switching.bounds.extremes.LEAST_BUSES", 0)
    relaxation, ((closed, best), *_) = enumerated("ac", 1)
    for iterations in (0, 3, 6, 9):
        monkeypatch.setattr("otsengine.switching.bounds.extremes.MAX_ITERATIONS", iterations)
        region = Tightener(relaxation, best.objective + 1e-3).round(relaxation.whole, Budget())
        assert_within(region, relaxation.network, closed, best)


def test_a_spent_cap_and_a_bridge_decide_statuses():
    network = ots.load("pglib_opf_case5_pjm")
    grid, rules = grid_of(network), rules_of(network, Options())
    opened = whole_region(grid, rules).narrowed("status", 0, 1, 0)
    assert settled(opened, grid, rules).undecided.tolist() == [0, 1, 1, 0, 0, 1]
    assert not settled(opened, grid, rules._replace(max_open=1)).undecided.any()
    assert settled(opened.narrowed("status", 3, 1, 0), grid, rules) is None
    tie = Rules(np.arange(6) != 0, rules.may_open, cap=0)
    assert settled(whole_region(grid, tie), grid, tie).status.tolist() == [[0, 1, 1, 1, 1, 1]] * 2


def test_a_cap_raises_the_bound_of_switch():
    network = ots.load("pglib_opf_case30_ieee")
    capped = ots.switch(network, max_actions=1, condition=False)
    assert capped.status == "optimal"
    assert capped.bound > ots.solve(ots.assemble(network.open([3, 14, 33]), "ac")).objective


def test_limits_of_almost_half_a_turn_beyond_180_degrees_keep_their_turn():
    network = awkward_network(2)
    arcs, branch = incidence(network), network.branch
    moved = 190 * arcs[:, 1]  # as if that bus stood behind shifters
    limits = {"angmin": moved - 89.5, "angmax": moved + 89.5, "rate_a": 0}
    network = network.replace(branch={"shift": branch.shift + moved, **limits})
    relaxation = AcRelaxation(network, Options(), rules_of(network, Options(max_open=0)))
    twin = awkward_network(2).replace(branch={"angmin": -89.5, "angmax": 89.5, "rate_a": 0})
    cost = ots.solve(ots.assemble(twin, "ac")).objective
    assert max(
        Ladder(lambda: cost + abs(cost), Budget.of(1)).in_ac(relaxation)
    ) <= cost + 1e-7 * abs(cost)


def test_multipliers_that_overflow_prove_nothing():
    form = conic_form(ots.assemble(ots.load("case9"), "soc"))
    assert form.lower_bound(np.full(len(form.h), 1e200)) is None
