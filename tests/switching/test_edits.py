"""Actions as edits of the kernel's arrays, held against the network that they are applied to."""

import numba
import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.network.contingencies import with_listed_devices
from otsengine.network.details import Controls
from otsengine.network.end_shunts import added
from otsengine.network.network import grid_of
from otsengine.network.rules import Curves
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions, Flip
from otsengine.switching.models.ac import AcModel
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.overload import AcOverloadModel, DcOverloadModel
from otsengine.switching.models.secure import SecureAcModel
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
    for name in ("gen_bus", "branch_ends", "island"):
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


@pytest.mark.parametrize("rules", ["matpower", "powsybl"])
@examples(6)
@given(seed=seeds)
def test_an_edited_study_is_that_of_the_split_network(rules, seed):
    network, random = awkward_network(seed), np.random.default_rng(seed)
    ids, units = network.bus.id, np.arange(len(network.gen)) + 1
    remote = np.where(units % 2, np.nan, random.choice(ids, len(units)))
    details = network.details.replace(controls=Controls(units, regulated=remote))
    labels = (1, "2+3", "gen 2", *(f"{kind} {bus}" for kind in ("load", "shunt") for bus in ids))
    network = with_listed_devices(network.replace(details=details, rules=rules), labels)
    options = Options(outages=labels, islanding="solve", q_limits=True)
    space = Actions(network, options, EVERY_KIND)
    wiring = space.wiring(with_splits(space, random, 2))
    edited = wiring.study(options.study(space.whole, at_set_points=True))
    built = options.study(wiring.network, at_set_points=True)
    for name in ("outages", "draws", "rules", "band", "emergency"):
        for ours, theirs in zip(getattr(edited, name), getattr(built, name), strict=True):
            if not isinstance(ours, Curves):
                assert ours == pytest.approx(theirs, abs=1e-12), name


@pytest.mark.parametrize("kind", [SecureAcModel, AcOverloadModel, DcOverloadModel])
def test_nor_does_a_trial_with_outages(kind):
    network = ots.load("pglib_opf_case30_as")
    space = Actions(network, Options(outages="all", islanding="solve"), EVERY_KIND)
    model = kind(space).lenient()
    root = model.solve(UNCHANGED, None, Budget(), exact=True)
    splits = (with_splits(space, np.random.default_rng(seed), 1) for seed in range(6))
    trials = [model.solve(topology, root, Budget(), exact=True) for topology in splits]
    solved = [trial for trial in trials if trial.solved]
    assert len(solved) >= 3
    for trial in solved:
        model.moves(trial)
        assert "network" not in vars(space.wiring(trial.topology))
        assert trial.cost == pytest.approx(model.verify(trial).result.objective, rel=1e-6, abs=1e-5)


def test_closing_a_breaker_starts_warm():
    network = ots.load("pglib_opf_case118_ieee")
    space = Actions(network, Options(), EVERY_KIND)
    (split,) = space.records(with_splits(space, np.random.default_rng(1), 1)).values()
    parted = network.apply([split])
    columns = {name: np.append(values, 0) for name, values in parted.branch.columns().items()}
    columns["from_bus"][-1], columns["to_bus"][-1] = split.bus, split.new_bus
    model = AcModel(Actions(parted.replace(branch=ots.Branches(**columns)), Options(), EVERY_KIND))
    root, joined = model.solve(UNCHANGED, None, Budget()), frozenset([Flip(len(network.branch))])
    warm, cold = (model.solve(joined, start, Budget()) for start in (root, None))
    assert warm.cost == pytest.approx(cost_of(network, "ac"), rel=1e-5)
    assert warm.state.iterations < cold.state.iterations


def test_edited_arrays_have_the_types_that_their_kernels_were_compiled_for():
    """Nothing checks that when they run."""
    space = Actions(awkward_network(0), Options(), EVERY_KIND)
    model, topology = AcModel(space), with_splits(space, np.random.default_rng(0), 2)
    old, new = (
        numba.typeof((kernel._model, kernel._structure.pattern, kernel._work))
        for kernel in map(model.solver, (UNCHANGED, topology))
    )
    assert old == new
