"""Remedies against every set of actions, each solved by a plain power flow."""

from itertools import combinations, compress, product

import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.switching.remedies import search
from tests.grids import examples, is_connected, seeds
from tests.security.plain_flow import plain_flow
from tests.security.reference import single_outages, tight_network

TARGET = 0.9


def single_actions(network, kinds):
    status, new_bus = network.branch.status, int(network.bus.id.max()) + 1
    actions = [
        {"kind": "open" if closed else "close", "row": row} for row, closed in enumerate(status, 1)
    ]
    for bus in network.bus.id.tolist() if "split" in kinds else ():
        here = (network.branch.from_bus == bus) | (network.branch.to_bus == bus)
        branches, units = (np.flatnonzero(at) + 1 for at in (here, network.gen.bus == bus))
        has = [np.any([column[network.bus.id == bus] for column in pair]) for pair in (
            (network.bus.pd, network.bus.qd), (network.bus.gs, network.bus.bs)
        )]  # fmt: skip
        either = [(False, True)] * (len(branches) - 1 + len(units))
        for *moves, load, shunt in product(*either, *({False, one} for one in has)):
            moved = tuple(compress(branches[1:].tolist(), moves))
            generators = tuple(compress(units.tolist(), moves[len(branches) - 1 :]))
            where = {"bus": bus, "new_bus": new_bus, "branches": moved, "generators": generators}
            actions.append({"kind": "split", **where, "load": load, "shunt": shunt})
    return [action for action in actions if action["kind"] in kinds]


class Plain:
    def __init__(self, network, margin):
        self.network, self.margin, self.pg = network, margin, ots.flow(network).gen.pg
        intact = self.flow(network)[0] / network.branch.rate_a
        self.allowed = np.where(intact > TARGET, 1.02 * intact, TARGET) * network.branch.rate_a

    def flow(self, network):
        return plain_flow(network, self.pg, network.gen.vg)

    def loading(self, outage, actions=()):
        """Infinite where the actions are not allowed."""
        failed = self.network.open([outage])
        try:
            switched = failed.apply(actions)
        except ots.UsageError:
            return np.inf
        is_whole = is_connected(switched, switched.branch.status > 0)
        if not (is_whole and (after := self.flow(switched))):
            return np.inf
        if self.margin < np.inf:
            bus, before = switched.bus, self.flow(failed)[1]
            is_low = after[1] < np.minimum(bus.vmin - self.margin, before) - 1e-6
            if (is_low | (after[1] > np.maximum(bus.vmax + self.margin, before) + 1e-6)).any():
                return np.inf
        return TARGET * (after[0] / self.allowed).max()


def assert_equals_enumeration(network, kinds, most, margin=np.inf):
    plain, outages = Plain(network, margin), single_outages(network)
    terms = {"actions": kinds, "max_actions": most, "target": TARGET, "voltage_margin": margin}
    found = ots.remedy(network, outages=outages, workers=1, **terms)
    before = {outage: plain.loading(outage) for outage in outages}
    expected = {outage: loading for outage, loading in before.items() if TARGET < loading < np.inf}
    assert {one.outage: one.loading for one in found.remedies} == pytest.approx(expected, abs=1e-5)
    assert not any("independent check" in note for note in found.notes)
    for one in found.remedies[:1] + found.remedies[1:][-1:]:  # the worst, and the easiest
        pool = [act for act in single_actions(network, kinds) if act.get("row") != one.outage]
        sets = [some for size in range(1, most + 1) for some in combinations(pool, size)]
        loadings = [(len(some), plain.loading(one.outage, some)) for some in sets]
        cures = sorted(pair for pair in loadings if pair[1] <= TARGET)
        best = cures[0][1] if cures else min(one.loading, *(pair[1] for pair in loadings))
        assert one.cured == bool(cures)
        assert (one.options or [one])[0].loading == pytest.approx(best, abs=3e-4)
        assert not cures or len(one.options[0].actions) == cures[0][0]
        for option in one.options:
            assert option.loading == pytest.approx(
                plain.loading(one.outage, option.actions), abs=1e-5
            )


@given(seeds)
@examples(2)
def test_pairs_of_openings(seed):
    assert_equals_enumeration(tight_network(seed, 5, 3), ["open"], 2)


@given(seeds)
@examples(2)
def test_openings_and_closings_within_a_narrow_band_of_voltage(seed):
    network = tight_network(seed, 5, 3).open([6, 7])
    narrow = network.replace(bus={"vmin": np.full(5, 0.995), "vmax": np.full(5, 1.015)})
    assert_equals_enumeration(narrow, ["open", "close"], 2, margin=0.002)


@given(seeds)
@examples(2)
def test_bus_splits(seed):
    assert_equals_enumeration(tight_network(seed, 5, 3), ["open", "split"], 1)


@pytest.mark.parametrize(("actions", "most"), [("open,close", 2), ("open,close,split", 1)])
@given(seed=seeds)
@examples(2)
def test_the_screen_finds_the_cures_that_solving_every_choice_does(seed, actions, most):
    network = tight_network(seed, 10, 7).open([11, 12])
    terms = {"actions": actions, "max_actions": most, "target": TARGET, "voltage_margin": np.inf}

    def fewest_actions(limit):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(search, "MOST_ENUMERATED", limit)
            patch.setattr(search, "MOST_SPLIT_SETS", limit)
            found = ots.remedy(network, outages="1-6", workers=1, **terms)
        return {one.outage: one.cured and len(one.options[0].actions) for one in found.remedies}

    assert fewest_actions(0) == fewest_actions(10**9)
