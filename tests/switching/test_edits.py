"""Actions as edits of the kernel's arrays, held against the network that they are applied to."""

import numba
import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.network.end_shunts import added
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions, Flip
from otsengine.switching.models.ac import AcModel
from otsengine.switching.models.dc import DcModel
from otsengine.switching.scope import Scope
from otsengine.switching.search.model import UNCHANGED
from tests.grids import cost_of, examples, random_network, seeds

EVERY_KIND = Scope(("open", "close", "split"))


def awkward_network(seed):
    """With a DC line, shunts at the ends of branches, an open breaker and a line that hangs."""
    network, random = random_network(seed, 7, 8), np.random.default_rng(seed)
    branch, ids, count = network.branch, network.bus.id, len(network.branch)
    is_breaker, is_open = np.arange(count) == 8, np.isin(np.arange(count), [8, 9])
    plain = {name: np.where(is_breaker, 0, getattr(branch, name)) for name in ("r", "x", "b")}
    network = network.replace(
        branch=plain | {"status": 1.0 * ~is_open, "rate_a": 5 * branch.rate_a},
        dcline=ots.DcLines(ids[:1], ids[3:4], pmin=2, pmax=9, loss0=0.5, loss1=0.02),
    )
    shunts = random.uniform(0, 0.3, (2, count)) + 1j * random.uniform(-1, 1, (2, count))
    return network.replace(**added(network, shunts, 0 * shunts))


def with_splits(space, random, count):
    topology = UNCHANGED
    splits = [split for some in space.substations.every_split() for split in some]
    for k in random.permutation(len(splits)):
        if len(topology) < count and space.allows(topology | {splits[k]}):
            topology |= {splits[k]}
    assert len(topology) == count
    return topology


@examples(8)
@given(seeds)
def test_an_edited_grid_is_that_of_the_split_network(seed):
    network = awkward_network(seed)
    space = Actions(network, Options(switchable=(1, 2, 9)), EVERY_KIND)
    wiring = space.wiring(with_splits(space, np.random.default_rng(seed), 2))
    edited, built = wiring.edited(grid_of(space.whole)), grid_of(wiring.network)
    for table in ("bus", "branch", "unit"):
        for ours, theirs in zip(getattr(edited, table), getattr(built, table), strict=True):
            assert ours == pytest.approx(theirs, abs=1e-12)
    for name in ("bus", "gen_bus", "branch_ends", "island"):
        assert np.array_equal(getattr(edited.service, name), getattr(built.service, name))


@pytest.mark.parametrize("kind", [AcModel, DcModel])
@examples(5)
@given(seed=seeds)
def test_a_trial_builds_no_network_and_costs_what_the_built_one_does(kind, seed):
    space, random = (
        Actions(awkward_network(seed), Options(), EVERY_KIND),
        np.random.default_rng(seed),
    )
    model = kind(space)
    trial = model.solve(UNCHANGED, None, Budget(), exact=True)
    for count, flips in ((1, ()), (2, (8,)), (1, (8, 9))):
        topology = with_splits(space, random, count) | set(map(Flip, flips))
        found = model.solve(topology, trial, Budget())
        expected = cost_of(space.apply(topology), model.formulation)
        assert found.cost == pytest.approx(expected or np.inf, rel=2e-5)
        if found.solved:
            model.moves(trial := found)
            # The simplex kernel takes no DC line.
            assert kind is DcModel or "network" not in vars(space.wiring(topology))


def test_nor_does_a_dc_trial_that_the_simplex_kernel_takes():
    space = Actions(ots.load("pglib_opf_case118_ieee"), Options(), EVERY_KIND)
    model, topology = DcModel(space), with_splits(space, np.random.default_rng(0), 1)
    trial = model.solve(topology, model.solve(UNCHANGED, None, Budget()), Budget())
    model.moves(trial)
    assert trial.cost == pytest.approx(cost_of(space.apply(topology), "dc"))
    assert "network" not in vars(space.wiring(topology))


def test_edited_arrays_have_the_types_that_their_kernels_were_compiled_for():
    """Nothing checks that when they run."""
    space = Actions(awkward_network(0), Options(), EVERY_KIND)
    model, topology = AcModel(space), with_splits(space, np.random.default_rng(0), 2)
    old, new = (
        numba.typeof((kernel._model, kernel._structure.pattern, kernel._work))
        for kernel in map(model.solver, (UNCHANGED, topology))
    )
    assert old == new
