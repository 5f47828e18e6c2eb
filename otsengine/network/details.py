"""What a source says of its grid that MATPOWER's tables have no column for.

Each table has a row only for the elements that need one. Its first column says which they are:
a 1-based row of the case's own table, or a bus id. A *unit* counts the rows of the generators,
then the from ends of the DC lines, then their to ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from otsengine.network.tables import Table, column
from otsengine.support.arrays import Floats, Indices

MVA, AMPERES, MW = range(3)
LOAD, SHUNT, STORAGE = range(3)
DROOP = 4.0  # per cent: PowSyBl's, for a unit that states none


@dataclass(frozen=True, eq=False)
class EndShunts(Table):
    """A branch's own shunts, in MW and MVAr at 1 p.u. of each bus, as in the buses' Gs and Bs.

    `b_*` is what it has while closed, beside its charging and its iron losses. `open_*` is what it
    has while open, if it then still hangs from one end.
    """

    label = "end shunt"
    whole_numbers = ("branch",)

    branch: Indices
    b_from: Floats = column(0)
    b_to: Floats = column(0)
    open_g_from: Floats = column(0)
    open_g_to: Floats = column(0)
    open_b_from: Floats = column(0)
    open_b_to: Floats = column(0)


@dataclass(frozen=True, eq=False)
class Limits(Table):
    """Limits at the from (0) or to (1) `end`, in the unit of their `kind`: MVA, AMPERES or MW.

    A branch's rates A and C are the tightest of its `permanent` and its `temporary` limits, with a
    current as MVA at 1 p.u. Where a rate is changed, the branch's limits follow in proportion.
    """

    label = "limit"
    whole_numbers = ("branch", "end", "kind")

    branch: Indices
    end: Indices = column(0)
    kind: Indices = column(MVA)
    permanent: Floats = column(np.inf)
    temporary: Floats = column(np.inf)


@dataclass(frozen=True, eq=False)
class Breakers(Table):
    """Branch rows that are switches. They can be operated, but are not among "all" outages."""

    label = "breaker"
    whole_numbers = ("branch",)

    branch: Indices


@dataclass(frozen=True, eq=False)
class Banks(Table):
    """The branch rows of each three-winding transformer."""

    label = "three-winding transformer"
    whole_numbers = ("first", "second", "third")

    first: Indices
    second: Indices = column(0)
    third: Indices = column(0)

    @property
    def windings(self) -> Indices:
        """A row for each transformer."""
        return np.column_stack([self.first, self.second, self.third])


@dataclass(frozen=True, eq=False)
class Controls(Table):
    """What a unit does in a power flow. One that has no row has these defaults.

    At a bus of type 2 or 3, a unit that `regulates` holds the `regulated` bus at its set point:
    its own if that is NaN. Units that hold one bus share the reactive power by their `q_key`, or
    if any is NaN by their reactive ranges. One that `holds_angle` is a slack of its own.

    Only a unit that `takes_share` helps with a mismatch. Under PowSyBl's rules its share is Pmax
    over `droop`, and it stays from `p_low` to `p_high` MW, or if those are NaN within its limits.
    """

    label = "control"
    whole_numbers = ("unit",)

    unit: Indices
    regulates: Floats = column(1)
    regulated: Floats = column(np.nan)
    q_key: Floats = column(np.nan)
    holds_angle: Floats = column(0)
    takes_share: Floats = column(1)
    droop: Floats = column(DROOP)
    p_low: Floats = column(np.nan)
    p_high: Floats = column(np.nan)


@dataclass(frozen=True, eq=False)
class Capability(Table):
    """Points of the generators' capability curves, in MW and MVAr, by generator and rising `p`.

    The limits of one that `is_susceptance` are those at 1 p.u., and go with its voltage squared.
    """

    label = "capability"
    whole_numbers = ("gen",)

    gen: Indices
    p: Floats = column(0)
    qmin: Floats = column(0)
    qmax: Floats = column(0)
    is_susceptance: Floats = column(0)


@dataclass(frozen=True, eq=False)
class Bands(Table):
    """The voltages, in p.u., within which a bus must stay after an outage. NaN is the usual."""

    label = "band"
    whole_numbers = ("bus",)

    bus: Indices
    vmin: Floats = column(np.nan)
    vmax: Floats = column(np.nan)


@dataclass(frozen=True, eq=False)
class Devices(Table):
    """Each LOAD, SHUNT and STORAGE unit that a bus's Pd, Qd, Gs and Bs are the sums of.

    Its `number` in an outage is its place among those of its kind, unless one is given.
    """

    label = "device"
    whole_numbers = ("bus", "kind")

    bus: Indices
    kind: Indices = column(LOAD)
    pd: Floats = column(0)
    qd: Floats = column(0)
    gs: Floats = column(0)
    bs: Floats = column(0)
    number: Floats = column(np.nan)


TABLES: dict[str, type[Table]] = {
    "end_shunts": EndShunts,
    "limits": Limits,
    "breakers": Breakers,
    "banks": Banks,
    "controls": Controls,
    "capability": Capability,
    "bands": Bands,
    "devices": Devices,
}
NAMES = {"bank_names": "banks", "device_names": "devices", "dcline_names": ""}
# By table of the case, the details that speak of its rows.
DESCRIBING = {
    "branch": ("end_shunts", "limits", "breakers", "banks", "bank_names"),
    "gen": ("controls", "capability"),
    "dcline": ("controls", "dcline_names"),
    "bus": ("bands", "devices", "device_names"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Details:
    """Each part is None where the source has none."""

    end_shunts: EndShunts | None = None
    limits: Limits | None = None
    breakers: Breakers | None = None
    banks: Banks | None = None
    controls: Controls | None = None
    capability: Capability | None = None
    bands: Bands | None = None
    devices: Devices | None = None
    bank_names: tuple[str, ...] | None = None
    device_names: tuple[str, ...] | None = None
    dcline_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        vars(self).update({name: None for name, part in self.parts() if not len(part)})

    def parts(self) -> Iterator[tuple[str, Any]]:
        """Those that there are, by name."""
        given = ((entry.name, getattr(self, entry.name)) for entry in fields(self))
        return iter([(name, part) for name, part in given if part is not None])

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def without(self, *names: str) -> Self:
        return self.replace(**dict.fromkeys(names))

    def __repr__(self) -> str:
        return f"Details({', '.join(name for name, _ in self.parts())})"


NO_DETAILS = Details()


def controls_of(details: Details, units: int) -> Controls:
    """With a row for every unit, in order."""
    every, given = Controls(np.arange(units) + 1), details.controls
    if given is None:
        return every
    columns: dict[str, Any] = {name: values.copy() for name, values in every.columns().items()}
    for name, values in given.columns().items():
        columns[name][given.unit - 1] = values
    return Controls(**columns)
