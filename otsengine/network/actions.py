"""What an operator can do to a grid, and what that does to its tables."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.network.case import Case
from otsengine.network.details import SHUNT, Details
from otsengine.network.end_shunts import counted, ends_of, shifted
from otsengine.network.tables import ISOLATED, REFERENCE, REGULATED, Buses, bus_rows
from otsengine.support.arrays import Indices

OPEN, CLOSE, SPLIT = KINDS = "open", "close", "split"
LEAST_BRANCHES = 2  # on each side of a split


@dataclass(frozen=True)
class Action:
    """In a plan, `objective` is that after this step, and `undo_cost` is what undoing this action
    alone would add to the plan's. Each is None where there is no solution, or was no time.
    `less_safe` has the ways in which the grid after this step is less safe than the baseline, and
    is None likewise. `name` is that of the branch or the bus, for a reader."""

    kind: str
    _: KW_ONLY
    objective: float | None = None
    undo_cost: float | None = None
    name: str | None = field(default=None, compare=False)
    less_safe: tuple[str, ...] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Switching(Action):
    """Opens or closes the branch in this 1-based row."""

    row: int


@dataclass(frozen=True)
class BusSplit(Action):
    """Moves these rows of branches and generators, and the load or shunt, to a new bus."""

    bus: int
    new_bus: int
    branches: tuple[int, ...]
    generators: tuple[int, ...] = ()
    load: bool = False
    shunt: bool = False


def changes_of(case: Case, given: Iterable[Action | Mapping[str, Any]]) -> dict[str, Any]:
    """As `Network.replace` takes them. New buses follow the others, in the order of their ids."""
    actions = [_action(one) for one in given]
    switchings = [one for one in actions if isinstance(one, Switching)]
    splits = sorted(
        (one for one in actions if isinstance(one, BusSplit)), key=lambda one: one.new_bus
    )
    for what, named in (
        ("branch row", [one.row for one in switchings]),
        ("bus", [bus for one in splits for bus in (one.bus, one.new_bus)]),
    ):
        if twice := [name for name, count in Counter(named).items() if count > 1]:
            raise UsageError(f"{what} {twice[0]} is named by two actions")
    status = case.branch.status.copy()
    for one in switchings:
        (row,) = _positions("branch", [one.row], len(status))
        if (status[row] > 0) == (one.kind == CLOSE):
            raise UsageError(f"cannot {one.kind} branch row {one.row}: it already is")
        status[row] = one.kind == CLOSE
    return _split(case, splits, status) if splits else {"branch": {"status": status}}


def _action(given: Action | Mapping[str, Any]) -> Action:
    fields = dict(given) if isinstance(given, Mapping) else getattr(given, "__dict__", {})
    if fields.get("kind") not in KINDS:
        raise UsageError(f"an action's kind must be open, close or split: {given!r}")
    try:
        return (BusSplit if fields["kind"] == SPLIT else Switching)(**fields)
    except TypeError:
        needs = "bus, new_bus and branches" if fields["kind"] == SPLIT else "row"
        raise UsageError(f"an action to {fields['kind']} takes {needs}: {given!r}") from None


def _positions(table: str, rows: Sequence[int], count: int) -> Indices:
    for row in rows:
        if not (isinstance(row, Integral) and 1 <= row <= count):
            raise UsageError(f"there is no {table} row {row!r}: rows run from 1 to {count}")
    return np.array(rows, np.intp) - 1


def _split(case: Case, splits: list[BusSplit], status: Any) -> dict[str, Any]:
    old = case.bus
    ends = ends_of(case)
    at = case.gen.bus.copy()
    for split in splits:
        if split.bus not in old.id[old.kind != ISOLATED]:
            raise UsageError(f"cannot split bus {split.bus}: there is no such bus in service")
        if split.new_bus in old.id:
            raise UsageError(
                f"cannot split bus {split.bus}: there already is a bus {split.new_bus}"
            )
        for table, rows, buses in (
            ("branch", split.branches, ends),
            ("gen", split.generators, at[None]),
        ):
            moved = _positions(table, rows, buses.shape[1])
            here = buses[:, moved] == split.bus
            if not here.any(axis=0).all():
                row = moved[here.any(axis=0).argmin()] + 1
                raise UsageError(f"cannot split bus {split.bus}: {table} row {row} is not at it")
            buses[:, moved] = np.where(here, split.new_bus, buses[:, moved])
        sides = ((ends[:, status > 0] == bus).sum() for bus in (split.bus, split.new_bus))
        if min(sides) < LEAST_BRANCHES:
            raise UsageError(
                f"cannot split bus {split.bus}: each side must keep two closed branches"
            )
    parents, names = bus_rows(old, [split.bus for split in splits]), case.bus_names
    # End shunts go with their branches, and only the rest of Gs and Bs with the shunt.
    bare = shifted(old, ends_of(case), -counted(case))
    new = _buses(bare, splits, parents, at[case.gen.status > 0])
    return {
        "bus": shifted(new, ends, counted(case, status)),
        "branch": {"status": status, "from_bus": ends[0], "to_bus": ends[1]},
        "gen": {"bus": at},
        "bus_names": names and (*names, *(f"{names[row]} (2)" for row in parents)),
        "details": reduce(_split_details, splits, case.details),
    }


def _split_details(details: Details, split: BusSplit) -> Details:
    """Devices go with the load or the shunt, and the new bus has the voltage band of the old."""
    if (devices := details.devices) is not None:
        moves = (devices.bus == split.bus) & np.where(
            devices.kind == SHUNT, split.shunt, split.load
        )
        moved = devices.replace(bus=np.where(moves, split.new_bus, devices.bus))
        details = details.replace(devices=moved)
    if (bands := details.bands) is not None:
        copied = bands.only(np.r_[: len(bands), np.flatnonzero(bands.bus == split.bus)])
        ids = np.where(np.arange(len(copied)) < len(bands), copied.bus, split.new_bus)
        details = details.replace(bands=copied.replace(bus=ids))
    return details


def _buses(old: Buses, splits: list[BusSplit], parents: Indices, supplied: Indices) -> Buses:
    """A side with a generator keeps the bus's type, but only one side is the reference."""
    new = len(old) + np.arange(len(splits))
    bus: dict[str, Any] = {
        name: np.r_[values, values[parents]] for name, values in old.columns().items()
    }
    bus["id"][new] = [split.new_bus for split in splits]
    for names, moves in (
        (("pd", "qd"), [one.load for one in splits]),
        (("gs", "bs"), [one.shunt for one in splits]),
    ):
        for name in names:
            bus[name][np.where(moves, parents, new)] = 0
    kind = old.kind[parents]
    keeps, gets = (np.isin(bus["id"][side], supplied) for side in (parents, new))
    bus["kind"][new] = np.where(gets, np.where((kind == REFERENCE) & keeps, REGULATED, kind), 1)
    bus["kind"][parents[gets & ~keeps]] = 1
    return Buses(**bus)
