"""The changes of `Network.replace` with a leading axis of periods, checked once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from otsengine.errors import CaseError, OtsError, UsageError
from otsengine.network import Grid, Network
from otsengine.network.checks import LIMITS
from otsengine.network.network import TABLES, grid_of, numbered, service_of
from otsengine.network.tables import ISOLATED, bus_rows
from otsengine.support.arrays import Floats, Indices

Changes = Mapping[str, Any]

COST_TABLES = ("gencost", "dclinecost")
# What says which grid it is.
FIXED = ("id", "bus", "from_bus", "to_bus")
# What a dispatch can take without a new grid. It reads no set point.
LOADS, UNIT_LIMITS = ("pd", "qd"), ("pmin", "pmax", "qmin", "qmax")
AMOUNTS = {"bus": {*LOADS, "vm", "va"}, "gen": {*UNIT_LIMITS, "pg", "qg", "vg"}}
ENTRIES = 16_384  # buses, branches or units times periods, in the arrays that are worked on at once


class Periods:
    """`first` is the network of period 0. The caller's arrays are read, and never copied whole.

    `varied` has, by table, the columns that differ between periods. If `only_amounts` differ, the
    periods share `first`'s grid in all but its loads and its units' limits.
    """

    def __init__(self, network: Network, changes: Changes) -> None:
        given = dict(_arrays(network, changes))
        if not given:
            raise UsageError("the changes are empty: give at least one column for each period")
        (one, self.count), *others = ((name, len(values)) for name, values in given.items())
        for other, count in others:
            if count != self.count:
                raise UsageError(
                    f"period {min(count, self.count)}: {' '.join(one)} has {self.count} periods, "
                    f"but {' '.join(other)} has {count}"
                )
        self.length = max(ENTRIES // max(map(len, (network.bus, network.branch, network.gen))), 1)
        self.first, self._given = network, given
        self._refuse_nan()
        self.first = self.network(0)
        self._given = {name: values for name, values in given.items() if self._varies(values)}
        self.varied: dict[str, dict[str, Floats]] = {}
        for (table, *column), values in self._given.items():
            self.varied.setdefault(table, {})["".join(column)] = values
        self.only_amounts = self._only_amounts_vary()
        for period in self._suspects() if self.only_amounts else range(1, self.count):
            self.network(period)

    def network(self, period: int) -> Network:
        changes: dict[str, Any] = {}
        for (table, *column), values in self._given.items():
            if column:
                changes.setdefault(table, {})[column[0]] = values[period]
            else:
                changes[table] = values[period]
        try:
            return self.first.replace(**changes) if changes else self.first
        except OtsError as error:
            raise type(error)(f"period {period}: {error}") from None

    def stretches(self) -> Iterator[slice]:
        return (slice(start, start + self.length) for start in range(0, self.count, self.length))

    def columns(self, periods: int | Indices) -> dict[str, dict[str, Floats]]:
        """Those that vary, in these periods."""
        return {
            table: {name: values[periods].astype(float) for name, values in columns.items()}
            for table, columns in self.varied.items()
        }

    @property
    def limits_vary(self) -> bool:
        return not self.varied.get("gen", {}).keys().isdisjoint(UNIT_LIMITS)

    def grid(self, columns: Mapping[str, Mapping[str, Floats]], *periods: int) -> Grid:
        """With these amounts. If they are of so many `periods`, the grid's have that axis too."""
        grid, buses, gens = grid_of(self.first), columns.get("bus", {}), columns.get("gen", {})
        service = grid.service

        def per_unit(given: Floats | None, rows: Indices, own: Floats) -> Floats:
            values = np.empty((*periods, len(own)))
            values[...] = own
            if given is not None:
                values[..., : len(rows)] = given.take(rows, -1) / grid.base_mva
            return values

        loads = {
            key: per_unit(buses.get(key), service.bus, getattr(grid.bus, key)) for key in LOADS
        }
        limits: dict[str, Any] = {
            key: per_unit(gens.get(key), service.gen, getattr(grid.unit, key))
            for key in (UNIT_LIMITS if self.limits_vary else ())
        }
        unit = grid.unit._replace(**limits) if limits else grid.unit
        return replace(grid, bus=grid.bus._replace(**loads), unit=unit)

    def _varies(self, values: Floats) -> bool:
        return any((values[stretch] != values[0]).any() for stretch in self.stretches())

    def _refuse_nan(self) -> None:
        for (table, *column), values in self._given.items():
            for stretch in self.stretches() if column else ():
                for period, row in np.argwhere(np.isnan(values[stretch]))[:1]:
                    where = f"period {stretch.start + period}: {table} row {row + 1}"
                    raise CaseError(f"{where}: {column[0]} is NaN")

    def _only_amounts_vary(self) -> bool:
        """An island with no unit lives by its load, and a fixed power factor follows the limits."""
        network, service = self.first, service_of(self.first)
        if any(names.keys() - AMOUNTS.get(table, set()) for table, names in self.varied.items()):
            return False
        is_fed = np.isin(service.island, service.island[service.gen_bus])
        unfed = network.bus.kind != ISOLATED
        unfed[service.bus[is_fed]] = False
        loads = [values for name, values in self.varied.get("bus", {}).items() if name in LOADS]
        comes_and_goes = any(self._varies(values[:, unfed] != 0) for values in loads)
        return not (comes_and_goes or (network.fixed_power_factor and self.limits_vary))

    def _suspects(self) -> Iterator[int]:
        """The periods with amounts that a network may refuse, which then says why."""
        on = self.first.gen.status > 0
        for stretch in self.stretches():
            periods = np.arange(self.count)[stretch]
            columns, odd = self.columns(periods), np.zeros(len(periods), bool)
            for table in columns.values():
                for name in table.keys() - set(UNIT_LIMITS):
                    odd |= np.isinf(table[name]).any(axis=1)
            gen = self.first.gen.columns() | columns.get("gen", {})
            for low, high in LIMITS["gen"]:
                wrong = (gen[low] > gen[high]) | (gen[low] == np.inf) | (gen[high] == -np.inf)
                odd |= (wrong & on).any(axis=-1)
            yield from periods[odd].tolist()


