"""Names in a typed list, respelt as the numbers that the list's own syntax takes."""

import re
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.devices import further_names
from otsengine.network.names import FROM_TO_CIRCUIT, WORD_AND_NUMBER, Directory, hint
from otsengine.network.network import branch_names_of, directory_of

# A name may hold separators itself, so it is sought among runs of these pieces.
PIECE = re.compile(r"""[^\s,;+&"'“”‘’\[\]()]+|\S""")
MAY_HOLD_A_NAME = re.compile(r"[^-+0-9\s,;]|[0-9]-[0-9]+-")
MACHINE = re.compile(r"[0-9]+:\w+")  # as PSS/E's are named
DEVICE = re.compile(r"(?:load|(?:switched )?shunt) [0-9]+:\w+", re.I)
FIRST = ("branch", "gen")  # their names win over those of other elements
REMARK = re.compile(r"\((?:[^()]|\([^()]*+\))*+\)")
NOUNS = {"gen": "generator", "dcline": "DC line", "bank": "three-winding transformer"}
LEEWAY = 8  # characters by which a loose spelling may be longer than its name


class Speller:
    """Each name of these tables becomes "TABLE:NUMBER". With no network there are no names.

    Where "bank" is not among them, that of a three-winding transformer becomes its windings.
    """

    def __init__(self, network: Network | None, *tables: str) -> None:
        self.network, self.tables, self.met_a_name = network, tables, False
        self.find = lru_cache(2**16)(self._find)

    def __call__(self, line: str) -> str:
        """Also drops a remark in round brackets after an entry."""
        if not MAY_HOLD_A_NAME.search(line):
            return line
        pieces, kept, done = list(PIECE.finditer(line)), [], 0
        for first, piece in enumerate(pieces):
            if (start := piece.start()) < done:
                continue
            for end in reversed(list(self._ends(pieces, first))):
                if number := self.find(line[start:end]):
                    kept += [line[done:start], number]
                    done, self.met_a_name = end, True
                    break
            else:
                if piece[0].startswith(("#", "%", "//")):  # a comment
                    break
                if (
                    first
                    and (remark := REMARK.match(line, start))
                    and _ends_entry(pieces[first - 1])
                ):
                    kept += [line[done:start], " "]
                    done = remark.end()
                elif self._directories:
                    self._refuse_unknown(line[start : piece.end() + 60])
        return "".join([*kept, line[done:]])

    def unknown(self, name: str) -> str:
        named = [
            word_for(t) for t in self.tables if t in (self.tables[0], *FIRST) or self._names.get(t)
        ]
        tables = " or ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
        return f"no {tables} is named {name[:60]!r}{hint(name, *self._directories)}"

    def between(self, one: int, other: int, circuit: str = "") -> list[int]:
        """The rows of the branches that join two buses. Circuits with no ids count from 1."""
        rows = self._by_buses.get((min(one, other), max(one, other)), [])
        if not (rows and circuit):
            return rows
        named = (FROM_TO_CIRCUIT.fullmatch(self.branch_name(row)) for row in rows)
        ids = (ends[3].upper() if ends else str(place) for place, ends in enumerate(named, 1))
        return [row for row, own in zip(rows, ids, strict=True) if own == circuit.upper()]

    def branch_name(self, row: int) -> str:
        return self._names["branch"][row - 1]

    def name(self, table: str, number: int) -> str:
        """Empty where there are none."""
        return "".join(self._names[table][number - 1 : number])

    @cached_property
    def _by_buses(self) -> dict[tuple[int, int], list[int]]:
        found: dict[tuple[int, int], list[int]] = {}
        if self.network and "branch" in self.tables:
            ends = self.network.branch.from_bus.tolist(), self.network.branch.to_bus.tolist()
            for row, pair in enumerate(zip(*ends, strict=True), 1):
                found.setdefault((min(pair), max(pair)), []).append(row)
        return found

    @cached_property
    def _directories(self) -> list[Directory]:
        if not (network := self.network):
            return []
        return [
            directory_of(network, table)
            if table in (*FIRST, "bus", "bank")
            else Directory(table, names, np.arange(len(names)) + 1)
            for table, names in self._names.items()
        ]

    @cached_property
    def _names(self) -> dict[str, tuple[str, ...]]:
        if not (network := self.network):
            return {}
        names = {
            "bus": network.bus_names,
            "branch": branch_names_of(network),
            "gen": network.gen_names,
            "bank": network.details.bank_names,
            **further_names(network),
        }
        tables = (*self.tables, "bank") if "branch" in self.tables else self.tables
        return {table: names.get(table) or () for table in tables}

    @cached_property
    def stops(self) -> set[str]:
        """The separators and marks that are in no name."""
        return set(",;+&\"'[]()#") - set("".join(map("".join, self._names.values())))

    @cached_property
    def _reach(self) -> int:
        return max((one.longest + LEEWAY for one in self._directories), default=0)

    def _ends(self, pieces: list[re.Match[str]], first: int) -> Iterator[int]:
        reach = pieces[first].start() + self._reach
        for last in range(first, len(pieces)):
            if pieces[last].end() > reach or pieces[last][0] in self.stops:
                return
            yield pieces[last].end()

    def _find(self, name: str) -> str | None:
        found = [(one.table, at) for one in self._directories if (at := one.find(name)) is not None]
        if len(found) > 1:  # an exact spelling wins, and then a branch or a generator
            found = [one for one in found if self._names[one[0]][one[1] - 1] == name] or found
            found = [one for one in found if one[0] in FIRST] or found
        if len(found) > 1:
            one, other = (NOUNS.get(table, table) for table, _ in found[:2])
            raise UsageError(f"{name!r} is the name of both a {one} and a {other}: give its row")
        return self._spelt(*found[0]) if found else None

    def _spelt(self, table: str, number: int) -> str:
        if table in self.tables or not (self.network and (banks := self.network.details.banks)):
            return f"{table}:{number}"
        return ",".join(f"branch:{row}" for row in banks.windings[number - 1].tolist())

    def _refuse_unknown(self, text: str) -> None:
        """Where there is a "line 3", a "line 99" is a wrong name, and must not pass for row 99."""
        numbered = WORD_AND_NUMBER.match(text)
        if numbered and any(numbered[1].casefold() in one.words for one in self._directories):
            raise UsageError(self.unknown(re.split("[,;+&]", text)[0].strip()))
        if named := FROM_TO_CIRCUIT.match(text) or DEVICE.match(text):
            raise UsageError(self.unknown(named[0]))
        units = self._names.get("gen")
        if units and MACHINE.match(units[0]) and (machine := MACHINE.match(text)):
            raise UsageError(self.unknown(machine[0]))


def word_for(table: str) -> str:
    """As a list has it."""
    return "trafo3w" if table == "bank" else table


def _ends_entry(piece: re.Match[str]) -> bool:
    return piece[0] not in ",;+&[("
