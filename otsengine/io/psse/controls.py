"""What the machines and converters of a RAW file do in a power flow."""

from typing import NamedTuple

import numpy as np

from otsengine.io.detail_rows import control_rows
from otsengine.io.draft import Draft
from otsengine.io.psse.records import Records
from otsengine.network.tables import ISOLATED, REFERENCE, REGULATED
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Floats, Indices, Mask

NO_LIMIT = 9999.0  # MW or MVAr: PSS/E's default
DOWN_ONLY, BASE_LOAD, UP_ONLY = 1, 2, 3  # a machine's BASLOD


class Regulation(NamedTuple):
    """By unit: whether it can hold a voltage, the bus that it names or 0, and its RMPCT."""

    able: Mask
    named: Floats
    percent: Floats


def add_controls(draft: Draft, machines: Records, converters: Regulation) -> None:
    """Once all branches are there. `converters` has the DC lines' from ends, then their to ends."""
    bus, gen, line = draft.bus, draft.gen, draft.dcline
    at = np.r_[gen.bus, line.from_bus, line.to_bus]
    rows, on = draft.rows("unit", at), np.r_[gen.status, line.status, line.status] > 0
    is_machine = np.arange(len(at)) < len(gen)
    swings = is_machine & (bus.kind[rows] == REFERENCE)
    span = np.r_[gen.qmax - gen.qmin, line.qmaxf - line.qminf, line.qmaxt - line.qmint]
    regulates = swings | (np.r_[np.ones(len(gen), bool), converters.able] & (span > 0))
    draft.regulate(at[on & regulates])

    # Only a bus of type 1 or 2 is held from afar, and never by a swing bus.
    named = np.r_[machines.numbers("IREG", 0), converters.named]
    remote = np.isin(named, bus.id[bus.kind <= REGULATED]) & (named != 0) & (named != at)
    remote &= regulates & (bus.kind[rows] != REFERENCE)
    held = np.where(remote, named, at)
    percent = np.r_[machines.numbers("RMPCT", 100), converters.percent]
    key = percent * np.where(is_machine, _part_of_plant(rows, span, on & is_machine), 1)
    is_shared = regulates & np.isin(held, held[on & remote]) & (key > 0)

    base_load = machines.numbers("BASLOD", 0)
    draft.note(
        "machines that may move only up or only down (BASLOD) move both ways: gen row",
        np.flatnonzero((gen.status > 0) & np.isin(base_load, (DOWN_ONLY, UP_ONLY))) + 1,
    )
    has_reserve = np.r_[(gen.pmax < NO_LIMIT) & (base_load != BASE_LOAD), np.ones(2 * len(line))]
    controls = control_rows(
        len(at),
        regulates=regulates,
        regulated=np.where(remote, named, np.nan),
        q_key=np.where(is_shared, key, np.nan),
        holds_angle=swings & _has_several(draft, rows[swings & on])[rows],
        takes_share=swings | (has_reserve > 0),
    )
    draft.describe(controls=controls)


def _has_several(draft: Draft, swings: Indices) -> Mask:
    """By bus, whether its island has more than one of these bus rows."""
    bus, branch = draft.bus, draft.branch
    ends = draft.rows("branch", [branch.from_bus, branch.to_bus])
    closed = (branch.status > 0) & (bus.kind[ends] != ISOLATED).all(axis=0)
    island = label_islands(len(bus), *ends[:, closed])
    return np.bincount(island[np.unique(swings)], minlength=len(bus))[island] > 1


def _part_of_plant(rows: Indices, span: Floats, running: Mask) -> Floats:
    """RMPCT is that of all the machines at a bus, which divide it by their reactive ranges."""
    span = span.clip(0, 2 * NO_LIMIT)
    whole = np.bincount(rows, span * running)[rows]
    return np.asarray(span / np.where(whole > 0, whole, np.inf))
