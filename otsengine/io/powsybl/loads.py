"""Loads and shunts, and what else a bus draws."""

import numpy as np

from otsengine.io.draft import Draft
from otsengine.io.powsybl.buses import BusMap, unpaired_lines
from otsengine.io.powsybl.source import Source, flags, numbers, pairs
from otsengine.io.powsybl.wiring import is_attached
from otsengine.support.arrays import Mask
from otsengine.support.notes import Routine


def add_loads(draft: Draft, source: Source, buses: BusMap, is_main: Mask) -> None:
    loads, shunts = source["loads"], source["shunt_compensators"]
    power = np.where(flags(loads, "connected"), pairs(loads, "p0", "q0"), 0)
    # A shunt in a dead bay waits there for its breaker to close.
    at = buses.at(shunts)
    counts = flags(shunts, "connected") | (is_attached(shunts) & ~is_main[at])
    admittance = np.where(counts, pairs(shunts, "g", "b"), 0) * buses.kv[at] ** 2
    draft.add_loads(buses.at(loads) + 1, power, list(loads.index))
    draft.add_shunts(at + 1, admittance, list(shunts.index))

    fictitious = np.nan_to_num(buses.column("fictitious_p0") + 1j * buses.column("fictitious_q0"))
    at = np.flatnonzero(fictitious)
    draft.add_loads(at + 1, fictitious[at], [f"{buses.names[row]} fictitious" for row in at])
    source.note(Routine.FICTITIOUS, buses.names, fictitious != 0)

    lines = unpaired_lines(source)
    draft.add_loads(buses.far_ends + 1, pairs(lines, "p0", "q0") * flags(lines, "connected"))
    source.note(Routine.BOUNDARIES, lines.index)

    standby = source.extension("standbyAutomaton")
    fitted = source["static_var_compensators"].loc[standby.index]
    fixed = numbers(standby, "b0", 0) * flags(fitted, "connected")
    names = [f"{name} b0" for name in fitted.index]
    draft.add_shunts(buses.at(fitted) + 1, 1j * fixed * buses.kv[buses.at(fitted)] ** 2, names)
