"""A whole case, immutable, in the rows and units of its file."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import CaseError, UsageError
from otsengine.network.actions import Action, changes_of
from otsengine.network.case import Case
from otsengine.network.checks import check_network
from otsengine.network.grid import Grid
from otsengine.network.per_unit import to_grid, to_nodes
from otsengine.network.service import Service, find_service
from otsengine.network.tables import Buses
from otsengine.support.arrays import Floats, Indices

T = TypeVar("T")

TABLES = ("bus", "gen", "branch", "dcline")


@dataclass(frozen=True, eq=False, repr=False)
class Network(Case):
    """Every row of a case, out-of-service ones included, checked once on construction.

    `gencost` and `dclinecost` are MATPOWER cost tables. `rating` picks the column that limits
    branch flows. `fixed_power_factor` ties the reactive power of dispatchable loads to their real
    power, as MATPOWER does. `extras` carries the data that no model reads, for the writer.
    """

    def __post_init__(self) -> None:
        for name in ("gencost", "dclinecost"):
            object.__setattr__(self, name, _frozen_costs(name, getattr(self, name)))
        if self.rating not in ("A", "B", "C"):
            raise UsageError(f"the rating must be A, B or C, not {self.rating!r}")
        check_network(self)

    def replace(self, **changes: Any) -> "Network":
        """A changed copy that shares all it can. Give a table a dict to change its columns.

        >>> network.replace(bus={"pd": 1.1 * network.bus.pd}, rating="B")
        """
        known = {entry.name for entry in dataclasses.fields(self)}
        for name, change in changes.items():
            if name not in known:
                raise UsageError(f"a network has no field {name!r}")
            if name in TABLES and isinstance(change, Mapping):
                table = getattr(self, name)
                if unknown := set(change) - set(table.column_names()):
                    raise UsageError(f"the {name} table has no column {min(unknown)!r}")
                changes[name] = table.replace(**change)
        if changes.keys() == {"bus"} and _only_loads_differ(self.bus, changes["bus"]):
            return self._with_loads(changes["bus"])
        return dataclasses.replace(self, **changes)

    def _with_loads(self, bus: Buses) -> "Network":
        """Nothing needs checking again, and all else that was derived still holds."""
        changed = _patched(self, bus=bus, _service=self._service)
        vars(changed).pop("_unpriced_grid", None)
        if "_grid" in vars(self):
            vars(changed)["_grid"] = _patched(self._grid, bus=to_nodes(changed, self._service))
        return changed

    def open(self, rows: ArrayLike) -> "Network":
        """A copy with these branches (1-based rows) out of service."""
        status = self.branch.status.copy()
        status[branch_positions(self, rows)] = 0
        return self.replace(branch={"status": status})

    def apply(self, actions: Iterable[Action | Mapping[str, Any]]) -> "Network":
        """A copy after these actions: those of a plan, or dicts as in its JSON."""
        return self.replace(**changes_of(self, actions))

    @cached_property
    def _service(self) -> Service:
        return find_service(self)

    @cached_property
    def _grid(self) -> Grid:
        return to_grid(self, self._service)

    @cached_property
    def _unpriced_grid(self) -> Grid:
        return to_grid(self, self._service, priced=False)

    def __repr__(self) -> str:
        return (
            f"Network({self.name!r}: {len(self.bus)} buses, {len(self.branch)} branches, "
            f"{len(self.gen)} generators)"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        given = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        return partial(Network, **given), ()


def service_of(network: Network) -> Service:
    """Which rows are in service, and the islands they form. Needs no costs."""
    return network._service


def grid_of(network: Network) -> Grid:
    """The per-unit arrays that the models read. Raises if the case cannot be solved."""
    return network._grid


def unpriced_grid_of(network: Network) -> Grid:
    """For work that reads no costs, which the case then need not have."""
    return network._grid if "_grid" in vars(network) else network._unpriced_grid


def branch_positions(network: Network, rows: ArrayLike) -> Indices:
    """0-based positions of branches given as 1-based rows, or as a mask over the table."""
    given = np.atleast_1d(sorted(rows) if isinstance(rows, set | frozenset) else rows)
    count = len(network.branch)
    if given.dtype == bool:
        if given.shape != (count,):
            raise UsageError(f"a branch mask needs {count} entries, not {given.size}")
        return np.flatnonzero(given)
    if given.ndim > 1 or given.dtype.kind not in "iuf" or (given != np.round(given)).any():
        raise UsageError("branch rows must be a list of whole numbers")
    if (outside := given[(given < 1) | (given > count)]).size:
        raise UsageError(f"there is no branch row {outside[0]}: rows run from 1 to {count}")
    return np.unique(given.astype(np.intp)) - 1


def _only_loads_differ(old: Buses, new: Buses) -> bool:
    """With finite loads at the same buses as before, since an island lives by its load."""
    others = (name for name in vars(old) if name not in ("pd", "qd"))
    return (
        all(getattr(new, name) is getattr(old, name) for name in others)
        and bool(np.isfinite(new.pd).all() and np.isfinite(new.qd).all())
        and np.array_equal(np.logical_or(new.pd, new.qd), np.logical_or(old.pd, old.qd))
    )


def _patched(original: T, **changes: Any) -> T:
    """A copy that keeps its cached properties, and skips its checks."""
    changed = object.__new__(type(original))
    vars(changed).update(vars(original), **changes)
    return changed


def _frozen_costs(name: str, given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    try:
        table = np.array(given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise CaseError(f"{name} must be a rectangular table of numbers") from None
    table.flags.writeable = False
    return table if table.size else None
