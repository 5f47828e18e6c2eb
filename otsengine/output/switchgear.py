"""The fewest changes of a substation's switches that join its feeders in given groups."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from otsengine.errors import UsageError
from otsengine.support.arrays import Floats, Indices, Mask

TIME_LIMIT = 60.0  # s, for one substation
INFEASIBLE = 2


def positions_for(
    ends: Indices, closed: Mask, effort: Floats, feeders: Indices, group: Indices
) -> Mask | None:
    """Which switches to have closed, or None if no positions will do.

    `ends` has each switch's two nodes, and `effort` what changing it costs: inf if it must stay.
    The feeders at these nodes end up joined if they have the same `group`, and else apart.
    """
    nodes, at = np.unique(np.r_[feeders, ends.ravel()], return_inverse=True)
    at, (first, second) = at[: len(feeders)], at[len(feeders) :].reshape(2, -1)
    _, head, group, size = np.unique(
        group, return_index=True, return_inverse=True, return_counts=True
    )
    count, groups, most = len(closed), len(head), size.max(initial=1)
    one, every = sparse.eye_array(count), np.ones((groups, 1))
    leaves = sparse.eye_array(len(nodes), format="csc")
    incidence = leaves[:, first] - leaves[:, second]

    # Columns: x, whether a switch is closed; f, a flow through it; and y, each node's group.
    # Each group's first feeder sends a unit of flow to each of the others, so they are joined.
    sent = np.bincount(at[head], size, len(nodes)) - np.bincount(at, minlength=len(nodes))
    across = sparse.kron(sparse.eye_array(groups), incidence.T)
    is_in = np.zeros((groups, len(nodes)))
    is_in[group, at] = 1
    blocks: list[list[Any]] = [
        [None, incidence, None],  # = sent
        [-most * one, one, None],  # |f| ≤ most x
        [-most * one, -one, None],
        [sparse.kron(every, one), None, across],  # |y_first - y_second| ≤ 1 - x
        [sparse.kron(every, one), None, -across],
        [None, None, sparse.kron(every.T, leaves)],  # no node is in two groups
    ]
    upper = np.r_[sent, np.zeros(2 * count), np.ones(2 * groups * count + len(nodes))]
    lower = np.r_[sent, np.full(len(upper) - len(sent), -np.inf)]
    stays = np.isinf(effort)
    others = count + is_in.size
    found = milp(
        np.r_[np.where(stays, 0, np.where(closed, -effort, effort)), np.zeros(others)],
        integrality=np.r_[np.ones(count), np.zeros(others)],
        bounds=Bounds(
            np.r_[stays & closed, np.full(count, -most), is_in.ravel()],
            np.r_[~stays | closed, np.full(count, most), np.ones(is_in.size)],
        ),
        constraints=LinearConstraint(sparse.block_array(blocks), lower, upper),
        options={"time_limit": TIME_LIMIT},
    )
    if found.x is None and found.status != INFEASIBLE:
        raise UsageError(f"no positions of a substation's switches were found: {found.message}")
    return None if found.x is None else found.x[:count] > 0.5
