"""What each outage cuts off, and the load that is then lost."""

from typing import NamedTuple

import numpy as np

from otsengine.network.grid import Grid
from otsengine.network.outages import Draws, Outages
from otsengine.network.rules import LAST_RESORT, UNLIMITED
from otsengine.network.topology import find_bridges, find_root, island_roots
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.jit import kernel

SOLVE, SKIP = ISLANDING = "solve", "skip"
LEAST_CAPACITY = 1e-9  # p.u., of a piece that can go on alone


class Aftermath(NamedTuple):
    """Some outages on one topology. Of the pieces of an island, that with the most Pmax goes on.

    `outages` has all that is then out: what failed, and the dead buses with all that is at them.
    By outage, it `splits` an island, and is `left_out` of the study. `parting` has failed branches
    that would join the pieces again, with no loop and with one way into each dead part.
    `island` is by bus, before any outage.
    """

    outages: Outages
    splits: Mask
    left_out: Mask
    parting: Outages
    island: Indices


def aftermath_of(grid: Grid, failed: Outages, closed: Mask, draws: Draws, rule: str) -> Aftermath:
    count, branches, at = len(failed.start) - 1, grid.branches, grid.unit.bus
    ends, first_bus = grid.service.branch_ends, grid.branches + grid.units
    island, capacity = island_roots(grid.buses, ends, closed), _capacities(grid) + LAST_RESORT
    produces = capacity > LEAST_CAPACITY
    fewest = np.bincount(island[at], produces)[island[at]].min(initial=grid.units)
    suspects = np.flatnonzero(
        (failed.counting(find_bridges(grid.adjacency, closed)) > 0)
        | (failed.counting(closed) > 1)
        | (failed.counting(np.r_[closed & False, produces | (fewest == 0)]) >= max(fewest, 1))
    )
    parts = np.zeros(len(failed.element), bool)
    outage, dead = _dead_buses(ends, closed.copy(), island, at, capacity, failed, suspects, parts).T

    # All that is at a dead bus goes with it. A failed load there is gone already.
    place = np.r_[ends.ravel(), at, : grid.buses]
    order = np.argsort(place, kind="stable")
    element = np.r_[:branches, : first_bus + grid.buses][order]
    there = Outages(np.searchsorted(place[order], np.arange(grid.buses + 1)), element).only(dead)
    draw = failed.element - first_bus - grid.buses
    stays = ~np.isin(
        failed.owner << 32 | np.r_[draws.bus, -1][draw.clip(min=-1)], outage << 32 | dead
    )
    owners = np.r_[failed.owner[stays], outage[there.owner]]
    outages = Outages.of(count, owners, np.r_[failed.element[stays], there.element])
    parting = Outages.of(count, failed.owner[parts], failed.element[parts])
    splits = np.diff(parting.start) > 0
    return Aftermath(outages, splits, splits & (rule == SKIP), parting, island)


def without_bare_banks(grid: Grid, after: Aftermath, windings: Indices, closed: Mask) -> Aftermath:
    """An outage does not split the grid by the idle buses of a three-winding transformer that fails
    whole: its star point, or a tertiary with no load and no unit.

    `windings` has a row of three branches for each transformer, with -1 for one out of service.
    """
    outages, first_bus = after.outages, grid.branches + grid.units
    owner, element, count = outages.owner, outages.element, len(after.splits)
    bank = np.full(first_bus, -1)
    bank[windings[windings >= 0]] = np.nonzero(windings >= 0)[0]
    bank[: grid.branches][~closed] = -1
    entry = np.flatnonzero(np.append(bank, -1)[element.clip(max=first_bus)] >= 0)
    its = bank[element[entry]]
    _, pair, failed = np.unique(owner[entry] << 32 | its, return_inverse=True, return_counts=True)
    whole = entry[failed[pair] == np.bincount(bank[bank >= 0])[its]]
    ends = grid.service.branch_ends[:, element[whole]]
    is_idle = (grid.bus.pd == 0) & (grid.bus.qd == 0) & ~np.isin(np.r_[: grid.buses], grid.unit.bus)
    spared = (owner[whole] << 32 | first_bus + ends)[is_idle[ends]]
    is_dead = (first_bus <= element) & (element < first_bus + grid.buses)
    cuts = np.bincount(owner, is_dead & ~np.isin(owner << 32 | element, spared), count) > 0
    return after._replace(splits=after.splits & cuts, left_out=after.left_out & cuts)


def unparted(outages: Outages) -> Aftermath:
    """Of outages that are known to cut nothing off."""
    none, never = np.zeros(0, np.intp), np.zeros(len(outages.start) - 1, bool)
    return Aftermath(outages, never, never, Outages(0 * outages.start, none), none)


