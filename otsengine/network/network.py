"""A whole case, immutable, in the rows and units of its file."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import CaseError, UsageError
from otsengine.network.actions import Action, BusSplit, Switching, changes_of
from otsengine.network.case import RULES, Case
from otsengine.network.checks import check_network
from otsengine.network.details import DESCRIBING, Details
from otsengine.network.end_shunts import counted, ends_of, has_end_shunts, shifted
from otsengine.network.grid import Grid
from otsengine.network.names import Directory, from_to_circuit
from otsengine.network.per_unit import to_grid, to_nodes
from otsengine.network.service import Service, find_service
from otsengine.network.tables import Buses, bus_rows
from otsengine.support.arrays import Floats, Indices
from otsengine.support.notebook import html_of

T = TypeVar("T")

TABLES = ("bus", "gen", "branch", "dcline")
BY_ROW = {"gen": ("gen_names",), "branch": ("branch_names", "iron_losses")}


@dataclass(frozen=True, eq=False, repr=False)
class Network(Case):
    """Every row of a case, out-of-service ones included, checked once on construction.

    `gencost` and `dclinecost` are MATPOWER cost tables. `rating` picks the column that limits
    branch flows. `fixed_power_factor` ties the reactive power of dispatchable loads to their real
    power, as MATPOWER does. `extras` carries the data that no model reads, for the writer.
    `bus_names`, `branch_names` and `gen_names` are what the source calls each row, if anything.
    `iron_losses` is the part of the buses' Gs that belongs to each end of each branch.
    `rules` are those of its power flow: "matpower" or "powsybl". `details` is internal: it carries
    what the source says beyond these tables, such as remote voltage control.
    """

    def __post_init__(self) -> None:
        for name in ("gencost", "dclinecost", "iron_losses"):
            object.__setattr__(self, name, _frozen_table(name, getattr(self, name)))
        if self.rating not in ("A", "B", "C"):
            raise UsageError(f"the rating must be A, B or C, not {self.rating!r}")
        if self.rules not in RULES:
            raise UsageError(f"the rules must be matpower or powsybl, not {self.rules!r}")
        check_network(self)

    def replace(self, **changes: Any) -> Network:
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
        for name, by_row in BY_ROW.items():
            if name in changes and len(changes[name]) != len(getattr(self, name)):
                changes = dict.fromkeys(by_row) | changes  # they were those of other rows
        if changes.keys() == {"bus"} and _only_loads_differ(self.bus, changes["bus"]):
            return self._with_loads(changes["bus"])
        changes = {"details": self._details_after(changes)} | changes
        if self._switches_end_shunts(changes):
            switched = counted(self, changes["branch"].status) - counted(self)
            changes["bus"] = shifted(changes.get("bus", self.bus), ends_of(self), switched)
        return dataclasses.replace(self, **changes)

    def _details_after(self, changes: Mapping[str, Any]) -> Details:
        """Without those of rows that may be gone, or of reactive limits that are overruled."""
        after = {name: changes.get(name, getattr(self, name)) for name in TABLES}
        stale = [name for name in TABLES[1:] if len(after[name]) != len(getattr(self, name))]
        if after["bus"].id is not self.bus.id and not np.isin(self.bus.id, after["bus"].id).all():
            stale += ["bus", "gen"]
        details = self.details.without(*(part for name in stale for part in DESCRIBING[name]))
        if (curves := details.capability) is not None:
            old, new = self.gen, after["gen"]
            stands = ((old.qmin == new.qmin) & (old.qmax == new.qmax))[curves.gen - 1]
            details = details.replace(capability=curves.only(stands))
        return details

    def _switches_end_shunts(self, changes: Mapping[str, Any]) -> bool:
        """Whoever moves branches, or says anew what their shunts are, sees to Gs and Bs too."""
        branch = changes.get("branch", self.branch)
        return (
            branch.status is not self.branch.status
            and has_end_shunts(self)
            and "iron_losses" not in changes
            and np.array_equal([branch.from_bus, branch.to_bus], ends_of(self))
            and bool(np.isin(self.bus.id, changes.get("bus", self.bus).id).all())
        )

    def _with_loads(self, bus: Buses) -> Network:
        """Nothing needs checking again, and all else that was derived still holds."""
        changed = _patched(self, bus=bus, _service=self._service)
        vars(changed).pop("_unpriced_grid", None)
        if "_grid" in vars(self):
            vars(changed)["_grid"] = _patched(self._grid, bus=to_nodes(changed, self._service))
        return changed

    def open(self, rows: ArrayLike) -> Network:
        """A copy with these branches (names or 1-based rows) out of service."""
        status = self.branch.status.copy()
        status[branch_positions(self, rows)] = 0
        return self.replace(branch={"status": status})

    def apply(self, actions: Iterable[Action | Mapping[str, Any]]) -> Network:
        """A copy after these actions: those of a plan, or dicts as in its JSON."""
        changes = changes_of(self, (_numbered(self, action) for action in actions))
        if "bus" in changes:  # a branch keeps its name when an end moves to a new bus
            changes["branch_names"] = self._branch_names
        return self.replace(**changes)

    @cached_property
    def _branch_names(self) -> tuple[str, ...]:
        return self.branch_names or from_to_circuit(self.branch)

    @cached_property
    def _directories(self) -> dict[str, Directory]:
        banks = self.details.bank_names or ()
        return {
            "bus": Directory("bus", self.bus_names, self.bus.id),
            "branch": Directory("branch", self._branch_names, np.arange(len(self.branch)) + 1),
            "gen": Directory("gen", self.gen_names, np.arange(len(self.gen)) + 1),
            "bank": Directory("bank", banks, np.arange(len(banks)) + 1),
        }

    @cached_property
    def _service(self) -> Service:
        return find_service(self)

    @cached_property
    def _grid(self) -> Grid:
        return to_grid(self, self._service)

    @cached_property
    def _unpriced_grid(self) -> Grid:
        return to_grid(self, self._service, priced=False)

    def _repr_html_(self) -> str:
        return html_of(self)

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


def rewired(network: Network, grid: Grid) -> Network:
    """Its own tables under the `grid` that bus splits make of it, at no cost and with no check.

    A new bus has the row of the one that it was split off. So this serves only work that takes
    every element's bus from the grid, and that names no bus.
    """
    return _patched(network, _service=grid.service, _grid=grid)


def branch_names_of(network: Network) -> tuple[str, ...]:
    """The source's own, or else from-to-circuit."""
    return network._branch_names


