"""Which units hold a voltage, and at what, once OpenLoadFlow's checks of plausibility are made."""

import numpy as np

from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.source import Frame, Source, flags, numbers
from otsengine.support.arrays import Floats, Indices, Mask

SMALLEST_RANGE, LARGEST_RANGE = 1, 10_000  # MVAr
LOWEST_TARGET, HIGHEST_TARGET = 0.8, 1.2  # p.u.
UNCHECKED_KV = 20  # up to this nominal voltage, any target is plausible
SAME_TARGET = 0.01  # kV


def regulated(source: Source, buses: BusMap, units: Frame, island: Indices, tied: Indices) -> Frame:
    """The list with `regulates`, `regulated` and `q_key` settled, and `vg` in p.u.

    By bus, `tied` labels those that branches with no impedance join.
    """
    own, held = (units[name].to_numpy(np.intp) for name in ("bus", "regulated"))
    target = numbers(units, "target_v") / buses.kv[held]
    holds = _plausible(source, units, island[own] == np.append(island, -1)[held], buses.kv[held])

    # The first unit at a node says what all there regulate. The first such node sets the target.
    rows = np.flatnonzero(holds)
    rows = rows[np.lexsort((numbers(units, "node")[rows], buses.node[own[rows]]))]
    leader = rows[_first_with(buses.node[own[rows]])]
    bus, vg = own.copy(), buses.table.vm[own]
    agrees = buses.node[held[rows]] == buses.node[held[leader]]
    bus[rows] = np.where(agrees, held[rows], held[leader])
    # Of the targets of nodes that are tied, the highest holds.
    group, highest = tied[bus[rows]], np.zeros(len(tied))
    np.maximum.at(highest, group, target[leader[_first_with(buses.node[bus[rows]])]])
    vg[rows] = highest[group]
    differs = np.abs(vg - target)[rows] * buses.kv[bus[rows]] > SAME_TARGET
    text = "as in PowSyBl, where voltage controls conflict one is kept, which overrules"
    source.note(text, units.index[rows], differs | ~agrees)
    elsewhere = buses.node[own[rows]] != buses.node[bus[rows]]
    is_chained = np.isin(buses.node[bus[rows]], buses.node[own[rows[elsewhere]]])
    text = "unlike in PowSyBl, these hold a bus whose own units hold another"
    source.note(text, units.index[rows], is_chained)
    is_alone = flags(units, "on") & ~np.isin(island[own], island[own[rows]])
    text = "PowSyBl solves no island in which no unit holds a voltage. Here one of these holds it"
    source.note(text, units.index, is_alone)

    # A unit that holds no voltage must not seem to overrule one beside it that does.
    voltage = buses.table.vm.copy()
    voltage[bus[rows]] = vg[rows]
    key = np.full(len(units), np.nan)
    key[rows] = _keys(units, buses.node[own], rows, group)
    vg = np.where(holds, vg, voltage[own])
    return units.assign(regulates=holds, regulated=bus, vg=vg, q_key=key)


def _plausible(source: Source, units: Frame, reaches: Mask, kv: np.ndarray) -> Mask:
    target = numbers(units, "target_v") / kv
    is_usual = (target >= LOWEST_TARGET) & (target <= HIGHEST_TARGET)
    causes = {
        f"their reactive range is under {SMALLEST_RANGE} MVAr": numbers(units, "q_range")
        < SMALLEST_RANGE,
        "they are at 0 MW, below their minimum": flags(units, "is_idle"),
        "the bus that they regulate is cut off from them": ~reaches,
        f"their target is not from {LOWEST_TARGET} to {HIGHEST_TARGET} p.u.": ~(target > 0)
        | (~is_usual & (kv > UNCHECKED_KV)),
    }
    holds = flags(units, "regulates") & flags(units, "on")
    for cause, fails in causes.items():
        source.note(
            f"as in PowSyBl, these hold no voltage, since {cause}", units.index, holds & fails
        )
        holds &= ~fails
    return holds


def _first_with(label: Indices) -> Indices:
    """By entry, the first with the same label."""
    _, first, inverse = np.unique(label, return_index=True, return_inverse=True)
    return np.asarray(first[inverse])


def _keys(units: Frame, node: Indices, rows: Indices, group: Indices) -> Floats:
    """A group shares by its keys if all have one, else by its ranges if plausible, else evenly.

    Keys and ranges are those of all units at a node, whether they hold its voltage or not.
    """
    key, width = numbers(units, "q_key"), numbers(units, "q_range")
    counts = flags(units, "on") & ~flags(units, "is_lcc")
    found = np.ones(len(rows))
    is_plausible = (width >= SMALLEST_RANGE) & (width <= LARGEST_RANGE)
    for values in (np.where(is_plausible, width, np.nan), key):
        whole = np.bincount(node, np.where(counts, values, 0))[node[rows]]
        share = values[rows] * whole / np.bincount(node[rows], values[rows])[node[rows]]
        found = np.where(np.isin(group, group[np.isnan(share)]), found, share)
    return found
