"""Which rows of a case take part in a model, and the islands that they form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otsengine.network.case import POWSYBL, Case
from otsengine.network.tables import ISOLATED, REFERENCE, bus_rows
from otsengine.network.ties import is_tie
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Indices
from otsengine.support.notes import OfDispatch, Routine


class Service(NamedTuple):
    """0-based file rows in service. Bus numbers below count those buses alone, from 0."""

    bus: Indices
    gen: Indices
    branch: Indices
    dcline: Indices
    gen_bus: Indices
    branch_ends: Indices  # (2, branches): from, to
    dcline_ends: Indices  # (2, DC lines): from, to
    island: Indices  # by bus
    reference: Indices  # by island
    notes: tuple[str, ...]


def find_service(network: Case) -> Service:
    bus, gen, branch, dcline = network.bus, network.gen, network.branch, network.dcline
    gen_bus = bus_rows(bus, gen.bus)
    branch_ends = bus_rows(bus, [branch.from_bus, branch.to_bus])
    dcline_ends = bus_rows(bus, [dcline.from_bus, dcline.to_bus])

    listed = bus.kind != ISOLATED
    gen_on = (gen.status > 0) & listed[gen_bus]
    dcline_on = (dcline.status > 0) & listed[dcline_ends].all(axis=0)
    closed = (branch.status > 0) & listed[branch_ends].all(axis=0)
    loaded = (bus.pd != 0) | (bus.qd != 0)
    supplied = np.zeros(len(bus), bool)
    supplied[gen_bus[gen_on]] = supplied[dcline_ends[:, dcline_on]] = True

    # An island with neither load nor supply has no voltage at all.
    label = label_islands(len(bus), branch_ends[0, closed], branch_ends[1, closed])
    live = listed & np.isin(label, label[loaded | supplied])
    closed &= live[branch_ends[0]]
    number = np.cumsum(live) - 1
    island = np.unique(label[live], return_inverse=True)[1]
    marked = bus.kind[live] == REFERENCE
    preference = np.lexsort((~supplied[live], ~marked, island))
    reference = preference[np.unique(island[preference], return_index=True)[1]]

    spare = marked.copy()
    spare[reference] = False
    ids = bus.id[live]
    slack = np.isin(ids, _further_slacks(network))
    remarks = {
        "load at out-of-service (type 4) buses is not served": bus.id[~listed & loaded],
        "generators at out-of-service (type 4) buses are left out": np.unique(
            gen.bus[(gen.status > 0) & ~gen_on]
        ),
        Routine.DEAD_BUSES: bus.id[listed & ~live],
        "an island has no reference bus, so one was chosen": ids[reference[~marked[reference]]],
        "an island keeps one angle reference, so these are ordinary buses": ids[spare & ~slack],
        OfDispatch.SLACKS: ids[spare & slack],
    }
    notes = [f"{text}: bus {some(at)}" for text, at in remarks.items() if at.size]
    if (ties := np.flatnonzero(closed & is_tie(branch))).size:
        notes.append(f"{Routine.TIES}: branch row {some(ties + 1)}")
    return Service(
        bus=np.flatnonzero(live),
        gen=np.flatnonzero(gen_on),
        branch=np.flatnonzero(closed),
        dcline=np.flatnonzero(dcline_on),
        gen_bus=number[gen_bus[gen_on]],
        branch_ends=np.ascontiguousarray(number[branch_ends[:, closed]]),
        dcline_ends=np.ascontiguousarray(number[dcline_ends[:, dcline_on]]),
        island=island,
        reference=reference,
        notes=tuple(notes),
    )


def _further_slacks(network: Case) -> Indices:
    """The ids of the buses that each hold their own angle in a power flow."""
    if (controls := network.details.controls) is None or network.rules == POWSYBL:
        return np.zeros(0, np.intp)
    rows = controls.unit[(controls.holds_angle > 0) & (controls.unit <= len(network.gen))] - 1
    return np.asarray(network.gen.bus[rows[network.gen.status[rows] > 0]])


def some(numbers: Indices | Sequence[object], shown: int = 5) -> str:
    """The first few of a list, for a message."""
    rest = f" and {len(numbers) - shown} more" if len(numbers) > shown else ""
    return ", ".join(map(str, numbers[:shown])) + rest
