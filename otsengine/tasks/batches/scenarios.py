"""The scenario file: a line for each scenario, and a column for each kind of change."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otsengine.errors import UsageError
from otsengine.io.entries import Entries
from otsengine.io.rows import ONE_NUMBER
from otsengine.network import Network
from otsengine.support.files import PathLike
from otsengine.tasks.batches.table import Line, decimal_mark, read_lines, to_number

NAME, SCALE, WEIGHT, PMAX, NOTE = "scenario", "load_scale", "weight", "pmax", "note"
OUTAGES = {"branch_out": "branch", "gen_out": "gen"}
BY_BUS = re.compile(r"((?:add_)?[pq]d)_([0-9]{1,16})")
BY_UNIT = re.compile(r"pmax[\s_-]+(.+)", re.IGNORECASE)
REMARKS = re.compile("(?:note|remark|comment|description)s?(?:_?[0-9]+)?")
DATE = re.compile("[0-9]{1,2}[-. ]+[A-Za-z]{3}|[A-Za-z]{3}[-. ]+[0-9]{2}")  # a spreadsheet's 3-7
TOTALS = ("total", "totals", "grand total", "sum")
KNOWN = (
    "scenario, load_scale, pd_BUS, qd_BUS, add_pd_BUS, add_qd_BUS, pmax_GEN, branch_out, gen_out, "
    "weight, note"
)


class Column(NamedTuple):
    """`row` is that of a bus or a unit, from 0. For notes it only tells the columns apart."""

    kind: str
    row: int = -1


@dataclass
class Scenario:
    """Loads are scaled, then set, then added to, in MW and MVAr by bus row. Rows are 0-based.

    `available` is Pmax by unit. `weight`, in hours, is for a schedule.
    """

    scale: float = 1.0
    loads: dict[str, dict[int, float]] = field(default_factory=dict)
    outages: dict[str, list[int]] = field(default_factory=dict)
    available: dict[int, float] = field(default_factory=dict)
    weight: float = 1.0

    def changes(self, network: Network) -> dict[str, Any]:
        """As `Network.replace` takes them."""
        changes: dict[str, Any] = {"bus": {}}
        for power in ("pd", "qd"):
            fixed, added = self.loads.get(power, {}), self.loads.get(f"add_{power}", {})
            values = changes["bus"][power] = self.scale * getattr(network.bus, power)
            values[list(fixed)] = list(fixed.values())
            values[list(added)] += np.array(list(added.values()))
        for table, rows in self.outages.items():
            status = getattr(network, table).status.copy()
            status[rows] = 0
            changes[table] = {"status": status}
        if self.available:
            pmax = changes.setdefault("gen", {})["pmax"] = network.gen.pmax.copy()
            pmax[list(self.available)] = list(self.available.values())
        return changes


def read_scenarios(path: PathLike, network: Network) -> dict[str, Scenario]:
    lines, delimiter = read_lines(path, NAME)
    if len(lines) < 2:
        raise UsageError(f"{path} needs a header, and then a line for each scenario")
    lists = {table: Entries(network, table) for table in OUTAGES.values()}
    with _located(f"{path}: line {lines[0].number}"):
        columns = _columns(lines[0].cells, network, lists["gen"])
    numeric = [k for k, column in columns.items() if column.kind not in (NAME, NOTE, *OUTAGES)]
    cells = (line.cells[k] for line in lines[1:] for k in numeric if k < len(line.cells))
    mark = decimal_mark(cells, delimiter)
    scenarios: dict[str, Scenario] = {}
    for line in lines[1:]:
        with _located(f"{path}: line {line.number}"):
            name, scenario = _scenario(line, lines[0].cells, columns, mark, lists)
            if scenarios.setdefault(name, scenario) is not scenario:
                raise UsageError(f"there is already a scenario named {name!r}")
    return scenarios


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{where}: {error}") from None


def _columns(header: list[str], network: Network, units: Entries) -> dict[int, Column]:
    """By position, for those that have a heading."""
    bus_rows = dict(zip(network.bus.id.tolist(), range(len(network.bus)), strict=True))
    positions: dict[Column, int] = {}
    for position, heading in enumerate(header):
        name = re.sub(r"[\s_-]+", "_", heading.lower())
        if not name:
            continue
        if by_bus := BY_BUS.fullmatch(name):
            if int(by_bus[2]) not in bus_rows:
                raise UsageError(f"{heading}: {network.name} has no bus {by_bus[2]}")
            column = Column(by_bus[1], bus_rows[int(by_bus[2])])
        elif by_unit := BY_UNIT.fullmatch(heading):
            with _located(heading[:60]):
                rows = units.numbers_in(by_unit[1])
                if len(rows) != 1:
                    raise UsageError("a column gives the available power of one unit")
            column = Column(PMAX, rows[0] - 1)
        elif REMARKS.fullmatch(name):
            column = Column(NOTE, position)
        elif name in (NAME, SCALE, WEIGHT, *OUTAGES):
            column = Column(name)
        else:
            raise UsageError(f"unknown column {heading[:40]!r}: the columns are {KNOWN}")
        if positions.setdefault(column, position) != position:
            raise UsageError(f"the column {heading!r} appears twice")
    if Column(NAME) not in positions:
        raise UsageError(f"a column named {NAME} must give each scenario a name")
    return {position: column for column, position in positions.items()}


def _scenario(
    line: Line,
    header: list[str],
    columns: dict[int, Column],
    mark: str | None,
    lists: dict[str, Entries],
) -> tuple[str, Scenario]:
    # A lost or a stray delimiter would move values into other columns without a trace.
    if len(line.cells) <= max(columns) or (len(line.cells) > len(header) and not line.cells[-1]):
        raise UsageError(f"it has {len(line.cells)} cells, but the header has {len(header)}")
    name, scenario = "", Scenario()
    for position, cell in enumerate(line.cells):
        if not cell:
            continue
        if position not in columns:
            raise UsageError(f"{cell[:40]!r} is under no heading: is a comma not in quotes?")
        kind, row = columns[position]
        with _located(header[position]):
            if kind == NAME:
                name = cell
            elif kind in OUTAGES:
                table = OUTAGES[kind]
                scenario.outages[table] = _rows(cell, lists[table])
            elif kind == SCALE:
                scenario.scale = to_number(cell, mark)
                if scenario.scale < 0:
                    raise UsageError(f"{cell} is negative: it is a factor, such as 0.95")
            elif kind == WEIGHT:
                scenario.weight = to_number(cell, mark)
            elif kind == PMAX:
                scenario.available[row] = to_number(cell, mark)
            elif kind != NOTE:
                scenario.loads.setdefault(kind, {})[row] = to_number(cell, mark)
    if not name:
        raise UsageError("the scenario has no name")
    if name.lower().rstrip(":") in TOTALS:
        raise UsageError(f"{name!r} looks like a spreadsheet's totals: remove or rename it")
    return name, scenario


def _rows(cell: str, entries: Entries) -> list[int]:
    if ONE_NUMBER.fullmatch(cell):
        raise UsageError(f"{cell!r} could be one row or two: remove the comma, or use a space")
    if DATE.fullmatch(cell) and not entries.is_list(cell):
        raise UsageError(f"{cell!r} is not a list of rows such as 3 7 10-12: is it now a date?")
    return [row - 1 for row in entries.numbers_in(cell)]
