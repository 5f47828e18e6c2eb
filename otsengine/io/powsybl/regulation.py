"""Which units hold a voltage, and at what, once OpenLoadFlow's checks of plausibility are made."""

import numpy as np

from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.source import Frame, Source, flags, numbers
from otsengine.support.arrays import Indices, Mask

SMALLEST_RANGE, LARGEST_RANGE = 1, 10_000  # MVAr
LOWEST_TARGET, HIGHEST_TARGET = 0.8, 1.2  # p.u.
UNCHECKED_KV = 20  # up to this nominal voltage, any target is plausible
SAME_TARGET = 0.01  # kV


def regulated(source: Source, buses: BusMap, units: Frame, island: Indices) -> Frame:
    """The list with `regulates`, `regulated` and `q_key` settled, and `vg` in p.u."""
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
    group = buses.node[bus[rows]]
    vg[rows] = target[leader[_first_with(group)]]
    differs = np.abs(vg - target)[rows] * buses.kv[bus[rows]] > SAME_TARGET
    text = "as in PowSyBl, where voltage controls conflict the first is kept, which overrules"
    source.note(text, units.index[rows], differs | ~agrees)

    # A unit that holds no voltage must not seem to overrule one beside it that does.
    voltage = buses.table.vm.copy()
    voltage[bus[rows]] = vg[rows]
    key = np.full(len(units), np.nan)
    key[rows] = _keys(units.iloc[rows], group)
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


def _keys(units: Frame, group: Indices) -> np.ndarray:
    """A group shares by its keys if all have one, else by its ranges if plausible, else evenly."""
    key, width = numbers(units, "q_key"), numbers(units, "q_range")
    lacks_key = np.isin(group, group[np.isnan(key)])
    lacks_range = np.isin(group, group[~(width <= LARGEST_RANGE)])
    return np.where(lacks_key, np.where(lacks_range, 1, width), key)
