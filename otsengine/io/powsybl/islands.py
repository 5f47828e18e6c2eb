"""Which buses PowSyBl solves, and which of them are the references."""

import numpy as np

from otsengine.io.draft import Draft
from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.source import Frame, Source, flags
from otsengine.network.ties import is_level
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Indices, Mask

HIGH_PERCENTILE = 95  # of the nominal voltages: a slack bus is among those from there up


def islands_of(draft: Draft, buses: BusMap) -> tuple[Indices, Mask]:
    """By bus, its synchronous island, and whether that is in the main connected component."""
    branch = draft.branch
    ends = np.array([branch.from_bus, branch.to_bus])[:, branch.status > 0] - 1
    island = label_islands(len(draft.bus), *ends)
    main = np.flatnonzero(buses.column("connected_component") == 0)
    return island, np.isin(island, island[main])


def tied_buses(draft: Draft) -> Indices:
    """By bus, a label that it shares with those that are at the same voltage."""
    branch = draft.branch
    ends = np.array([branch.from_bus, branch.to_bus])[:, (branch.status > 0) & is_level(branch)] - 1
    return label_islands(len(draft.bus), *ends)


def references(source: Source, buses: BusMap, listed: Frame, island: Indices) -> Indices:
    """For each island its slack terminal's bus, or else the most meshed at the highest voltages."""
    count = len(buses.node)
    ids = source["bus_breaker_view_buses"]["bus_id"].to_numpy(object)
    node_id = np.append(ids, "")[buses.view]
    is_named = np.isin(node_id, source.extension("slackTerminal")["bus_id"]) & (node_id != "")
    is_real = (node_id != "") & ~(buses.column("fictitious") > 0)

    ends = listed[["f", "t"]].to_numpy(np.intp).T
    joins = flags(listed, "on_f") & flags(listed, "on_t") & ~flags(listed, "is_breaker")
    joins &= (buses.node[ends[0]] != buses.node[ends[1]]) & ((node_id != "") | (buses.view < 0))[
        ends
    ].all(axis=0)
    degree = np.bincount(buses.node[ends[:, joins]].ravel(), minlength=count)[buses.node]

    island, is_high = island[:count], np.zeros(count, bool)
    counted = is_real & (buses.node == np.arange(count))
    for label in np.unique(island[buses.column("connected_component") == 0]):
        if (kv := buses.kv[counted & (island == label)]).size:
            lowest = np.percentile(kv, HIGH_PERCENTILE, method="weibull")
            is_high |= (island == label) & (buses.kv >= lowest)
    order = np.lexsort((node_id.astype(str), -degree, ~(is_real & is_high), ~is_named, island))
    return np.asarray(order[np.unique(island[order], return_index=True)[1]])
