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
from otsengine.network.contingencies import Label, label_from, label_of

Parts = list[tuple[str, int]]  # the kind and the number of each element that fails

OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE|DROP)"
LINE = "(?:BRANCH|LINE|TIE|TRANSFORMER|BREAKER|SWITCH)"
LINES = "(?:BRANCH|BRANCHES|LINE|LINES)"
UNIT = "(?:MACHINE|UNIT|GENERATOR)"
SWITCHED = "(?:SW|SWITCHED_? ?)"
AT_BUS = "(?:FROM|AT) BUS (?P<bus>[0-9]{1,9})"
DRAW = rf"(?P<switched>{SWITCHED})?(?:FIXED )?(?P<kind>LOAD|SHUNT)"
ONE_DRAW = rf"{DRAW}(?: (?P<id>\S+))? {AT_BUS}"
EVERY_DRAW = rf"BUS (?P<bus>[0-9]{{1,9}}) {DRAW}"
# A load keeps its power factor, so with no MW it draws nothing. A shunt is set in MVAr.
NOTHING = r"[-+]?(?:0+\.?0*|\.0+) (?:PERCENT|(?P<unit>MW|MVAR))"
SET_IN = {"LOAD": "MW", "SHUNT": "MVAR"}
WHOLLY = r"100(?:\.0*)? PERCENT"
DRAW_EVENTS = (
    f"{OUT} {ONE_DRAW}",
    *(
        event
        for what in (ONE_DRAW, EVERY_DRAW)
        for event in (
            f"SET {what} TO {NOTHING}",
            f"(?:DECREASE|REDUCE) {what} BY {WHOLLY}",
            f"(?:CHANGE|ALTER|MODIFY) {what} BY -{WHOLLY}",
        )
    ),
)
# By PSS/E's word for a DC line, those that may stand before its name here.
DC_LINES = {"TWOTERMDC": ("DCLINE",)} | dict.fromkeys(
    ("VSCDC", "VSC", "DCLINE", "DC"), ("VSC", "DCLINE")
)
# What else PSS/E can do in a contingency, and an outage here cannot.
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
        elif draws := statement.match("SINGLE (LOAD|SHUNT) IN (.+)"):
            kind, inside = draws[1].lower(), subsystems.buses(statement, draws[2])
            by_rule += [label_from([(kind, one)]) for one in equipment.devices_in(kind, inside)]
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
            by_rule += [label_of(circuit.rows) for circuit in closed]
        elif statement.text == "SKIP":
            circuits = (equipment.circuit(one, one.text) for one in block(statement, statements))
            skipped |= {label_of(circuit.rows) for circuit in circuits}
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
        self._known: dict[str, Parts | None] = {}

    def contingency(self, opening: Statement, rest: Iterator[Statement]) -> tuple[list[Label], str]:
        """Its label, if anything fails in it, or else its first event that cannot be applied."""
        parts: Parts = []
        other = ""
        for event in block(opening, rest):
            if event.text not in self._known:
                self._known[event.text] = self._failing(event)
            if (failing := self._known[event.text]) is None:
                other = other or event.text
                if event.text.endswith(" DISPATCH"):  # its shares follow, with their own END
                    list(block(event, rest))
            parts += failing or []
        return [label_from(parts)] if parts and not other else [], other

    def _failing(self, event: Statement) -> Parts | None:
        """None for an event that is no outage."""
        equipment = self._equipment
        if found := event.match(rf"(?:{OUT}|BLOCK) ({'|'.join(DC_LINES)}) (\S+)"):
            return [("dcline", equipment.dc_line(event, found[2], DC_LINES[found[1]]))]
        if event.match(".*(?:LOAD|SHUNT) .*") and (draws := self._draws(event)):
            return draws
        if event.match(OTHER_EVENT):
            return None
        if found := event.match(rf"{OUT} {UNIT} (?P<id>\S+) {AT_BUS}"):
            return [("gen", equipment.machine(event, found["bus"], found["id"]))]
        return [("branch", row) for row in self._branches(event)]

    def _draws(self, event: Statement) -> Parts:
        """The loads or shunts that it removes, or sets to nothing."""
        found = next(filter(None, map(event.match, DRAW_EVENTS)), None)
        if not found or found.groupdict().get("unit") not in (None, SET_IN[found["kind"]]):
            return []
        kind, own = found["kind"].lower(), found.groupdict().get("id")
        switched = bool(found["switched"])
        numbers = self._equipment.devices(event, kind, found["bus"], own, switched=switched)
        return [(kind, number) for number in numbers]

    def _branches(self, event: Statement) -> list[int]:
        equipment = self._equipment
        if found := event.match(f"{OUT} (?:{LINE} )?((?:FROM |[0-9]).+)"):
            return equipment.circuit(event, found[1]).rows
        if found := event.match(f"{OUT} THREEWINDING (.+)"):
            return [equipment.winding(event, found[1])]
        if found := event.match(f"{OUT} BUS ([0-9]{{1,9}})"):
            return equipment.rows_at(event, found[1])
        if event.match("CONTINGENCY( .*)?"):
            raise event.error("the contingency before this one has no END")
        raise event.unknown(
            "a contingency may take out branches, windings, machines, loads, shunts, DC lines "
            "and buses"
        )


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
