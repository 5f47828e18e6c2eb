from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import assume, given

import otsengine as ots
from otsengine.network.actions import BusSplit
from tests.grids import examples, injections, random_network, seeds

NETWORK = ots.load("case30")
SPLIT = {"kind": "split", "bus": 6, "new_bus": 31, "branches": [6, 7]}


def random_split(seed):
    network, rng = random_network(seed, 6, 6), np.random.default_rng(seed)
    bus, branch = int(rng.choice(network.bus.id)), network.branch
    here = np.flatnonzero((branch.from_bus == bus) | (branch.to_bus == bus)) + 1
    assume(len(here) >= 4)
    moved = rng.permutation(here)[: rng.integers(2, len(here) - 1)].tolist()
    units = np.flatnonzero((network.gen.bus == bus) & (rng.random() < 0.5)) + 1
    load, shunt = (rng.random(2) < 0.5).tolist()
    return network, BusSplit("split", bus, 99, tuple(moved), tuple(units.tolist()), load, shunt)


@given(seeds)
@examples(40)
def test_a_split_moves_no_load_or_capacity_out_of_the_grid(seed):
    network, split = random_split(seed)
    after = network.apply([split])
    assert after.bus.id.tolist() == [*network.bus.id, 99]
    for column in ("pd", "qd", "gs", "bs"):
        assert getattr(after.bus, column).sum() == pytest.approx(getattr(network.bus, column).sum())
    assert np.isin(after.gen.bus, after.bus.id).all()
    assert np.array_equal(after.gen.pmax * after.gen.status, network.gen.pmax)
    assert (after.bus.kind == 3).sum() == 1
    # At one voltage, the two halves need what the whole bus did.
    halves, whole = (injections(one.bus, one.branch) for one in (after, network))
    assert halves[:-1] + halves[-1] * (network.bus.id == split.bus) == pytest.approx(whole)


@given(seeds)
@examples(40)
def test_merging_the_halves_gives_the_original(seed):
    network, split = random_split(seed)
    after, parent = network.apply([asdict(split)]), network.bus.id == split.bus
    for table in ("bus", "gen", "branch"):
        for name, values in getattr(after, table).columns().items():
            if name in ("bus", "from_bus", "to_bus"):
                values = np.where(values == 99, split.bus, values)
            elif name in ("pd", "qd", "gs", "bs"):
                values = values[:-1] + values[-1] * parent
            elif name == "kind":
                values = np.maximum(values[:-1], values[-1] * parent)
            elif table == "bus":
                values = values[:-1]
            assert np.array_equal(values, getattr(getattr(network, table), name)), name


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ([{"kind": "open", "row": 3}, {"kind": "close", "row": 3}], "row 3 is named by two"),
        ([{"kind": "close", "row": 3}], "cannot close branch row 3"),
        ([{"kind": "open", "row": 42}], "no branch row 42"),
        ([{"kind": "trip", "row": 1}], "open, close or split"),
        ([{"kind": "split", "bus": 6}], "takes bus, new_bus and branches"),
        ([SPLIT, SPLIT | {"new_bus": 32}], "bus 6 is named by two"),
        ([SPLIT | {"bus": 77}], "bus 77: there is no such bus"),
        ([SPLIT | {"new_bus": 7}], "already is a bus 7"),
        ([SPLIT | {"branches": [1, 6]}], "branch row 1 is not at it"),
        ([SPLIT | {"generators": [1]}], "gen row 1 is not at it"),
        ([SPLIT, {"kind": "open", "row": 6}], "two closed branches"),
    ],
)
def test_actions_that_cannot_be_taken_are_named(actions, cause):
    with pytest.raises(ots.UsageError, match=cause):
        NETWORK.apply(actions)