def name_of(network: Network, action: Switching | BusSplit) -> str:
    """Of the branch or the bus that is acted on."""
    if isinstance(action, Switching):
        return network._branch_names[action.row - 1]
    names = network.bus_names
    return (names and names[int(bus_rows(network.bus, action.bus))]) or str(action.bus)


def directory_of(network: Network, table: str) -> Directory:
    """From names to bus ids, or to the 1-based rows of "branch", "gen" or "bank"."""
    return network._directories[table]


def numbered(network: Network, table: str, given: Any) -> Any:
    """A name, or a collection with names in it, as a list of numbers. All else is left as it is."""
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, Collection) or getattr(given, "ndim", 1) != 1:
        return given
    if getattr(getattr(given, "dtype", None), "kind", "O") in "biuf":
        return given
    has_names = any(isinstance(entry, str) for entry in given)
    return directory_of(network, table).numbers(given) if has_names else given


def _numbered(network: Network, action: Any) -> Any:
    """An action that is given as a dict may name its elements."""
    if not isinstance(action, Mapping):
        return action
    fields = dict(action)
    for key, table in (("row", "branch"), ("bus", "bus")):
        if isinstance(fields.get(key), str):
            (fields[key],) = numbered(network, table, fields[key])
    for key, table in (("branches", "branch"), ("generators", "gen")):
        if key in fields:
            fields[key] = numbered(network, table, fields[key])
    return fields


def branch_positions(network: Network, rows: ArrayLike) -> Indices:
    """0-based positions of branches given as names or 1-based rows, or as a mask over the table."""
    rows = numbered(network, "branch", _with_windings(network, rows))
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


def _with_windings(network: Network, given: Any) -> Any:
    """With the rows of its windings in place of each three-winding transformer's name."""
    listed = [given] if isinstance(given, str) else given
    if not (banks := network.details.banks) or not isinstance(listed, Collection):
        return given
    if getattr(listed, "ndim", 1) != 1 or not any(isinstance(entry, str) for entry in listed):
        return given
    rows: list[Any] = []
    for entry in listed:
        name = entry.strip() if isinstance(entry, str) else ""
        is_branch = not name or directory_of(network, "branch").find(name)
        bank = None if is_branch else directory_of(network, "bank").find(name)
        rows += banks.windings[bank - 1].tolist() if bank else [entry]
    return rows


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


def _frozen_table(name: str, given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    try:
        table = np.array(given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise CaseError(f"{name} must be a rectangular table of numbers") from None
    table.flags.writeable = False
    return table if table.size else None
