"""What `series` returns, and how each period gets its place in it."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from otsengine.network import Network
from otsengine.result import Names
from otsengine.solvers.base import FAILED, LIMIT, LOCALLY_INFEASIBLE
from otsengine.support.arrays import Floats, Indices
from otsengine.support.notebook import Columns, Shown

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class BusSeries(Columns):
    """By period and row, in the units of a result's `bus`."""

    vm: Floats
    va: Floats
    lmp: Floats
    lmp_q: Floats


@dataclass(frozen=True, eq=False)
class GenSeries(Columns):
    pg: Floats
    qg: Floats


@dataclass(frozen=True, eq=False)
class BranchSeries(Columns):
    pf: Floats
    qf: Floats
    pt: Floats
    qt: Floats
    fmp: Floats


@dataclass(frozen=True, eq=False)
class DcLineSeries(Columns):
    pf: Floats
    pt: Floats
    qf: Floats
    qt: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Series(Shown):
    """A result's fields, each with a leading axis of periods. A period with no solution is NaN.

    `violation` is what the AC check found, in p.u., and `overload` the MVA after outages.
    """

    case: str
    formulation: str
    objective: Floats
    status: NDArray[np.str_]
    violation: Floats
    overload: Floats
    bus: BusSeries
    gen: GenSeries
    branch: BranchSeries
    dcline: DcLineSeries
    names: Names
    bus_id: Indices
    notes: tuple[str, ...] = ()

    def _name_rows(self) -> None:
        self.names.name_tables(self, self.bus_id, period=range(len(self)))

    def __len__(self) -> int:
        return len(self.objective)

    def __repr__(self) -> str:
        solved = f"{np.isfinite(self.objective).sum():,} of {len(self):,} periods solved"
        return f"Series({self.formulation!r} on {self.case!r}: {solved})"


def unsolved(network: Network, formulation: str, periods: int) -> Series:
    """Every period as if time had run out before it."""

    def table(kind: type[T], rows: int) -> T:
        return kind(*(np.full((periods, rows), np.nan) for _ in fields(kind)))  # type: ignore[arg-type]

    return Series(
        case=network.name,
        formulation=formulation,
        objective=np.full(periods, np.nan),
        status=np.full(periods, LIMIT, f"U{len(LOCALLY_INFEASIBLE)}"),
        violation=np.full(periods, np.nan),
        overload=np.full(periods, np.nan),
        bus=table(BusSeries, len(network.bus)),
        gen=table(GenSeries, len(network.gen)),
        branch=table(BranchSeries, len(network.branch)),
        dcline=table(DcLineSeries, len(network.dcline)),
        names=Names.of(network),
        bus_id=network.bus.id,
    )


def put(table: Any, periods: int | Indices, values: Any, **others: Floats) -> None:
    """Each column of the table from the `others`, or else from that attribute of `values`."""
    for name in (entry.name for entry in fields(table)):
        getattr(table, name)[periods] = others[name] if name in others else getattr(values, name)


def erase(found: Series, periods: Indices) -> None:
    found.objective[periods], found.violation[periods], found.status[periods] = (
        np.nan,
        np.nan,
        FAILED,
    )
    for table in (found.bus, found.gen, found.branch, found.dcline):
        for entry in fields(table):
            getattr(table, entry.name)[periods] = np.nan
