"""The shunts at the ends of branches: iron losses, unequal charging, and lines open at one end.

A `Network` counts them in its buses' Gs and Bs, as each branch's status has them, so its tables
are a right MATPOWER case. `iron_losses` and `details.end_shunts` say which part belongs to which
branch. All here are MW + j MVAr at 1 p.u., by end (from, to) and branch row.
"""

from typing import Any

import numpy as np

from otsengine.network.case import Case
from otsengine.network.details import EndShunts
from otsengine.network.tables import ISOLATED, Buses, bus_rows
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

ROUNDING = 1e-12


def has_end_shunts(case: Case) -> bool:
    return case.iron_losses is not None or case.details.end_shunts is not None


def while_closed(case: Case) -> Complexes:
    shunts = np.zeros((2, len(case.branch)), complex)
    if (table := case.details.end_shunts) is not None:
        rows = table.branch - 1
        shunts[:, rows] = 1j * table.b_from, 1j * table.b_to
        if case.iron_losses is not None:
            shunts[:, rows] += case.iron_losses[:, rows]
    return shunts


def staying(case: Case) -> Floats:
    """The iron losses of branches with no row of end shunts, as in what earlier releases stored.

    They are left to their buses, whatever the status.
    """
    if case.iron_losses is None:
        return np.zeros((2, len(case.branch)))
    return case.iron_losses - while_closed(case).real


def while_open(case: Case) -> Complexes:
    shunts = np.zeros((2, len(case.branch)), complex)
    if (table := case.details.end_shunts) is not None:
        shunts[0, table.branch - 1] = table.open_g_from + 1j * table.open_b_from
        shunts[1, table.branch - 1] = table.open_g_to + 1j * table.open_b_to
    return shunts


def counted(case: Case, status: Floats | None = None) -> Complexes:
    """Those that Gs and Bs count under these statuses, by default the case's own."""
    status = case.branch.status if status is None else status
    shunts = np.where(status > 0, while_closed(case), while_open(case)) + staying(case)
    return np.asarray(shunts, complex)


def by_bus(bus: Buses, ends: Indices, shunts: Complexes) -> Complexes:
    """Their sums by row of this table, for branches between these ids."""
    total = np.zeros(len(bus), complex)
    np.add.at(total, bus_rows(bus, ends), shunts)
    return total


def shifted(bus: Buses, ends: Indices, shunts: Complexes) -> Buses:
    """With these added to Gs and Bs. What only rounding leaves of a shunt is none."""
    added = by_bus(bus, ends, shunts)
    sums = {"gs": (bus.gs, added.real), "bs": (bus.bs, added.imag)}
    return bus.replace(
        **{
            name: np.where(np.abs(old + more) > ROUNDING * np.abs(more), old + more, 0)
            for name, (old, more) in sums.items()
        }
    )


def ends_of(case: Case) -> Indices:
    return np.array([case.branch.from_bus, case.branch.to_bus])


def declared(case: Case, closed: Complexes, opened: Complexes) -> dict[str, Any]:
    """The changes that say these are the case's end shunts. They leave Gs and Bs as they are."""
    rows = np.flatnonzero((closed != 0).any(axis=0) | (opened != 0).any(axis=0))
    table = EndShunts(rows + 1, *np.vstack([closed.imag, opened.real, opened.imag])[:, rows])
    return {
        "iron_losses": closed.real if closed.real.any() else None,
        "details": case.details.replace(end_shunts=table),
    }


def added(case: Case, closed: Complexes, opened: Complexes) -> dict[str, Any]:
    """The changes that give these end shunts to a case whose Gs and Bs lack them."""
    ends = ends_of(case)
    is_joined: Mask = (case.bus.kind[bus_rows(case.bus, ends)] != ISOLATED).all(axis=0)
    # What leads to a bus out of service can never carry, whatever its status.
    closed = np.where(is_joined, closed, opened)
    present = np.where(case.branch.status > 0, closed, opened)
    return {"bus": shifted(case.bus, ends, present), **declared(case, closed, opened)}
