"""The injections as bounded columns with smooth costs.

A piecewise-linear cost gives one column a segment. A link's follower has no column: its cost and
bounds pass to the leader, whose columns enter the balance a second time.
"""

from typing import NamedTuple

import numpy as np

from otsengine.network.costs import Costs
from otsengine.network.grid import Grid
from otsengine.support.arrays import Floats, Indices


class Columns(NamedTuple):
    """By column u, in p.u.: it costs quadratic u² + linear u $/h.

    It adds u to `injection`, and gain · u to `follower`; the gain is 0 where there is no link.
    """

    injection: Indices
    follower: Indices
    gain: Floats
    lower: Floats
    upper: Floats
    quadratic: Floats
    linear: Floats


def injection_bounds(grid: Grid) -> tuple[Floats, Floats]:
    unit = grid.unit
    return np.hstack([unit.pmin, unit.qmin]), np.hstack([unit.pmax, unit.qmax])


def columns_of(grid: Grid) -> Columns:
    """If the units' limits have a leading axis of periods, so have the columns' bounds."""
    links, costs, count = grid.links, grid.costs, 2 * grid.units
    leader, follower, gain, offset = links
    lower, upper = injection_bounds(grid)
    ends = (np.array([lower[..., follower], upper[..., follower]]) - offset) / gain
    lower[..., leader] = np.maximum(lower[..., leader], ends.min(axis=0))
    upper[..., leader] = np.minimum(upper[..., leader], ends.max(axis=0))
    quadratic, linear = costs.quadratic.copy(), costs.linear.copy()
    quadratic[leader] += gain**2 * quadratic[follower]
    linear[leader] += gain * (2 * offset * quadratic[follower] + linear[follower])
    partner, gains = np.arange(count), np.zeros(count)
    partner[leader], gains[leader] = follower, gain

    smooth = np.ones(count, bool)
    smooth[follower] = smooth[costs.owner] = False
    owner, slope, floor, ceiling = _segments(costs, lower, upper)
    injection = np.concatenate([np.flatnonzero(smooth), owner])
    return Columns(
        injection=injection,
        follower=partner[injection],
        gain=gains[injection],
        lower=np.hstack([lower[..., smooth], floor]),
        upper=np.hstack([upper[..., smooth], ceiling]),
        quadratic=quadratic[injection],
        linear=linear[injection] + np.concatenate([np.zeros(smooth.sum()), slope]),
    )


def injections_of(grid: Grid, columns: Columns, values: Floats) -> Floats:
    """The `values` may have a leading axis of periods."""
    injection = np.zeros((*values.shape[:-1], 2 * grid.units))
    first = 2 * grid.units * np.arange(len(np.atleast_2d(values)))
    np.add.at(injection.reshape(-1), (first[:, None] + columns.injection).ravel(), values.ravel())
    leader, follower, gain, offset = grid.links
    injection[..., follower] = gain * injection[..., leader] + offset
    return injection


def values_of(columns: Columns, injection: Floats) -> Floats:
    """The cheapest columns that give `injection`: segments fill in their order."""
    values = injection.take(columns.injection)
    if (follows := columns.injection[1:] == columns.injection[:-1]).any():
        first, widths = (
            np.append(True, ~follows),
            np.where(np.append(follows, False), columns.upper, 0),
        )
        before = np.cumsum(widths) - widths
        values -= before - before[first][np.cumsum(first) - 1]
    return np.asarray(np.clip(values, columns.lower, columns.upper))


def _segments(costs: Costs, lower: Floats, upper: Floats) -> tuple[Indices, Floats, Floats, Floats]:
    """(owner, slope, lower, upper): an owner's first column is its value, the rest add to it."""
    owner, slope, left, right = _envelope(costs)
    first = np.diff(owner, prepend=-1) != 0
    least, most = lower[..., owner], upper[..., owner]
    left, right = (np.clip(end, least, most) for end in (left, right))
    return owner, slope, np.where(first, least, 0.0), right - np.where(first, 0.0, left)


def _envelope(costs: Costs) -> tuple[Indices, Floats, Floats, Floats]:
    """(owner, slope, left, right) of the segments that are the largest somewhere, by slope."""
    kept = np.lexsort((-costs.intercept, costs.slope, costs.owner))
    owner, slope = costs.owner[kept], costs.slope[kept]
    kept = kept[(np.diff(owner, prepend=-1) != 0) | (np.diff(slope, prepend=np.nan) != 0)]
    while True:
        owner, slope, intercept = costs.owner[kept], costs.slope[kept], costs.intercept[kept]
        left, right = np.full(len(kept), -np.inf), np.full(len(kept), np.inf)
        k = np.flatnonzero(np.diff(owner) == 0)
        right[k] = left[k + 1] = (intercept[k] - intercept[k + 1]) / (slope[k + 1] - slope[k])
        if (left < right).all():
            return owner, slope, left, right
        kept = kept[left < right]
