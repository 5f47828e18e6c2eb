"""`sweep`: one formulation over a range of big-M, of the limit on openings, or of pieces."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral
from statistics import median

from otsengine.errors import UsageError
from otsengine.formulations import PAPER_CONES, find_formulation, with_pieces
from otsengine.output.report.figures import Listing, figure, money
from otsengine.output.report.plots import Curve, Panel, plot_curves
from otsengine.problem import Options
from otsengine.solvers.base import OPTIMAL
from otsengine.support.budget import Budget, Listener
from otsengine.support.files import PathLike
from otsengine.tasks.studies.cells import Cases, Cell, Lost, listed, networks_of, run_cells
from otsengine.tasks.studies.study import Study, percent_above_lowest


@dataclass(frozen=True)
class Point:
    """One setting on one case, over all seeds. docs/conditioning.md defines each field."""

    case: str
    big_m: float | str
    max_open: int | None
    status: str
    valid: bool | None = None
    valid_big_m: float | None = None
    condition: float | None = None
    root_bound: float | None = None
    objective: float | None = None
    gap: float | None = None
    opened: tuple[int, ...] | None = None
    nodes: float | None = None
    seconds: float | None = None
    seconds_min: float | None = None
    seconds_max: float | None = None
    runs: int = 0
    finished: int = 0
    error: str | None = None
    pieces: int = 1


@dataclass(frozen=True, kw_only=True)
class Sweep(Study[Point]):
    """`over` names what varies: big_m, max_open or pieces."""

    formulation: str
    over: str
    time_limit: float

    def listings(self) -> list[Listing]:
        headers = ("case", self._label, "status", "condition", "root bound", "cost $/h", "gap")
        headers_of_runs = ("opened", "nodes", "seconds", "range")
        rows = [
            (
                *(row.case, self._setting(row) + (" *" if row.valid is False else ""), row.status),
                *(
                    figure(row.condition, ".2e"),
                    figure(row.root_bound, "z,.2f"),
                    money(row.objective),
                ),
                *(figure(row.gap, ".2%"), "-" if row.opened is None else len(row.opened)),
                *(figure(row.nodes, ",.0f"), figure(row.seconds, ".2f")),
                f"{row.seconds_min:.2f}-{row.seconds_max:.2f}" if row.runs else "-",
            )
            for row in self.rows
        ]
        title = self.formulation
        if any(row.valid is False for row in self.rows):
            title += " (* M is below the least that is proven valid)"
        return [Listing(title, (*headers, *headers_of_runs), rows)]

    def _plot(self, path: PathLike) -> None:
        settings = list(dict.fromkeys(map(self._setting, self.rows)))
        count = len(settings)
        cases = [self.rows[start : start + count] for start in range(0, len(self.rows), count)]

        def panel(title: str, name: str, log: bool = True) -> Panel:
            return Panel(title, [_curve(rows, name) for rows in cases], log)

        panels = [
            panel("seconds: median and range over seeds", "seconds"),
            panel("condition number", "condition"),
            panel("cost above the case's lowest, %", "objective", log=False),
            panel("branch-and-bound nodes", "nodes"),
        ]
        label = self._label
        if any(row.valid is False for row in self.rows):
            label += " (hollow: not proven valid)"
        plot_curves(panels, settings, label, self.formulation, path)

    @property
    def _label(self) -> str:
        return "big-M" if self.over == "big_m" else self.over.replace("_", " ")

    def _setting(self, row: Point) -> str:
        value = getattr(row, self.over)
        return "any" if value is None else value if isinstance(value, str) else f"{value:.9g}"


def sweep(
    cases: Cases,
    formulation: str | int = "soc-ots-mccormick",
    *,
    big_m: float | str | Iterable[float | str] = "auto",
    max_open: int | Iterable[int | None] | None = None,
    pieces: int | Iterable[int] = 1,
    seeds: int = 3,
    time_limit: float = 20.0,
    executor: Executor | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Sweep:
    """Solve each case at each value of `big_m`, `max_open` or `pieces`, whichever is a list.

    seeds: how many solver seeds each setting is run with.
    time_limit: seconds for each solve.
    executor: where the solves run; by default one after another in a worker process.
    """
    model, big_ms, caps = find_formulation(formulation), listed(big_m), listed(max_open)
    counts = listed(pieces)
    if not model.fixed and (counts == [1] or big_ms != ["auto"] or caps != [None]):
        raise UsageError(f"{model.name} switches nothing, so it has nothing to sweep: use 5 to 9")
    if sorted(map(len, (big_ms, caps, counts)))[:2] != [1, 1]:
        raise UsageError("give a list of values for either big-M, the limit on openings or pieces")
    if not (isinstance(seeds, Integral) and seeds >= 1):
        raise UsageError(f"the number of seeds must be 1, 2, 3, ..., not {seeds!r}")
    Budget.of(time_limit)
    given = product(big_ms, caps, counts)
    settings = dict.fromkeys(with_pieces(Options(m, cap), n, model.name) for m, cap, n in given)
    over = "max_open" if len(caps) > 1 or (big_ms == ["auto"] and caps != [None]) else "big_m"
    if len(counts) > 1 or (counts != [1] and len(big_ms) == len(caps) == 1):
        over = "pieces"
    # The effect of M shows only where no bound from outside does the solver's work.
    solver = "scip" if over == "big_m" and model.fixed in PAPER_CONES else None
    cells = [
        Cell(network, model.name, options, time_limit, seed, solver)
        for network in networks_of(cases)
        for options in settings
        for seed in range(seeds)
    ]
    runs = run_cells(_run, cells, executor, progress, stop)
    rows = [_over_seeds(cells[k], runs[k : k + seeds]) for k in range(0, len(cells), seeds)]
    return Sweep(rows=tuple(rows), formulation=model.name, over=over, time_limit=time_limit)


def _run(cell: Cell) -> Point:
    problem, result, seconds = cell.solve()
    big_m, least = cell.options.big_m, problem.valid_big_m
    point = Point(
        *(cell.network.name, big_m, cell.options.max_open, result.status),
        valid=not cell.options.big_m_is_below(least),
        valid_big_m=least,
        objective=result.objective,
        gap=result.gap,
        opened=None if result.objective is None else tuple(result.opened.tolist()),
        nodes=result.nodes,
        seconds=seconds,
        pieces=cell.options.pieces,
    )
    if cell.seed:  # the rest does not depend on the seed
        return point
    condition = cell.condition(problem, result)
    return replace(point, condition=condition, root_bound=cell.root_bound(problem))


def _over_seeds(cell: Cell, outcomes: Sequence[Point | Lost]) -> Point:
    runs = [run for run in outcomes if isinstance(run, Point)]
    lost = [run for run in outcomes if isinstance(run, Lost)]
    if not runs:
        setting = cell.network.name, cell.options.big_m, cell.options.max_open
        return Point(*setting, lost[0].status, error=lost[0].error, pieces=cell.options.pieces)
    best = min(runs, key=lambda run: (run.objective is None, run.status != OPTIMAL, run.objective))
    seconds = [run.seconds or 0.0 for run in runs]
    nodes = [run.nodes for run in runs if run.nodes is not None]
    return replace(
        best,
        condition=runs[0].condition,
        root_bound=runs[0].root_bound,
        nodes=median(nodes) if nodes else None,
        seconds=median(seconds),
        seconds_min=min(seconds),
        seconds_max=max(seconds),
        runs=len(runs),
        finished=sum(run.status == OPTIMAL for run in runs),
        error=lost[0].error if lost else None,
    )


def _curve(rows: Sequence[Point], name: str) -> Curve:
    values = [getattr(row, name) for row in rows]
    if name == "objective":
        values = percent_above_lowest(values)
    ranges = [(row.seconds_min, row.seconds_max) for row in rows] if name == "seconds" else None
    return Curve(rows[0].case, values, [row.valid is False for row in rows], ranges)