def lost_load(grid: Grid, after: Aftermath, draws: Draws, p: Floats) -> Floats:
    """By outage, in p.u.: the load that is cut off, and what the rest exceeds the Pmax left by.

    DC lines keep their flow `p`, and give no reserve.
    """
    outages, generators, idle = after.outages, len(grid.service.gen), np.zeros(grid.branches)
    supply = np.r_[_capacities(grid)[:generators], p[generators:]]
    bus = np.r_[grid.branch.f, grid.unit.bus, : grid.buses, draws.bus]
    # What each element adds to its island's shortage by being there.
    need = np.r_[idle, -supply, grid.bus.pd, 0 * draws.bus]
    before = np.bincount(after.island[bus], need, grid.buses)
    need[len(need) - len(draws.bus) :] = draws.load.real
    keys = outages.owner << 32 | after.island[bus[outages.element]]
    pairs, pair = np.unique(keys, return_inverse=True)
    old = before[pairs & 0xFFFFFFFF]
    more = (old - np.bincount(pair, need[outages.element])).clip(min=0) - old.clip(min=0)
    cut = np.r_[idle, 0 * supply, grid.bus.pd.clip(min=0), 0 * draws.bus][outages.element]
    count = len(after.splits)
    lost = np.bincount(outages.owner, cut, count) + np.bincount(pairs >> 32, more, count)
    return np.asarray(lost + before.clip(min=0).sum())


def _capacities(grid: Grid) -> Floats:
    is_generator = np.arange(grid.units) < len(grid.service.gen)
    return np.where(is_generator, grid.unit.pmax, 0).clip(0, UNLIMITED)


@kernel
def _dead_buses(
    ends: Indices,
    closed: Mask,
    island: Indices,
    at: Indices,
    capacity: Floats,
    failed: Outages,
    suspects: Indices,
    parts: Mask,
) -> Indices:
    """Rows of an outage and a bus. It also marks the entries of `failed` that are parting."""
    buses, branches = len(island), len(closed)
    found, count = np.empty((buses, 2), np.intp), 0
    had = np.zeros(buses)
    for unit in range(len(at)):
        had[island[at[unit]]] += capacity[unit]
    for turn in range(len(suspects)):
        outage = suspects[turn]
        left, first, stop = closed.copy(), failed.start[outage], failed.start[outage + 1]
        running = capacity.copy()
        for k in range(first, stop):
            if failed.element[k] < branches:
                left[failed.element[k]] = False
            elif failed.element[k] < branches + len(at):
                running[failed.element[k] - branches] = 0.0
        piece = island_roots(buses, ends, left)
        main = _main_pieces(island, piece, at, running, had)
        if count + buses > len(found):
            wider = np.empty((2 * count + buses, 2), np.intp)
            for row in range(count):
                wider[row, 0], wider[row, 1] = found[row, 0], found[row, 1]
            found = wider
        live = np.empty(buses, np.bool_)
        for bus in range(buses):
            live[bus] = piece[bus] == main[island[bus]]
            if not live[bus]:
                found[count, 0], found[count, 1], count = outage, bus, count + 1
        for live_ends in range(2):  # dead pieces are joined to each other first
            for k in range(first, stop):
                b = failed.element[k]
                if b < branches and closed[b]:
                    i, j = find_root(piece, ends[0, b]), find_root(piece, ends[1, b])
                    if i != j and int(live[ends[0, b]]) + int(live[ends[1, b]]) == live_ends:
                        piece[i], parts[k] = j, True
    return found[:count]


@kernel
def _main_pieces(
    island: Indices, piece: Indices, at: Indices, capacity: Floats, had: Floats
) -> Indices:
    """By island's first bus, that of the piece that goes on, or -1 if it has lost all supply."""
    main, supply, size = island.copy(), np.zeros(len(piece)), np.zeros(len(piece))
    for unit in range(len(at)):
        supply[piece[at[unit]]] += capacity[unit]
    for bus in range(len(piece)):
        size[piece[bus]] += 1
    for bus in range(len(piece)):
        best = main[island[bus]]
        lead = supply[bus] - supply[best]
        if abs(lead) <= LEAST_CAPACITY * min(supply[bus], 1.0):
            lead = size[bus] - size[best]
        if lead > 0:
            main[island[bus]] = bus
    for bus in range(len(piece)):
        left = supply[main[bus]]
        if island[bus] == bus and (left <= LEAST_CAPACITY < had[bus] or left == 0 < had[bus]):
            main[bus] = -1
    return main
