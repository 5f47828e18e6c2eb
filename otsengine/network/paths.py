"""The shortest path between two buses, for kernels that ask for many."""

import heapq
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from otsengine.network.topology import Adjacency
from otsengine.support.arrays import Floats, Indices, Mask


class Trail(NamedTuple):
    """By bus: the bus and the branch that the last search came by.

    `distance` is room to work in, and is infinite between searches.
    """

    came_from: Indices
    came_by: Indices
    distance: Floats


def empty_trail(buses: int) -> Trail:
    return Trail(np.zeros(buses, np.intp), np.zeros(buses, np.intp), np.full(buses, np.inf))


def shortest_path(
    graph: Adjacency,
    length: Floats,
    is_open: Mask,
    source: int,
    target: int,
    trail: Trail,
    most_visits: float,
) -> tuple[float, int]:
    """Dijkstra: the length of the path, inf if none is found, and the visits to buses."""
    came_from, came_by, distance = trail
    distance[source] = 0.0
    queue, reached, found = [(0.0, source)], [source], np.inf
    while queue and len(reached) < most_visits:
        so_far, bus = heapq.heappop(queue)
        if bus == target:
            found = so_far
            break
        for k in range(graph.start[bus], graph.start[bus + 1]):
            other, branch = graph.neighbour[k], graph.branch[k]
            if not is_open[branch] and so_far + length[branch] < distance[other]:
                distance[other] = so_far + length[branch]
                came_from[other], came_by[other] = bus, branch
                heapq.heappush(queue, (distance[other], other))
                reached.append(other)
    for bus in reached:
        distance[bus] = np.inf
    return found, len(reached)


# A kernel compiles these in. They stay plain Python, so one that is `interpreted` compiles nothing.
register_jitable(empty_trail)
register_jitable(shortest_path)
