import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models.ac import AcModel
from otsengine.switching.models.dc import DcModel
from otsengine.switching.search.anneal import anneal
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED
from tests.grids import examples, is_connected, random_network, seeds, solved
from tests.switching.reference import every_cost


def baseline(model):
    return model.solve(UNCHANGED, None, Budget(), exact=True)


@pytest.mark.parametrize("kind", [AcModel, DcModel])
@examples(4)
@given(seed=seeds)
def test_a_slope_is_the_derivative_by_the_admittance(kind, seed):
    network = random_network(seed, quadratic=True).replace(branch={"angmin": 0, "angmax": 0})
    model, branch, step = kind(Actions(network, Options())), network.branch, 1e-4
    slopes = model.slopes(baseline(model))
    for k in range(0, len(branch), 3):
        costs = []
        for change in (-step, step):
            z = 1 + change * (np.arange(len(branch)) == k)
            scaled = network.replace(
                branch={"r": branch.r / z, "x": branch.x / z, "b": branch.b * z}
            )
            costs.append(solved(scaled, model.formulation).objective)
        assert slopes[k] == pytest.approx((costs[0] - costs[1]) / (2 * step), rel=0.01, abs=0.5)


@examples(6)
@given(seeds)
def test_a_neighbourhood_milp_equals_enumeration(seed):
    network, free = random_network(seed), np.array([0, 2, 5, 6])
    model = DcModel(Actions(network, Options()))
    topology = model.best_nearby(baseline(model), free, Budget())
    best = min(every_cost(network, "dc", 4, rows=(free + 1).tolist()).values())
    assert model.solve(topology, None, Budget()).cost == pytest.approx(best, rel=1e-4)
    assert np.isin(model.space.opened(topology), free + 1).all()


def test_soft_ratings_lie_between_none_and_hard_ones():
    network = ots.load("pglib_opf_case30_ieee")
    model, unrated = DcModel(Actions(network, Options())), network.replace(branch={"rate_a": 0})
    cheap, middle, dear = (baseline(model.softened(price)).cost for price in (1e-6, 1e3, 1e7))
    assert cheap == pytest.approx(solved(unrated, "dc").objective)
    assert cheap < middle < dear == pytest.approx(baseline(model).cost)


def test_annealing_keeps_to_the_rules_and_saves():
    network = ots.load("pglib_opf_case30_ieee")
    model = DcModel(Actions(network, Options(max_open=3)))
    root = baseline(model)
    incumbent = Incumbent(model.space, root, Rules(), Budget())
    topology = anneal(incumbent, model, np.random.default_rng(0))
    assert len(topology) <= 3
    assert is_connected(network, model.space.closed(topology))
    assert model.solve(topology, None, Budget()).cost < root.cost
