"""`compare`: the formulations side by side, each topology checked against the exact AC model."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

from otsengine.errors import UsageError
from otsengine.formulations import (
    AC_FEASIBLE,
    FORMULATIONS,
    IN_PIECES,
    assemble,
    find_formulation,
    with_pieces,
)
from otsengine.output.report.figures import MARKET_HEADERS, Listing, figure, market_figures, money
from otsengine.output.report.plots import Curve, Panel, plot_curves
from otsengine.problem import Options
from otsengine.result import Market, Result
from otsengine.solvers.base import INFEASIBLE, LOCALLY_INFEASIBLE
from otsengine.support.budget import Budget, Listener
from otsengine.support.files import PathLike
from otsengine.tasks.solve.driver import solve
from otsengine.tasks.studies.cells import Cases, Cell, Lost, listed, networks_of, run_cells
from otsengine.tasks.studies.study import Study, percent_above_lowest

PAPER = tuple(model.name for model in FORMULATIONS.values() if model.number)
HULL = find_formulation("hull").name
NO_AC_COST = {INFEASIBLE: "AC-infeasible", LOCALLY_INFEASIBLE: "locally infeasible"}


@dataclass(frozen=True)
class Entry:
    """One formulation on one case. docs/conditioning.md defines each field."""

    case: str
    formulation: str
    status: str
    solver: str | None = None
    seconds: float | None = None
    objective: float | None = None
    gap: float | None = None
    gap_to_exact: float | None = None
    condition: float | None = None
    opened: tuple[int, ...] | None = None
    ac_status: str | None = None
    ac_cost: float | None = None
    objective_before: float | None = None
    market: Market = field(default_factory=Market)
    market_before: Market = field(default_factory=Market)
    error: str | None = None
    pieces: int = 1
    root_bound: float | None = None

    @property
    def label(self) -> str:
        name = f"{FORMULATIONS[self.formulation].number or ''} {self.formulation}".strip()
        return name if self.pieces == 1 else f"{name}, {self.pieces} pieces"

    @property
    def true_cost(self) -> str:
        """The AC cost of its topology, or why there is none."""
        if self.ac_status is None or self.ac_cost is not None:
            return money(self.ac_cost)
        return NO_AC_COST.get(self.ac_status, "not found")


@dataclass(frozen=True, kw_only=True)
class Comparison(Study[Entry]):
    big_m: float | str
    max_open: int | None
    time_limit: float

    def listings(self) -> list[Listing]:
        return [table for rows in self._by_case() for table in (_costs(rows), _markets(rows))]

    def _plot(self, path: PathLike) -> None:
        cases = self._by_case()

        def panel(title: str, name: str, log: bool = True) -> Panel:
            return Panel(title, [_curve(rows, name) for rows in cases], log)

        panels = [
            panel("seconds", "seconds"),
            panel("condition number", "condition"),
            panel("cost against the exact model, %", "gap_to_exact", log=False),
            panel("AC cost of the topology above the lowest, %", "ac_cost", log=False),
        ]
        labels = [row.label for row in cases[0]]
        plot_curves(panels, labels, "", "The formulations side by side", path, joined=False)

    def _by_case(self) -> list[list[Entry]]:
        count = len({row.label for row in self.rows})
        return [list(self.rows[k : k + count]) for k in range(0, len(self.rows), count)]


def compare(
    cases: Cases,
    formulations: Iterable[str | int] = PAPER,
    *,
    big_m: float | str = "auto",
    max_open: int | None = None,
    pieces: int | Iterable[int] = 1,
    time_limit: float = 20.0,
    executor: Executor | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Comparison:
    """Solve each case in each formulation, by default the paper's nine. "all" adds the relaxations.

    pieces: formulations 4 and 9 are solved with each of these numbers of pieces.
    time_limit: seconds for each solve.
    executor: where the solves run; by default one after another in a worker process.
    """
    given = [formulations] if isinstance(formulations, str | int) else list(formulations)
    given = list(FORMULATIONS) if given == ["all"] else given
    if not (names := list(dict.fromkeys(find_formulation(name).name for name in given))):
        raise UsageError("give at least one formulation")
    Budget.of(time_limit)
    settings = _settings(names, Options(big_m, max_open), listed(pieces))
    cells = [Cell(network, *one, time_limit) for network in networks_of(cases) for one in settings]
    entries = [
        _entry(cell, entry.status, error=entry.error) if isinstance(entry, Lost) else entry
        for cell, entry in zip(cells, run_cells(_run, cells, executor, progress, stop), strict=True)
    ]
    study = Comparison(rows=tuple(entries), big_m=big_m, max_open=max_open, time_limit=time_limit)
    rows = (_against_exact(row, peers) for peers in study._by_case() for row in peers)
    return replace(study, rows=tuple(rows))


def _settings(names: list[str], options: Options, counts: list[int]) -> list[tuple[str, Options]]:
    if not counts:
        raise UsageError("give at least one number of pieces")
    cut = next((name for name in names if name in IN_PIECES), names[0])
    each = dict.fromkeys(with_pieces(options, count, cut) for count in counts)
    return [(name, one) for name in names for one in (each if name in IN_PIECES else [options])]


def _entry(cell: Cell, status: str, **figures: Any) -> Entry:
    return Entry(cell.network.name, cell.formulation, status, pieces=cell.options.pieces, **figures)


def _run(cell: Cell) -> Entry:
    problem, result, seconds = cell.solve()
    entry = _entry(
        cell,
        result.status,
        solver=result.solver,
        seconds=seconds,
        root_bound=cell.root_bound(problem),
        objective=result.objective,
        gap=result.gap,
        condition=cell.condition(problem, result),
        objective_before=result.objective_before,
        market=result.market,
        market_before=result.market_before or Market(),
    )
    if result.objective is None:
        return entry
    exact = _in_ac(cell, result)
    opened = tuple(result.opened.tolist())
    return replace(entry, opened=opened, ac_status=exact.status, ac_cost=exact.objective)


def _in_ac(cell: Cell, result: Result) -> Result:
    if result.meaning == AC_FEASIBLE:
        return result
    problem = assemble(cell.network.open(result.opened), "ac")
    return solve(problem, time_limit=cell.checking_limit, condition=False)


def _against_exact(row: Entry, peers: list[Entry]) -> Entry:
    name = "ac-ots" if FORMULATIONS[row.formulation].fixed else "ac"
    exact = next((peer.objective for peer in peers if peer.formulation == name), None)
    if not exact or row.objective is None:
        return row
    return replace(row, gap_to_exact=(row.objective - exact) / abs(exact))


def _costs(rows: list[Entry]) -> Listing:
    headers = ("formulation", "solver", "status", "seconds", "cost $/h", "to exact", "condition")
    lines = [
        (
            *(row.label, row.solver or "-", row.status, figure(row.seconds, ".3f")),
            *(
                money(row.objective),
                figure(row.gap_to_exact, "+z.3%"),
                figure(row.condition, ".2e"),
            ),
            *("-" if row.opened is None else len(row.opened), row.true_cost),
        )
        for row in rows
    ]
    table = Listing(rows[0].case, (*headers, "opened", "true AC cost"), lines)
    if not any(row.pieces > 1 or row.formulation == HULL for row in rows):
        return table
    bounded = [(*line, money(row.root_bound)) for line, row in zip(lines, rows, strict=True)]
    return Listing(table.title, (*table.headers, "root bound"), bounded)


def _markets(rows: list[Entry]) -> Listing:
    def line(row: Entry) -> list[str]:
        after = market_figures(row.market)
        if not FORMULATIONS[row.formulation].fixed:
            return after
        return list(map(" > ".join, zip(market_figures(row.market_before), after, strict=True)))

    title = f"Prices on {rows[0].case} (before > after switching)"
    return Listing(title, ("formulation", *MARKET_HEADERS), [(r.label, *line(r)) for r in rows])


def _curve(rows: list[Entry], name: str) -> Curve:
    values = [getattr(row, name) for row in rows]
    if name == "gap_to_exact":
        values = [value and 100 * value for value in values]
    return Curve(rows[0].case, percent_above_lowest(values) if name == "ac_cost" else values)
