"""A case put together from lists of equipment, as every format but MATPOWER's has them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import CaseError
from otsengine.io.branch_ends import with_end_admittances
from otsengine.io.causes import rows_named
from otsengine.io.detail_rows import limit_rows
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.details import LOAD, NO_DETAILS, SHUNT, Banks, Devices
from otsengine.network.service import some
from otsengine.network.tables import ISOLATED, NO_DC_LINES, REGULATED, Table, bus_rows
from otsengine.network.ties import reactance
from otsengine.support.arrays import Complexes, Floats, Indices
from otsengine.support.notes import OfDispatch, Routine

T = TypeVar("T", bound=Table)

ASSUMED_PRICE = 1.0  # $/MWh, as in PowerModels: the cheapest dispatch is the one with least loss
ROUNDING = 1e-12


class Draft:
    """Powers are in MW and MVAr, and `at` holds bus ids. Rows are in the order of adding."""

    def __init__(self, bus: Buses, names: Sequence[str], base_mva: float) -> None:
        if not len(bus):
            raise CaseError("it has no buses")
        self.bus, self.bus_names, self.base_mva = bus, list(names), base_mva
        self.gen = table(Generators, np.empty(0, np.intp))
        self.gen_names: list[str] = []
        self.costs: list[list[float] | None] = []  # by generator, a row of gencost
        self.branch = table(Branches, np.empty(0, np.intp), np.empty(0, np.intp))
        self.branch_names: list[str] = []
        self.dcline = NO_DC_LINES
        self.details = NO_DETAILS
        self.notes: list[str] = []
        self._ends, self._own_buses = np.empty((2, 0), complex), len(bus)
        self._hanging = np.empty((2, 0), bool)

    def note(self, text: str, places: ArrayLike) -> None:
        """One note for all the buses or rows that it concerns, if there are any."""
        if (distinct := np.unique(places).astype(np.intp)).size:
            self.notes.append(f"{text} {some(distinct)}")

    def note_unmodelled(self, what: str, count: int, names: Sequence[str] = ()) -> None:
        if count:
            named = f": {some(names)}" if names else ""
            self.notes.append(f"not modelled: {what} ({count} in the file){named}")

    def describe(self, **parts: Any) -> None:
        """Adds rows, or names, to these parts of the details."""
        for name, more in parts.items():
            before = getattr(self.details, name)
            if isinstance(more, Table):
                parts[name] = more if before is None else stacked(before, more)
            else:
                parts[name] = (*(before or ()), *more)
        self.details = self.details.replace(**parts)

    def rows(self, element: str, at: ArrayLike) -> Indices:
        if (unknown := np.setdiff1d(at, self.bus.id)).size:
            raise CaseError(f"a {element} is at the unknown bus {unknown[0]:.12g}")
        return bus_rows(self.bus, at)

    def add_loads(self, at: ArrayLike, power: ArrayLike, names: Sequence[str] = ()) -> None:
        """With names, each is also kept as a device. So it is with shunts."""
        total = self.bus.pd + 1j * self.bus.qd
        np.add.at(total, self.rows("load", at), power)
        self.bus = self.bus.replace(pd=total.real, qd=total.imag)
        if names:
            self._add_devices(at, names, kind=LOAD, pd=np.real(power), qd=np.imag(power))

    def add_shunts(self, at: ArrayLike, admittance: ArrayLike, names: Sequence[str] = ()) -> None:
        total = self.bus.gs + 1j * self.bus.bs
        np.add.at(total, self.rows("shunt", at), admittance)
        self.bus = self.bus.replace(gs=total.real, bs=total.imag)
        if names:
            self._add_devices(at, names, kind=SHUNT, gs=np.real(admittance), bs=np.imag(admittance))

    def _add_devices(self, at: ArrayLike, names: Sequence[str], **columns: Any) -> None:
        self.describe(devices=table(Devices, at, **columns), device_names=names)

    def add_generators(
        self, gen: Generators, names: Sequence[str], costs: Sequence[list[float] | None] = ()
    ) -> None:
        self.gen = stacked(self.gen, gen)
        self.gen_names += names
        self.costs += costs or [None] * len(gen)

    def regulate(self, at: ArrayLike) -> None:
        """The units at these buses hold their voltage."""
        marked = np.isin(self.bus.id, at) & (self.bus.kind == 1)
        self.bus = self.bus.replace(kind=np.where(marked, REGULATED, self.bus.kind))

    def add_branches(
        self,
        branch: Branches,
        names: Sequence[str],
        near: ArrayLike = 0,
        far: ArrayLike = 0,
        hanging: ArrayLike = False,
    ) -> Indices:
        """Gives their rows, from 1. `near` and `far` are the ends' admittances beside b/2.

        `hanging` marks, by end and branch, where an open branch is still connected.
        """
        self._hanging = np.hstack([self._hanging, np.broadcast_to(hanging, (2, len(branch)))])
        ends = np.empty((2, len(branch)), complex)
        ends[0], ends[1] = near, far
        self._ends = np.hstack([self._ends, ends])
        self.branch = stacked(self.branch, branch)
        self.branch_names += names
        return np.arange(len(self.branch) - len(branch), len(self.branch)) + 1

    def limit_currents(self, rows: Indices, permanent: ArrayLike, temporary: ArrayLike) -> None:
        """In MVA at 1 p.u., by end and branch. At a bus with no base voltage they stay powers."""
        ends = [self.branch.from_bus[rows - 1], self.branch.to_bus[rows - 1]]
        kv = self.bus.base_kv[self.rows("branch", ends)]
        self.describe(limits=limit_rows(rows, permanent, temporary, kv))

    def add_banks(self, windings: Indices, names: Sequence[str]) -> None:
        """`windings` has the three branch rows of each transformer in a row."""
        self.describe(banks=Banks(*windings.T), bank_names=names)

    def add_dc_lines(self, dcline: DcLines, names: Sequence[str] = ()) -> Indices:
        self.dcline = stacked(self.dcline, dcline)
        self.describe(dcline_names=names)
        return np.arange(len(self.dcline) - len(dcline), len(self.dcline)) + 1

    def add_stars(
        self, beside: ArrayLike, vm: ArrayLike, va: ArrayLike, live: ArrayLike, names: Sequence[str]
    ) -> Indices:
        """A new bus for each three-winding transformer, like that of its first winding."""
        ids = self.add_buses(beside, vm, va, live, names)
        text = f"{Routine.STARS}, to the new bus"
        self.note(text, ids)
        return ids

    def add_buses(
        self, beside: ArrayLike, vm: ArrayLike, va: ArrayLike, live: ArrayLike, names: Sequence[str]
    ) -> Indices:
        """Gives their ids, which follow the highest."""
        like = self.rows("branch", beside)
        ids: Indices = self.bus.id.max() + 1 + np.arange(len(like))
        columns: dict[str, Any] = {"vm": vm, "va": va, "kind": np.where(live, 1, ISOLATED)}
        columns |= {name: getattr(self.bus, name)[like] for name in ("area", "zone", "base_kv")}
        # These are not the grid's own buses, so their voltage limits are too wide to bind.
        self.bus = stacked(self.bus, table(Buses, ids, **columns | {"vmin": 0.5, "vmax": 1.5}))
        self.bus_names += names
        return ids

    def network(self, name: str, **fields: Any) -> Network:
        unpriced = [row for row, cost in enumerate(self.costs, 1) if cost is None]
        self.note(f"{OfDispatch.NO_COST}, so {ASSUMED_PRICE:g} $/MWh is assumed: gen row", unpriced)
        buses = [f"bus {number}" for number in self.bus.id.tolist()]
        fields.setdefault("details", self.details)
        with rows_named(bus=buses, gen=self.gen_names, branch=self.branch_names):
            network = Network(
                bus=self.bus,
                gen=self.gen,
                branch=self.branch,
                dcline=self.dcline,
                gencost=cost_table(self.costs, ASSUMED_PRICE),
                base_mva=self.base_mva,
                name=name,
                bus_names=tuple(self.bus_names) if any(self.bus_names) else None,
                gen_names=tuple(self.gen_names) if any(self.gen_names) else None,
                branch_names=tuple(self.branch_names) if any(self.branch_names) else None,
                notes=tuple(self.notes),
                **fields,
            )
        network = _with_voltages(network, self._own_buses)
        return with_end_admittances(network, self._ends, self._hanging)


def _with_voltages(network: Network, own: int) -> Network:
    """The buses after the file's `own`, if left at 1 p.u. and 0°, take the voltage that fits.

    Each is at the to end of its branches, and their other ends are among the file's.
    """
    bus, branch = network.bus, network.branch
    unknown = (np.arange(len(bus)) >= own) & (bus.vm == 1) & (bus.va == 0) & (bus.kind != ISOLATED)
    if not unknown.any():
        return network
    f, t = bus_rows(bus, [branch.from_bus, branch.to_bus])
    y = (branch.status > 0) / (branch.r + 1j * reactance(network))
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
    total, driven = np.zeros((2, len(bus)), complex)
    np.add.at(total, t, y)
    np.add.at(driven, t, y * bus.vm[f] * np.exp(1j * np.radians(bus.va[f])) / ratio)
    with np.errstate(all="ignore"):
        voltage = driven / total
        for _ in range(3):
            voltage = (
                driven - np.conj((bus.pd + 1j * bus.qd) / network.base_mva / voltage)
            ) / total
    unknown &= np.isfinite(voltage)
    found = {"vm": np.abs(voltage), "va": np.angle(voltage, deg=True)}
    return network.replace(bus={k: np.where(unknown, v, getattr(bus, k)) for k, v in found.items()})


def table(kind: type[T], /, *columns: Any, **named: Any) -> T:
    """From whatever converts to a column, such as a mask or one number for all rows."""
    return kind(*columns, **named)


def stacked(first: T, second: T) -> T:
    pairs = zip(first.columns().values(), second.columns().values(), strict=True)
    return type(first)(*map(np.concatenate, pairs))


def star_arms(between: Complexes) -> Complexes:
    """The impedance of each winding, from z12, z23 and z31. A row is a transformer."""
    arms = between.sum(axis=1, keepdims=True) / 2 - np.roll(between, -1, axis=1)
    noise = ROUNDING * np.abs(between).max(axis=1, keepdims=True, initial=0)
    r, x = (np.where(np.abs(part) > noise, part, 0) for part in (arms.real, arms.imag))
    return np.asarray(r + 1j * x)


def cost_table(costs: Sequence[list[float] | None], assumed_price: float) -> Floats:
    """A MATPOWER cost table, padded with zeros."""
    rows = [cost or [2, 0, 0, 2, assumed_price, 0] for cost in costs]
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], float)
