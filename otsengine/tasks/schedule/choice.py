"""The cheapest ways through a table of topologies by period, by dynamic programming."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from otsengine.support.arrays import Floats, Indices

LISTED = 8  # changes: with no cap, the best ways with up to so many are found too


def cheapest_ways(cost: Floats, fee: float, most: int | None) -> Indices:
    """By number of changes from 0 to at `most`, the row of `cost` to take in each period.

    With V[k, r] the least cost up to a period, in row r and with at most k changes,

        V[k, r] ← cost[r] + min(V[k, r], fee + min V[k - 1]).

    With no cap, the last way has any number of changes. A tie goes to no change and the first row.
    """
    periods = cost.shape[1]
    is_capped = most is not None and most < periods - 1
    layers = np.arange(most + 1 if most is not None and is_capped else min(periods, LISTED + 2))
    source = layers - 1
    source[-1] += not is_capped
    value = np.tile(cost[:, 0], (len(layers), 1))
    changed, came_from = [], []
    for period in range(1, periods):
        entry = np.where(source >= 0, value.min(axis=1)[source] + fee, np.inf)[:, None]
        changed.append(entry < value)
        came_from.append(value.argmin(axis=1)[source])
        value = np.minimum(value, entry) + cost[:, period]
    layer, rows = layers, [value.argmin(axis=1)]
    for changes, origin in zip(changed[::-1], came_from[::-1], strict=True):
        is_new = changes[layer, rows[-1]]
        rows.append(np.where(is_new, origin[layer], rows[-1]))
        layer = np.where(is_new, source[layer], layer)
    return np.array(rows[::-1]).T


def runs(way: Sequence[object]) -> list[range]:
    """The periods of each block: a longest run with one topology."""
    firsts = [period for period, one in enumerate(way) if not period or one != way[period - 1]]
    return [range(*ends) for ends in pairwise([*firsts, len(way)])]
