"""The tables of a case: one read-only array a column, in MATPOWER's order and units."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import CaseError
from otsengine.support.arrays import Floats, Indices, Mask

ISOLATED = 4
REFERENCE = 3
REGULATED = 2


def column(default: float) -> Any:
    """A column that may be left out, or given as one number for all rows."""
    return field(default=default)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. Each is copied, so the caller's arrays are never changed."""

    label: ClassVar[str]
    whole_numbers: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        names = self.column_names()
        count = np.size(getattr(self, names[0]))
        for name in names:
            object.__setattr__(self, name, self._frozen(name, getattr(self, name), count))

    def _frozen(self, name: str, given: ArrayLike, count: int) -> Floats | Indices:
        try:
            if np.iscomplexobj(given):
                raise TypeError
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise CaseError(f"{self.label} column {name} must hold real numbers") from None
        if values.ndim == 0:
            values = np.full(count, values)
        if values.shape != (count,):
            raise CaseError(
                f"{self.label} column {name} has shape {values.shape}, but there are {count} rows"
            )
        stored: Floats | Indices = values
        if name in self.whole_numbers:
            broken = np.flatnonzero((values != np.round(values)) | ~(np.abs(values) < 2.0**53))
            if broken.size:
                raise CaseError(
                    f"{self.label} row {broken[0] + 1}: {name} must be a whole number, "
                    f"not {values[broken[0]]:g}"
                )
            stored = values.astype(np.intp)
        stored.flags.writeable = False
        return stored

    @classmethod
    @cache
    def column_names(cls) -> tuple[str, ...]:
        return tuple(entry.name for entry in fields(cls))

    def columns(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in self.column_names()}

    def replace(self, **changes: ArrayLike) -> Self:
        """A copy with some columns changed. It shares the others."""
        changed = object.__new__(type(self))
        fresh = {name: self._frozen(name, given, len(self)) for name, given in changes.items()}
        vars(changed).update(vars(self), **fresh)
        return changed

    def only(self, rows: Indices | Mask) -> Self:
        return type(self)(*(values[rows] for values in self.columns().values()))

    def __len__(self) -> int:
        return len(getattr(self, self.column_names()[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since pickle would hand back writable arrays.
        return type(self), tuple(self.columns().values())


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """Loads and shunts (at 1 p.u.) in MW and MVAr, voltages in p.u., angles in degrees.

    `kind` is MATPOWER's bus type: 3 marks a reference, 4 a bus out of service.
    """

    label = "bus"
    whole_numbers = ("id", "kind")

    id: Indices
    kind: Indices = column(1)
    pd: Floats = column(0)
    qd: Floats = column(0)
    gs: Floats = column(0)
    bs: Floats = column(0)
    area: Floats = column(1)
    vm: Floats = column(1)
    va: Floats = column(0)
    base_kv: Floats = column(0)
    zone: Floats = column(1)
    vmax: Floats = column(1.1)
    vmin: Floats = column(0.9)


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Powers in MW and MVAr. `bus` holds bus ids. A positive `status` means in service."""

    label = "gen"
    whole_numbers = ("bus",)

    bus: Indices
    pg: Floats = column(0)
    qg: Floats = column(0)
    qmax: Floats = column(np.inf)
    qmin: Floats = column(-np.inf)
    vg: Floats = column(1)
    mbase: Floats = column(100)
    status: Floats = column(1)
    pmax: Floats = column(np.inf)
    pmin: Floats = column(0)


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Impedance and charging in p.u., ratings in MVA (0 is unlimited), angles in degrees."""

    label = "branch"
    whole_numbers = ("from_bus", "to_bus")

    from_bus: Indices
    to_bus: Indices
    r: Floats = column(0)
    x: Floats = column(0)
    b: Floats = column(0)
    rate_a: Floats = column(0)
    rate_b: Floats = column(0)
    rate_c: Floats = column(0)
    tap: Floats = column(0)
    shift: Floats = column(0)
    status: Floats = column(1)
    angmin: Floats = column(-360)
    angmax: Floats = column(360)


@dataclass(frozen=True, eq=False)
class DcLines(Table):
    """A line takes pf MW and delivers pt = pf - (loss0 + loss1 pf). Both ends inject MVAr."""

    label = "dcline"
    whole_numbers = ("from_bus", "to_bus")

    from_bus: Indices
    to_bus: Indices
    status: Floats = column(1)
    pf: Floats = column(0)
    pt: Floats = column(0)
    qf: Floats = column(0)
    qt: Floats = column(0)
    vf: Floats = column(1)
    vt: Floats = column(1)
    pmin: Floats = column(-np.inf)
    pmax: Floats = column(np.inf)
    qminf: Floats = column(0)
    qmaxf: Floats = column(0)
    qmint: Floats = column(0)
    qmaxt: Floats = column(0)
    loss0: Floats = column(0)
    loss1: Floats = column(0)


NO_DC_LINES = DcLines(np.empty(0, np.intp), np.empty(0, np.intp))


def bus_rows(bus: Buses, ids: ArrayLike) -> Indices:
    """The 0-based rows of these bus ids, which must all be in the table."""
    by_id = np.argsort(bus.id)
    return by_id[np.searchsorted(bus.id[by_id], np.asarray(ids))]
