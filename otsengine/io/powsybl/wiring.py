"""The points at which equipment is connected, and the switches and wires between them.

A point is a node of a node-breaker voltage level, or a bus of a bus-breaker one. Points are
numbered in the order of their voltage levels.
"""

from typing import Any

import numpy as np
import pandas as pd

from otsengine.io.powsybl.source import Frame, Source, flags, numbers, positions, stack
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Indices, Mask

STRIDE = 2**32  # a key is the voltage level's row times this, plus a node or the row of a bus
SIDES = {
    "injections": [""],
    "lines": ["1", "2"],
    "2_windings_transformers": ["1", "2"],
    "3_windings_transformers": ["1", "2", "3"],
}
SIDE_NAMES = {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}


def terminal_keys(frame: Frame, side: str = "") -> Any:
    """Such as "LINE TWO": an element's id and the name of its side."""
    return frame.index + f" {SIDE_NAMES[side]}"


def is_attached(frame: Frame, side: str = "") -> Mask:
    """A terminal at a node always is: it is switches that cut it off."""
    return flags(frame, f"connected{side}") | (numbers(frame, f"node{side}") >= 0)


class Wiring:
    """`ends` has the points of each switch, and `wires` those of each internal connection.

    By point: `section` joins what no retained switch can part, as PowSyBl's bus-breaker view does,
    and `view` is its row in that view, or -1.
    """

    def __init__(self, source: Source) -> None:
        self.levels, self.switches = source["voltage_levels"], source["switches"]
        self._source, self._views = source, source["bus_breaker_view_buses"]
        self.has_nodes: Mask = (self.levels["topology_kind"] == "NODE_BREAKER").to_numpy(bool)
        self.is_open = flags(self.switches, "open")
        self.is_retained = flags(self.switches, "retained")
        self.is_retained |= ~self.has_nodes[self._level_rows(self.switches)]
        self._connect(np.empty((2, 0), np.intp))
        if (wires := self._wires()).size:
            self._connect(wires)

    def at(self, frame: Frame, side: str = "") -> Indices:
        """The point of each of these terminals."""
        return np.asarray(np.searchsorted(self._points, self._keys(frame, side)))

    def equipment(self) -> Indices:
        """The points of all terminals, those of busbars included."""
        return np.concatenate([self.at(frame, side) for frame, side in self._sides()])

    def feeders(self) -> Frame:
        """The terminals of all but busbars, by their keys."""
        listed = stack(
            [
                pd.DataFrame(
                    {
                        "id": frame.index,
                        "side": side,
                        "node": numbers(frame, f"node{side}"),
                        "point": self.at(frame, side),
                        "attached": is_attached(frame, side),
                    },
                    index=terminal_keys(frame, side),
                )
                for frame, side in self._sides()
            ]
        )
        return listed[~listed["id"].isin(self._source["busbar_sections"].index)]

    def names(self, points: Indices) -> list[str]:
        """A bus's id, or the voltage level's and the node's number."""
        levels, buses = self.levels.index.tolist(), self._views.index.tolist()
        return [
            f"{levels[level]}/{place}" if self.has_nodes[level] else buses[place]
            for level, place in zip(self.level[points], self.place[points].tolist(), strict=True)
        ]

    def _connect(self, wires: Indices) -> None:
        ends = np.array([self._keys(self.switches, side) for side in "12"])
        level = self._level_rows(self._views)
        configured = np.flatnonzero(~self.has_nodes[level])
        known = self._sides()
        keys = [self._keys(frame, side) for frame, side in known]
        own = level[configured] * STRIDE + configured
        self._points = np.unique(np.concatenate([*keys, *ends, *wires, own]))
        self.level, self.place = np.divmod(self._points, STRIDE)
        self.ends, self.wires = (np.searchsorted(self._points, pair) for pair in (ends, wires))
        fixed = self.ends[:, ~self.is_open & ~self.is_retained]
        self.section = label_islands(len(self._points), *np.hstack([self.wires, fixed]))

        view = np.full(len(self._points), -1)  # by section
        for frame, side in [*known, *((self.switches[self.is_retained], end) for end in "12")]:
            rows = positions(self._views.index, frame[f"bus_breaker_bus{side}_id"])
            view[self.section[self.at(frame, side)[rows >= 0]]] = rows[rows >= 0]
        self.view = np.where(self.has_nodes[self.level], view[self.section], self.place)

    def _wires(self) -> Indices:
        """Asking for them is slow, so only where PowSyBl's buses are not those of the switches.

        It names each bus for its lowest node.
        """
        lowest = np.unique(self.section, return_index=True)[1]
        lowest = lowest[self.has_nodes[self.level[lowest]]]
        level = self._level_rows(self._views)
        nodes = self._views.index[self.has_nodes[level]].str.extract(r"_(\d+)(?:#\d+)?$")[0]
        theirs = level[self.has_nodes[level]] * STRIDE + nodes.fillna(STRIDE - 1).to_numpy(np.intp)
        wires = [np.empty((0, 2), np.intp)]
        for row in np.unique(np.setxor1d(self._points[lowest], theirs) // STRIDE):
            found = self._source.net.get_node_breaker_topology(self.levels.index[row])
            wires += [row * STRIDE + found.internal_connections[["node1", "node2"]].to_numpy(int)]
        return np.vstack(wires).T

    def _sides(self) -> list[tuple[Frame, str]]:
        return [(self._source[table], side) for table, sides in SIDES.items() for side in sides]

    def _level_rows(self, frame: Frame, side: str = "") -> Indices:
        column = "voltage_level_id" if "voltage_level_id" in frame else f"voltage_level{side}_id"
        return positions(self.levels.index, frame[column])

    def _keys(self, frame: Frame, side: str) -> Any:
        level, place = self._level_rows(frame, side), frame[f"node{side}"].to_numpy(np.intp).copy()
        on_bus = ~self.has_nodes[level]
        place[on_bus] = positions(self._views.index, frame[f"bus_breaker_bus{side}_id"][on_bus])
        return level * STRIDE + place