def _arrays(network: Network, changes: Changes) -> Iterator[tuple[tuple[str, ...], Floats]]:
    """Each array, under the name of its table and that of its column, if it is one."""
    if not isinstance(changes, Mapping):
        raise UsageError('the changes must be a dict, such as {"bus": {"pd": array}}')
    for table, change in changes.items():
        if table in COST_TABLES:
            yield (table,), _stacked(table, change, None)
            continue
        if table not in TABLES:
            known = ", ".join((*TABLES, *COST_TABLES))
            raise UsageError(f"{table!r} cannot change between periods: the tables are {known}")
        if not isinstance(change, Mapping):
            raise UsageError(f"the changes of {table} must be a dict of arrays by column")
        own = getattr(network, table).columns()
        for column, values in change.items():
            if column not in own:
                raise UsageError(f"the {table} table has no column {column!r}")
            if column in FIXED:
                raise UsageError(f"{table} {column} cannot change: the periods are of one grid")
            values = _by_label(network, table, own[column], values)
            yield (table, column), _stacked(f"{table} {column}", values, own[column].shape)


def _by_label(network: Network, table: str, own: Floats, given: Any) -> Any:
    """A data frame's columns are names, bus ids or rows. What it lacks keeps its value."""
    labels = list(getattr(given, "columns", ()))
    if labels == list(range(len(labels))):
        return given
    if table == "dcline":
        raise UsageError("the columns of a data frame cannot name DC lines: pass an array")
    numbers = np.array(numbered(network, table, labels))
    known = network.bus.id if table == "bus" else np.arange(len(own)) + 1
    if (unknown := numbers[~np.isin(numbers, known)]).size:
        raise UsageError(f"there is no {table} {unknown[0]}")
    if len(np.unique(numbers)) < len(numbers):
        raise UsageError(f"the columns of the data frame name a {table} twice")
    values = np.tile(own.astype(float), (len(given), 1))
    rows = bus_rows(network.bus, numbers) if table == "bus" else numbers.astype(np.intp) - 1
    values[:, rows] = _stacked(table, given, (len(labels),))
    return values


def _stacked(name: str, given: Any, shape: tuple[int, ...] | None) -> Floats:
    """`shape` is that of one period. With None it is a table's, which the network checks."""
    if isinstance(given, list | tuple):
        for period, values in enumerate(given):
            _check_shape(name, period, _numbers(name, values).shape, shape or np.shape(given[0]))
    values = _numbers(name, given)
    if not (values.ndim and len(values)):
        raise UsageError(f"{name} needs a leading axis of periods, with at least one")
    _check_shape(name, 0, values.shape[1:], shape or values.shape[-2:])
    return values


def _check_shape(name: str, period: int, found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if found != wanted:
        raise UsageError(
            f"period {period}: {name} has shape {found}, but needs {wanted}. "
            "The first axis is that of the periods"
        )


def _numbers(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(np.ma.filled(given, np.nan) if np.ma.is_masked(given) else given)
        if values.dtype.kind in "biufO":
            return values.astype(float) if values.dtype.kind == "O" else values
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{name} must hold real numbers, with as many in each period")
