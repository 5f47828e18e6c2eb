"""Every radial plan of a grid that only draws power, each bounded by sweeps along its feeders.

There the cone's optimum on a tree is the least solution of the branch flow equations. Sweeps from
no losses rise towards it. Currents stay too low and voltages too high, so each sweep is a bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from otsengine.assembly.radial import most_exported
from otsengine.network import Grid
from otsengine.network.topology import Adjacency, adjacency, find_bridges
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.jit import kernel

SECONDS_A_BUS = 1.5e-7  # about, for each tree
SWEEPS, SETTLED = 50, 1e-9
SLACK = 1e-6  # p.u. by which a limit must be broken to rule a tree out


class Feeders(NamedTuple):
    """Which radial plans there are. `ends` has the references merged into the first of them.

    By branch: whether it is `flippable`, and its status `as_filed`. At most `cap` may differ.
    """

    references: Indices
    ends: Indices
    flippable: Mask
    as_filed: Mask
    cap: int


class Loads(NamedTuple):
    """Per unit. By branch: its real `ends`, `impedance` and `rating`. By bus: its `load`, the least
    and most of |V|², and at a reference the `capacity` and the two `costs` of its unit."""

    ends: Indices
    impedance: Complexes
    rating: Floats
    load: Complexes
    lowest: Floats
    highest: Floats
    capacity: Complexes
    costs: Floats


def can_sweep(grid: Grid, references: Indices) -> bool:
    """Whether the references alone supply it, each by one unit whose cost rises with its output."""
    costs, units = grid.costs, grid.units
    return (
        not most_exported(grid, references)[0].any()
        and np.array_equal(np.sort(grid.unit.bus), references)
        and not (
            costs.owner.size or grid.links.leader.size or grid.bus.gs.any() or grid.bus.bs.any()
        )
        and not (
            costs.linear[units:].any() or costs.quadratic[units:].any() or grid.larger_leg.any()
        )
        and min(costs.linear.min(), grid.bus.pd.min(), grid.bus.qd.min()) >= 0
    )


def seconds_to_sweep(grid: Grid, feeders: Feeders) -> float:
    """By Kirchhoff's count of the trees, a determinant. Tying a reference to ground merges it."""
    laplacian = grid.laplacian(np.ones(grid.branches), feeders.references[:0]).tocsr()
    others = np.setdiff1d(np.arange(grid.buses), feeders.references)
    pivots = splu(laplacian[others][:, others].tocsc()).U.diagonal()
    return SECONDS_A_BUS * grid.buses * math.exp(min(np.log(np.abs(pivots)).sum(), 100))


def least_cost(grid: Grid, feeders: Feeders, budget: Budget) -> float | None:
    """A bound on every tree's cost: infinite if none is feasible, and None if time runs out."""
    bus, unit, branch = grid.bus, grid.unit, grid.branch
    capacity, costs = np.zeros(grid.buses, complex), np.zeros((grid.buses, 2))
    capacity.real[unit.bus], capacity.imag[unit.bus] = unit.pmax, unit.qmax
    costs[unit.bus] = np.column_stack([grid.costs.quadratic, grid.costs.linear])[: grid.units]
    impedance, load = branch.r + 1j * branch.x, bus.pd + 1j * bus.qd
    loads = Loads(
        grid.service.branch_ends,
        impedance,
        branch.rating,
        load,
        bus.vmin**2,
        bus.vmax**2,
        capacity,
        costs,
    )
    graph, least = adjacency(grid.buses, *feeders.ends), math.inf
    loops = grid.branches - grid.buses + len(feeders.references)
    opened = np.full(loops + 1, -1)
    while opened[0] < grid.branches:
        if budget.spent:
            return None
        least = _next_trees(
            graph, feeders, loads, opened, least, 1 + int(0.05 / SECONDS_A_BUS / grid.buses)
        )
    return least + float(grid.costs.constant.sum())


@kernel
def _next_trees(
    graph: Adjacency, feeders: Feeders, loads: Loads, opened: Indices, least: float, most: int
) -> float:
    """Go on through the sets of `opened` branches in rising order, for about `most` trees."""
    closed, loops, depth = np.ones(len(feeders.flippable), np.bool_), len(opened) - 1, 0
    while opened[depth] >= 0 and opened[depth + 1] >= 0:
        closed[opened[depth]], depth = False, depth + 1
    while depth >= 0:
        if depth == loops:
            if np.count_nonzero(closed != feeders.as_filed) <= feeders.cap:
                least = min(least, _sweep(graph, feeders.references, closed, loads, least))
            most, branch = most - 1, len(closed)
        elif most <= 0 and opened[depth] >= 0:
            return least
        else:
            bridges, branch = find_bridges(graph, closed), max(opened[depth], opened[depth - 1]) + 1
            while branch < len(closed) and (bridges[branch] or not feeders.flippable[branch]):
                branch += 1
        if branch < len(closed):
            opened[depth], closed[branch], depth = branch, False, depth + 1
        else:
            opened[depth], depth = -1, depth - 1
            closed[opened[depth]] = True
    opened[0] = len(closed)
    return least


@kernel
def _sweep(
    graph: Adjacency, references: Indices, closed: Mask, loads: Loads, cutoff: float
) -> float:
    """A bound on one tree's cost, but for its constants. It stops rising once past the `cutoff`."""
    buses = len(loads.load)
    parent, feeder = np.full(buses, -1), np.full(buses, -1)
    order, count = np.full(buses, references[0]), 1
    for turn in range(buses - len(references) + 1):
        bus = order[turn]
        for k in range(graph.start[bus], graph.start[bus + 1]):
            branch, other = graph.branch[k], graph.neighbour[k]
            if closed[branch] and branch != feeder[bus]:
                order[count], feeder[other] = other, branch
                count += 1
                parent[other] = loads.ends[0, branch] + loads.ends[1, branch] - other
    squares, drawn, current, cost = loads.highest.copy(), loads.load.copy(), np.zeros(buses), 0.0
    for _ in range(SWEEPS):
        for bus in range(buses):
            drawn[bus] = loads.load[bus]
        for turn in range(count - 1, 0, -1):
            bus = order[turn]
            current[bus] = (drawn[bus].real ** 2 + drawn[bus].imag ** 2) / squares[bus]
            sent = drawn[bus] + loads.impedance[feeder[bus]] * current[bus]
            drawn[parent[bus]] += sent
            if sent.real**2 + sent.imag**2 > (loads.rating[feeder[bus]] + SLACK) ** 2:
                return math.inf
        for bus in order[1:count]:
            z = loads.impedance[feeder[bus]]
            drop = (z.conjugate() * (2 * drawn[bus] + z * current[bus])).real
            squares[bus] = min(squares[parent[bus]] - drop, loads.highest[bus])
            if squares[bus] < max(loads.lowest[bus] - SLACK, SLACK):
                return math.inf
        before, cost = cost, 0.0
        for bus in references:
            beyond = drawn[bus] - loads.capacity[bus]
            if max(beyond.real, beyond.imag) > SLACK:
                return math.inf
            cost += (loads.costs[bus, 0] * drawn[bus].real + loads.costs[bus, 1]) * drawn[bus].real
        if cost >= cutoff or cost - before <= SETTLED * cost:
            break
    return cost
