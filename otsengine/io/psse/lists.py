"""PSS/E's lists: contingencies in a .con file, and monitored branches in a .mon file."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from otsengine.errors import UsageError
from otsengine.io.psse.equipment import Circuit, Equipment
from otsengine.io.psse.statements import Statement, block, read_statements
from otsengine.io.psse.subsystems import Subsystems
from otsengine.network import Network
from otsengine.network.contingencies import Label, label_of

OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE|DROP)"
LINE = "(?:BRANCH|LINE|TIE|TRANSFORMER|BREAKER|SWITCH)"
LINES = "(?:BRANCH|BRANCHES|LINE|LINES)"
UNIT = "(?:MACHINE|UNIT|GENERATOR)"


def read_con(network: Network, path: Path) -> tuple[Label, ...]:
    equipment, subsystems = Equipment(network), Subsystems(network, path)
    statements = read_statements(path)
    named: list[Label] = []
    by_rule: list[Label] = []
    skipped: set[Label] = set()
    for statement in statements:
        if statement.match("CONTINGENCY( .*)?"):
            named += _contingency(equipment, block(statement, statements))
        elif units := statement.match(f"SINGLE {UNIT} IN (.+)"):
            rows = equipment.machines(subsystems.buses(statement, units[1]))
            by_rule += [label_of((), [row]) for row in rows]
        elif rule := statement.match(f"SINGLE ((?:{LINES} IN|TIES? FROM) .+)"):
            closed = filter(
                equipment.is_closed, _selected(equipment, subsystems, statement, rule[1])
            )
            by_rule += [label_of(equipment.opening(circuit)) for circuit in closed]
        elif statement.text == "SKIP":
            circuits = (equipment.circuit(one, one.text) for one in block(statement, statements))
            skipped |= {label_of(equipment.opening(circuit)) for circuit in circuits}
        elif not statement.match("END|BUSNUMBERS"):
            raise statement.unknown("a .con file may hold CONTINGENCY, SINGLE and SKIP")
    labels = dict.fromkeys([*named, *(label for label in by_rule if label not in skipped)])
    if not labels:
        raise UsageError(f"{path} lists no outages")
    return tuple(labels)


def _contingency(equipment: Equipment, events: Iterable[Statement]) -> list[Label]:
    """Its label, or none if nothing fails in it."""
    branches: list[int] = []
    units: list[int] = []
    for event in events:
        if found := event.match(f"{OUT} (?:{LINE} )?((?:FROM |[0-9]).+)"):
            branches += equipment.opening(equipment.circuit(event, found[1]))
        elif found := event.match(f"{OUT} THREEWINDING (.+)"):
            branches.append(equipment.winding(event, found[1]))
        elif found := event.match(rf"{OUT} {UNIT} (\S+) (?:FROM|AT) BUS ([0-9]{{1,9}})"):
            units.append(equipment.machine(event, found[2], found[1]))
        elif found := event.match(f"{OUT} BUS ([0-9]{{1,9}})"):
            branches += equipment.rows_at(event, found[1])
        elif event.match("CONTINGENCY( .*)?"):
            raise event.error("the contingency before this one has no END")
        else:
            raise event.unknown("a contingency may take out branches, windings, machines and buses")
    return [label_of(branches, units)] if branches or units else []


def read_mon(network: Network, path: Path) -> list[int]:
    """Branch rows. Every bus's voltage is watched anyway, so rules for those are passed over."""
    equipment, subsystems = Equipment(network), Subsystems(network, path)
    statements = read_statements(path)
    circuits: list[Circuit] = []
    for statement in statements:
        if statement.match(f"(?:MONITOR )?{LINES}"):
            circuits += [equipment.circuit(one, one.text) for one in block(statement, statements)]
        elif found := statement.match(f"MONITOR {LINE} (FROM .+)"):
            circuits.append(equipment.circuit(statement, found[1]))
        elif statement.match(f"MONITOR ALL {LINES}"):
            circuits += equipment.circuits
        elif found := statement.match(f"MONITOR ((?:{LINES} IN|TIES? FROM) .+)"):
            circuits += _selected(equipment, subsystems, statement, found[1])
        elif not statement.match("END|BUSNUMBERS|MONITOR VOLTAGE .*"):
            raise statement.unknown("a .mon file may monitor branches, ties and voltages")
    if not circuits:
        raise UsageError(f"{path} lists no monitored branches")
    return [row for circuit in circuits for row in circuit.rows]


def _selected(
    equipment: Equipment, subsystems: Subsystems, statement: Statement, rule: str
) -> list[Circuit]:
    """`rule` is like "BRANCH IN AREA 1", "TIES FROM ZONE 2" or "TIES FROM AREA 1 TO AREA 2"."""
    _, preposition, selection = rule.split(" ", 2)
    if preposition == "IN":
        return equipment.within(subsystems.buses(statement, selection))
    near, _, far = selection.partition(" TO ")
    inside = subsystems.buses(statement, near)
    return equipment.between(
        inside, subsystems.buses(statement, far) if far else np.ones_like(inside)
    )
