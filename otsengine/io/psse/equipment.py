"""A network's equipment as PSS/E's lists refer to them."""

import re
from collections import Counter
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from otsengine.io.psse.statements import Statement
from otsengine.network import Network
from otsengine.network.devices import DEVICE_KINDS, are_listed, devices_of, numbers_of
from otsengine.network.network import branch_names_of
from otsengine.network.tables import bus_rows
from otsengine.support.arrays import Indices, Mask

BUS = r"(?:BUS )?-?([0-9]{1,9})"
# "FROM BUS 1 TO BUS 2 CIRCUIT A", with a third bus for three windings, or just "1 2 A".
BRANCH = re.compile(
    rf"(?:FROM |AT )?{BUS} (?:TO )?{BUS}(?: TO {BUS}| ([0-9]{{1,9}})(?= ))?"
    r"(?: (?:CIRCUIT |CKT |ID )?(\S+))?"
)
WINDING = re.compile(r"([0-9]+-[0-9]+-[0-9]+-.+)-W[123]")
DEVICE = re.compile(r"(?:LOAD|SHUNT|(SWITCHED) SHUNT) [0-9]+:(.+)")


class Circuit(NamedTuple):
    """A line or a transformer: its 1-based branch rows, and the rows of the buses that it joins."""

    rows: list[int]
    buses: list[int]


class Device(NamedTuple):
    """A load or a shunt: its number in an outage, and its id at its bus."""

    number: int
    id: str
    is_switched: bool | None  # None where the case does not tell


class Equipment:
    """Where the case has no ids of its own, they count from 1 in row order."""

    def __init__(self, network: Network) -> None:
        self._network, branch = network, network.branch
        self._ends: Indices = bus_rows(network.bus, [branch.from_bus, branch.to_bus])
        self._named: dict[str, list[Circuit]] = {}
        ends = self._ends.T.tolist()
        for row, (name, buses) in enumerate(zip(branch_names_of(network), ends, strict=True), 1):
            winding = WINDING.fullmatch(name.upper())
            same = self._named.setdefault(winding[1] if winding else name.upper(), [])
            if not (winding and same):
                same.append(Circuit([], []))
            same[-1].rows.append(row)
            same[-1].buses.extend(buses[:1] if winding else buses)
        self.circuits = [circuit for same in self._named.values() for circuit in same]

        self._machines, counts = {}, Counter[int]()
        for row, bus in enumerate(network.gen.bus.tolist(), 1):
            counts[bus] += 1
            name = network.gen_names[row - 1].upper() if network.gen_names else ""
            self._machines[name if name.startswith(f"{bus}:") else f"{bus}:{counts[bus]}"] = row

    def circuit(self, statement: Statement, text: str) -> Circuit:
        if not (given := BRANCH.fullmatch(text)):
            raise statement.unknown("a branch is FROM BUS 1 TO BUS 2 CIRCUIT 1, by bus numbers")
        buses = [str(int(bus)) for bus in given.groups()[:4] if bus and int(bus)]
        names = dict.fromkeys("-".join([*order, given[5] or "1"]) for order in permutations(buses))
        found = [circuit for name in names for circuit in self._named.get(name, [])]
        if len(found) != 1:
            amount = "more than one" if found else "no"
            raise statement.error(f"{self._network.name} has {amount} branch {next(iter(names))}")
        return found[0]

    def winding(self, statement: Statement, text: str) -> int:
        """The row of the one at the first bus that is named."""
        circuit, first = self.circuit(statement, text), re.findall("[0-9]+", text)[0]
        if len(circuit.rows) == 1:
            raise statement.error("THREEWINDING needs three buses")
        return circuit.rows[circuit.buses.index(int(bus_rows(self._network.bus, int(first))))]

    def is_closed(self, circuit: Circuit) -> bool:
        return any(self._network.branch.status[row - 1] > 0 for row in circuit.rows)

    def machine(self, statement: Statement, bus: str, own: str) -> int:
        if (name := f"{int(bus)}:{own}") not in self._machines:
            raise statement.error(f"{self._network.name} has no machine {own} at bus {bus}")
        return self._machines[name]

    def machines(self, inside: Mask) -> list[int]:
        """The rows of those in service at these buses."""
        gen = self._network.gen
        there = inside[bus_rows(self._network.bus, gen.bus)] & (gen.status > 0)
        return list((np.flatnonzero(there) + 1).tolist())

    def devices(
        self, statement: Statement, kind: str, bus: str, own: str | None, *, switched: bool = False
    ) -> list[int]:
        """The numbers of the loads or shunts at a bus: those with this id, or else all."""
        found = [
            one.number
            for one in self._devices.get((kind, int(bus)), [])
            if own in (None, one.id) and one.is_switched in (None, switched)
        ]
        if not found:
            what = " ".join(filter(None, ("switched" * switched, kind, own)))
            raise statement.error(f"{self._network.name} has no {what} at bus {bus}")
        return found

    def devices_in(self, kind: str, inside: Mask) -> list[int]:
        """The numbers of those in service at these buses."""
        devices = devices_of(self._network)
        there = inside[bus_rows(self._network.bus, devices.bus)]
        there &= devices.kind == DEVICE_KINDS.index(kind)
        drawing = numbers_of(self._network, kind, drawing=True)
        return list(drawing[np.isin(drawing, devices.number[there])].tolist())

    def dc_line(self, statement: Statement, name: str, words: tuple[str, ...]) -> int:
        """The row of the one with this name, alone or after one of these words."""
        network = self._network
        names = network.details.dcline_names or map(str, range(1, len(network.dcline) + 1))
        wanted = {name, *(f"{word}_{name}" for word in words)}
        found = [k for k, own in enumerate(names, 1) if "_".join(own.upper().split()) in wanted]
        if len(found) != 1:
            amount = "more than one" if found else "no"
            raise statement.error(f"{network.name} has {amount} DC line {name}")
        return found[0]

    @cached_property
    def _devices(self) -> dict[tuple[str, int], list[Device]]:
        """By kind and bus. A bus's only load is the sum of any, and is there if it draws."""
        network, devices = self._network, devices_of(self._network)
        names = network.details.device_names or [""] * len(devices)
        exists = np.any([devices.pd, devices.qd, devices.gs, devices.bs], 0) | are_listed(network)
        found: dict[tuple[str, int], list[Device]] = {}
        for row in np.flatnonzero(exists).tolist():
            same = found.setdefault((DEVICE_KINDS[devices.kind[row]], int(devices.bus[row])), [])
            own, switched = str(len(same) + 1), None
            if named := DEVICE.fullmatch(names[row].upper()):
                own, switched = named[2], bool(named[1])
            same.append(Device(int(devices.number[row]), own, switched))
        return found

    def within(self, inside: Mask) -> list[Circuit]:
        return [circuit for circuit in self.circuits if inside[circuit.buses].all()]

    def between(self, one: Mask, other: Mask) -> list[Circuit]:
        """Those that lead from one set of buses to the other."""
        beyond = other & ~one
        return [c for c in self.circuits if one[c.buses].any() and beyond[c.buses].any()]

    def rows_at(self, statement: Statement, bus: str) -> list[int]:
        if int(bus) not in self._network.bus.id:
            raise statement.error(f"{self._network.name} has no bus {bus}")
        there = (self._network.bus.id[self._ends] == int(bus)).any(axis=0)
        return list((np.flatnonzero(there) + 1).tolist())
