"""The buses that a statement selects: an area, a zone, a voltage, or a subsystem of a .sub file."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from otsengine.io.psse.statements import Statement, block, read_statements
from otsengine.io.rows import read_list
from otsengine.network import Network
from otsengine.support.arrays import Mask

COLUMNS = {"BUS": "id", "AREA": "area", "ZONE": "zone", "KV": "base_kv"}
VALUE = r"[0-9]{1,9}(?:\.[0-9]*)?"
CRITERION = re.compile(
    rf"(BUS|AREA|ZONE|KV) ({VALUE})(?: |$)"
    rf"|(BUS(?=ES)|AREA|ZONE|KV)(?:ES|S|RANGE) ({VALUE}) ({VALUE})(?: |$)"
)
KNOWN = "buses are selected by BUS, BUSES, AREA, AREAS, ZONE, ZONES, KV and KVRANGE"


class Subsystems:
    """Their definitions are in the .sub file that has the list's name and folder."""

    def __init__(self, network: Network, path: Path) -> None:
        is_packed = path.suffix.lower() in (".gz", ".zip")
        self._network, self._path = network, path.with_suffix("") if is_packed else path

    def buses(self, statement: Statement, selection: str) -> Mask:
        """By bus row. An empty selection would drop its outages in silence."""
        if not (found := self._selected(statement, selection)).any():
            raise statement.error(f"{self._network.name} has no bus in {selection[:60]}")
        return found

    def _selected(self, statement: Statement, selection: str) -> Mask:
        if not (named := re.fullmatch(r"(?:SUB)?SYSTEM (\S+)", selection)):
            return self._all_of([Statement(statement.where, selection)])
        if self._file is None:
            raise statement.error(f"subsystem {named[1]} needs the file {self._path.stem}.sub")
        if named[1] not in self._definitions:
            raise statement.error(f"{self._file} has no subsystem {named[1]}")
        found = np.zeros(len(self._network.bus), bool)
        for group in self._definitions[named[1]]:
            found |= self._all_of(group)
        return found

    @cached_property
    def _file(self) -> Path | None:
        beside = (self._path.with_suffix(suffix) for suffix in (".sub", ".SUB"))
        return next((path for path in beside if path.is_file()), None)

    @cached_property
    def _definitions(self) -> dict[str, list[list[Statement]]]:
        """By name, its groups of criteria. A bus belongs if it meets any one group."""
        path = self._file or ""
        statements, found = read_statements(path, read_list(path)), {}
        for statement in statements:
            if named := statement.match(r"(?:SUB)?SYSTEM (\S+)"):
                found[named[1]] = list(_groups(statement, statements))
            elif statement.text != "END":
                raise statement.unknown("a .sub file holds SUBSYSTEM blocks")
        return found

    def _all_of(self, group: Iterable[Statement]) -> Mask:
        """A bus must meet one criterion of each kind."""
        bus = self._network.bus
        met: dict[str, Mask] = {}
        for statement in group:
            if CRITERION.sub("", statement.text):
                raise statement.unknown(KNOWN)
            for one_kind, value, kind, low, high in CRITERION.findall(statement.text):
                column = getattr(bus, COLUMNS[one_kind or kind])
                inside = (float(value or low) <= column) & (column <= float(value or high))
                met[one_kind or kind] = inside | met.get(one_kind or kind, False)
        return np.broadcast_to(np.all(list(met.values()), axis=0) & bool(met), len(bus))


def _groups(opening: Statement, rest: Iterator[Statement]) -> Iterator[list[Statement]]:
    kinds = set()
    for statement in block(opening, rest):
        if statement.match(r"JOIN( \S+)?"):
            yield list(block(statement, rest))
            continue
        # Some programs take the union of such lines, and others their intersection.
        kinds.add(statement.text[:2])
        if len(kinds) > 1:
            raise statement.error("criteria of different kinds are ambiguous outside a JOIN")
        yield [statement]
