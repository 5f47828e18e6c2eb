"""The buses of a PowSyBl network: those of its bus-breaker view, and those inside equipment.

They are numbered from 1. First comes one for each set of points that closed switches join, then
the star points, the far ends of boundary lines, and the busbars behind closed retained switches.
"""

import re
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.draft import stacked, table
from otsengine.io.powsybl.source import Frame, Source, flags, numbers, positions
from otsengine.io.powsybl.wiring import Wiring
from otsengine.network import Buses
from otsengine.support.arrays import Floats, Indices

AREA_NUMBER = re.compile("A?([0-9]{1,9})")


class BusMap:
    """`table` and `names` are the case's. All else counts their rows from 0.

    By bus, `node` is the first of those that closed switches join it to, and `view` its row in the
    bus-breaker view, or -1. `of_point` has the bus of each point of the wiring.
    """

    def __init__(self, source: Source) -> None:
        self._source, self.wiring = source, (wiring := Wiring(source))
        if not len(wiring.section):
            raise CaseError("it has no buses")
        joined = _joined(wiring)
        busbars = source["busbar_sections"]
        # A bus is known by its first busbar, or else by its first point.
        ranked = np.r_[wiring.at(busbars), : len(joined)]
        first = np.sort(np.unique(wiring.section[ranked], return_index=True)[1])
        leads = np.isin(first, np.unique(joined[ranked], return_index=True)[1])
        first = first[np.lexsort((joined[ranked[first]], ~leads))]
        point, on_busbar = ranked[first], first < len(busbars)
        names = np.array(wiring.names(point), object)
        names[on_busbar] = busbars.index[first[on_busbar]]

        banks, lines = source["3_windings_transformers"], unpaired_lines(source)
        count, inner = int(leads.sum()), len(banks) + len(lines)
        rows = np.arange(len(point)) + inner * (np.arange(len(point)) >= count)
        self.of_point: Indices = rows[np.argsort(wiring.section[point])][wiring.section]
        self.stars, self.far_ends = np.split(count + np.arange(inner), [len(banks)])
        self.node: Indices = np.insert(joined[point], count, count + np.arange(inner))
        self.view: Indices = np.insert(wiring.view[point], count, np.full(inner, -1))
        self.names: list[str] = [*names[:count], *banks.index, *lines.index, *names[count:]]

        own, area = self._own(point, rows), _areas(source)
        beside = wiring.level[np.r_[wiring.at(banks, "1"), wiring.at(lines)]]
        kv = numbers(wiring.levels, "nominal_v")[beside]
        kv[: len(banks)] = numbers(banks, "rated_u0")
        inside = table(
            Buses,
            count + 1 + np.arange(inner),
            **_voltages(
                np.r_[numbers(banks, "v"), numbers(lines, "boundary_v_mag")] / kv,
                np.r_[numbers(banks, "angle"), numbers(lines, "boundary_v_angle")],
            ),
            # These are not the grid's own buses, so their voltage limits are too wide to bind.
            base_kv=kv,
            area=area[beside],
            vmin=0.5,
            vmax=1.5,
        )
        every = stacked(own.replace(area=area[wiring.level[point]]), inside)
        self.table = every.only(np.argsort(every.id))
        self.kv = self.table.base_kv

    def at(self, frame: Frame, side: str = "") -> Indices:
        """The bus of each of these terminals, or that which it can be connected to."""
        return self.of_point[self.wiring.at(frame, side)]

    def named(self, ids: Any) -> Indices:
        """The buses with these ids in the bus-breaker view, or -1."""
        views = self._source["bus_breaker_view_buses"].index
        bus = np.full(len(views) + 1, -1)
        bus[self.view[self.view >= 0]] = np.flatnonzero(self.view >= 0)
        return np.asarray(bus[positions(views, ids)])

    def column(self, name: str) -> Floats:
        """By bus, a column of the bus-breaker view."""
        values = numbers(self._source["bus_breaker_view_buses"], name)
        return np.asarray(np.append(values, np.nan)[self.view])

    def _own(self, point: Indices, rows: Indices) -> Buses:
        levels = self.wiring.levels.iloc[self.wiring.level[point]]
        kv = numbers(levels, "nominal_v")
        low, high = (numbers(levels, f"{side}_voltage_limit") / kv for side in ("low", "high"))
        # Where a file has the voltage of only one of the joined buses, the others share it.
        stored = np.full((2, len(self.node)), np.nan)
        for values, name in zip(stored, ("v_mag", "v_angle"), strict=True):
            np.fmax.at(values, self.node, self.column(name))
        vm, va = stored[:, self.node[rows]]
        return table(
            Buses,
            rows + 1,
            **_voltages(vm / kv, va),
            base_kv=kv,
            vmin=np.where(np.isnan(low), np.where(high < 0.9, 0, 0.9), low),
            vmax=np.where(high > 0, high, np.where(low > 1.1, np.inf, 1.1)),
        )


def unpaired_lines(source: Source) -> Frame:
    lines = source["boundary_lines"]
    return lines[~flags(lines, "paired")]


def _voltages(vm: Floats, va: Floats) -> dict[str, Floats]:
    return {"vm": np.where(vm > 0, vm, 1), "va": np.where(vm > 0, np.nan_to_num(va), 0)}


def _joined(wiring: Wiring) -> Indices:
    """By point, the number of the set that closed switches join it to.

    Stored results hold these numbers, so their order must stay: each link in turn puts the set at
    its second end under that at its first, and the sets are sorted by the points left on top.
    """
    above = list(range(len(wiring.section)))

    def top(point: int) -> int:
        while above[point] != point:
            above[point] = above[above[point]]
            point = above[point]
        return point

    for first, second in np.hstack([wiring.wires, wiring.ends[:, ~wiring.is_open]]).T.tolist():
        above[top(second)] = top(first)
    return np.unique([top(point) for point in range(len(above))], return_inverse=True)[1]


def _areas(source: Source) -> Floats:
    """By voltage level. An area such as "A7" keeps its number, and control areas come first."""
    areas, members = source["areas"], source["areas_voltage_levels"]
    taken: list[int] = []
    for name in areas.index:
        own = int(found[1]) if (found := AREA_NUMBER.fullmatch(name)) else 0
        taken.append(own if own and own not in taken else max(taken, default=0) + 1)
    area = positions(areas.index, members.index)
    order = np.lexsort((-area, (areas["area_type"] == "ControlArea").to_numpy(bool)[area]))
    levels = source["voltage_levels"].index
    number = np.ones(len(levels))
    number[positions(levels, members["voltage_level_id"])[order]] = np.array(taken)[area[order]]
    return number
