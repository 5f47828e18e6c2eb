"""PSS/E's lists: contingencies in a .con file, and monitored branches in a .mon file."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from otsengine.errors import UsageError
from otsengine.io.list_notes import note
from otsengine.io.psse.equipment import Circuit, Equipment
from otsengine.io.psse.statements import Statement, block, plain_text, read_statements
from otsengine.io.psse.subsystems import Subsystems
from otsengine.network import Network
from otsengine.network.contingencies import Label, label_of

OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE|DROP)"
LINE = "(?:BRANCH|LINE|TIE|TRANSFORMER|BREAKER|SWITCH)"
LINES = "(?:BRANCH|BRANCHES|LINE|LINES)"
UNIT = "(?:MACHINE|UNIT|GENERATOR)"
# What PSS/E can do in a contingency, and an outage here cannot.
CHANGE = "(?:SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|MOVE)"
DEVICE = r"(?:LOAD|(?:SW|SWITCHED_? ?|FIXED )?SHUNT|FACTS|INDUCTION\w*|\w*DC(?:LINE)?|VSC)"
OTHER_EVENT = (
    rf"{CHANGE} (?:.* )?(?:BUS|{DEVICE}|{UNIT}|{LINE}|(?:SUB)?SYSTEM|AREA|ZONE) .+"
    rf"|(?:CLOSE|CONNECT|RECONNECT|ADD) (?:{LINE}|THREEWINDING|{UNIT}|{DEVICE}|BUS|FROM) .+"
    rf"|(?:{OUT}|BLOCK) {DEVICE} .+|{OUT} .+ DISPATCH"
)
OTHER_RULE = rf"(?:DOUBLE|BUSDOUBLE|PARALLEL) \w+ (?:IN|FROM) .+|SINGLE (?:BUS|{DEVICE}) IN .+"
SIGNS = {
    ".con": re.compile(
        rf"^CONTINGENCY\b.*\n(?:{OUT} |END$|{OTHER_EVENT})|^SINGLE \w+ (?:IN|FROM) \w+ ", re.M
    ),
    ".mon": re.compile(
        rf"^MONITOR (?:ALL {LINES}$|\w+ (?:IN|FROM) \w+ |VOLTAGE |INTERFACE )"
        rf"|^MONITOR {LINES}\n(?:.*\n)*?END$",
        re.M,
    ),
}


def kind_of_list(start: str) -> str | None:
    """ ".con" or ".mon", if a file that starts so is one, whatever its name."""
    text = "\n".join(filter(None, map(plain_text, start.split("\n"))))
    return next((suffix for suffix, sign in SIGNS.items() if sign.search(text)), None)


def read_con(network: Network, path: Path, text: str) -> tuple[Label, ...]:
    equipment, subsystems = Equipment(network), Subsystems(network, path)
    statements, events = read_statements(path, text), Events(equipment)
    named: list[Label] = []
    by_rule: list[Label] = []
    skipped: set[Label] = set()
    rules: set[str] = set()
    passed: list[str] = []
    for statement in statements:
        if opening := statement.match("CONTINGENCY(?: (.*))?"):
            labels, other = events.contingency(statement, statements)
            named += labels
            passed += [f"{opening[1] or 'one with no label'} ({other[:60]})"] if other else []
        elif statement.text in rules:
            continue
        elif statement.match(OTHER_RULE):
            passed.append(statement.text[:60])
        elif statement.match("DEFAULT DISPATCH( .*)?"):
            list(block(statement, statements))
            note(
                f"{path}: DEFAULT DISPATCH is not used: the units share a loss by the case's rules"
            )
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
        if statement.text.startswith("SINGLE"):
            rules.add(statement.text)
    found = dict.fromkeys([*named, *(label for label in by_rule if label not in skipped)])
    if passed:
        note(f"{path}: these contingencies cannot be applied, and are not studied", *passed)
    elif not found:
        raise UsageError(f"{path} lists no outages")
    return tuple(found)


class Events:
    """What fails in each contingency. An event that repeats is looked up once."""

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._known: dict[str, tuple[list[int], list[int]]] = {}

    def contingency(self, opening: Statement, rest: Iterator[Statement]) -> tuple[list[Label], str]:
        """Its label, if anything fails in it, or else its first event that cannot be applied."""
        branches: list[int] = []
        units: list[int] = []
        other = ""
        for event in block(opening, rest):
            if event.text not in self._known:
                if event.match(OTHER_EVENT):
                    other = other or event.text
                    if event.text.endswith(" DISPATCH"):  # its shares follow, with their own END
                        list(block(event, rest))
                    continue
                self._known[event.text] = self._failing(event)
            branches += self._known[event.text][0]
            units += self._known[event.text][1]
        return [label_of(branches, units)] if (branches or units) and not other else [], other

    def _failing(self, event: Statement) -> tuple[list[int], list[int]]:
        """The rows of branches, and those of generators."""
        equipment = self._equipment
        if found := event.match(f"{OUT} (?:{LINE} )?((?:FROM |[0-9]).+)"):
            return equipment.opening(equipment.circuit(event, found[1])), []
        if found := event.match(f"{OUT} THREEWINDING (.+)"):
            return [equipment.winding(event, found[1])], []
        if found := event.match(rf"{OUT} {UNIT} (\S+) (?:FROM|AT) BUS ([0-9]{{1,9}})"):
            return [], [equipment.machine(event, found[2], found[1])]
        if found := event.match(f"{OUT} BUS ([0-9]{{1,9}})"):
            return equipment.rows_at(event, found[1]), []
        if event.match("CONTINGENCY( .*)?"):
            raise event.error("the contingency before this one has no END")
        raise event.unknown("a contingency may take out branches, windings, machines and buses")


def read_mon(network: Network, path: Path, text: str) -> list[int]:
    """Branch rows."""
    equipment, subsystems = Equipment(network), Subsystems(network, path)
    statements = read_statements(path, text)
    circuits: list[Circuit] = []
    seen: set[str] = set()
    passed: dict[str, list[str]] = {}
    for statement in statements:
        if statement.match(f"(?:MONITOR )?{LINES}"):
            circuits += [equipment.circuit(one, one.text) for one in block(statement, statements)]
        elif found := statement.match(r"(?:MONITOR )?INTERFACE (\S+).*"):
            list(block(statement, statements))
            passed.setdefault("the flow across an interface is not monitored", []).append(found[1])
        elif statement.text in seen:
            continue
        elif found := statement.match("MONITOR VOLTAGE (.+)"):
            cause = "each bus is held to its own voltage band, and these rules are not used"
            passed.setdefault(cause, []).append(found[1][:60])
        elif found := statement.match(f"MONITOR {LINE} (FROM .+)"):
            circuits.append(equipment.circuit(statement, found[1]))
        elif statement.match(f"MONITOR ALL {LINES}"):
            circuits += equipment.circuits
        elif found := statement.match(f"MONITOR ((?:{LINES} IN|TIES? FROM) .+)"):
            circuits += _selected(equipment, subsystems, statement, found[1])
        elif not statement.match("END|BUSNUMBERS"):
            raise statement.unknown(
                "a .mon file may monitor branches, ties, interfaces and voltages"
            )
        seen.add(statement.text)
    for cause, subjects in passed.items():
        note(f"{path}: {cause}", *subjects)
    if not (circuits or passed):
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
