"""The `Result` of a solve, built once from the candidate that was chosen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from otsengine.formulations import AC_FEASIBLE, APPROXIMATION
from otsengine.network.gauges import loadings
from otsengine.network.network import service_of
from otsengine.opf.candidate import Candidate, check, meaning_of
from otsengine.opf.file_rows import FileRows, spread
from otsengine.opf.market import read_prices, summarise
from otsengine.opf.price_parts import PriceParts
from otsengine.opf.settle import with_bound
from otsengine.problem import Problem
from otsengine.result import BranchResults, BusResults, Names, Result, Seconds
from otsengine.solvers.base import Solution
from otsengine.support.arrays import Floats
from otsengine.support.clock import now

_spread = spread  # pickled results look for it here, as they do for `_part`


def to_result(problem: Problem, solution: Solution) -> Result:
    """The result of one solution, after the AC check."""
    return result_of(check(problem, solution))


def result_of(chosen: Candidate, before: Result | None = None) -> Result:
    started, problem, solution = now(), chosen.problem, chosen.solution
    shown = chosen.refined or chosen
    priced = chosen.priced or shown
    rows = FileRows(shown.problem, shown.solution.x)
    price_rows = rows if priced is shown else FileRows(priced.problem, priced.solution.x)
    prices = read_prices(priced.problem, priced.solution)

    voltages, (gen, dcline), closed = rows.voltages(), rows.units(), rows.closed()
    bus = BusResults(
        *(voltages.id, voltages.vm, voltages.va),
        *map(price_rows.by_bus, (prices.lmp, prices.lmp_q)),
        *_price_parts(priced.problem, price_rows, prices.lmp),
    )
    flows, fmp = rows.flows(), price_rows.by_branch(prices.fmp)
    branch = BranchResults(closed, *flows, fmp, loadings(problem.network, flows))
    market = summarise(price_rows.grid, prices, price_rows.point)

    objective, meaning = chosen.objective, meaning_of(problem)
    penalty = None if objective is None else _penalty(problem, solution.x)
    # The optimum of an approximation bounds nothing. Branch and bound's bound is on its own model.
    bounds = meaning != APPROXIMATION or problem.integer.any() or problem.curves
    # A fixed topology also leaves out the branches of a dead island, which were not opened.
    statuses = FileRows(problem, solution.x).closed() if chosen.refined else closed
    seconds, in_service = Seconds(), service_of(problem.network).branch
    seconds.add("load", solution.load_seconds)
    seconds.add("verify", shown.seconds + now() - started)
    result = Result(
        case=problem.network.name,
        formulation=problem.formulation,
        solver=solution.solver,
        status=solution.status,
        meaning=APPROXIMATION if meaning == AC_FEASIBLE and objective is None else meaning,
        objective=objective,
        bound=None,
        gap=None,
        baseline=None,
        opened=in_service[~statuses[in_service]] + 1,
        violation=shown.violation,
        size=problem.size,
        seconds=seconds,
        bus=bus,
        gen=gen,
        branch=branch,
        dcline=dcline,
        market=market,
        iterations=solution.iterations,
        nodes=solution.nodes,
        notes=problem.all_notes() + solution.notes,
        x=solution.x,
        before=before,
        cost=None if objective is None else objective - (penalty or 0.0),
        penalty=penalty,
        losses=None if objective is None else rows.losses(),
        names=Names.of(problem.network),
    )
    return with_bound(result, solution.bound if bounds else None)


def account(result: Result, started: float, assemble: float) -> Result:
    """Book all the time since `started` that no other phase claims as solving."""
    seconds = result.seconds
    seconds.add("solve", max(now() - started - seconds.total, 0.0))
    seconds.add("assemble", assemble)
    return result


def _penalty(problem: Problem, x: Floats | None) -> float | None:
    if x is None or problem.options.outages is None or "overload" not in problem.columns:
        return None
    span = problem.columns["overload"]
    return float(problem.cost[span] @ x[span])


def _price_parts(problem: Problem, rows: FileRows, lmp: Floats) -> list[Any]:
    """Deferred, since losses take a factorisation. A cone's voltages are no power flow: NaN."""
    lossy = "q_balance" in problem.rows
    defined = not lossy or meaning_of(problem) == AC_FEASIBLE
    parts = PriceParts(rows.grid, lmp if defined else lmp * np.nan, rows.point if lossy else None)
    return [partial(_part, parts, name, rows.by_bus) for name in ("energy", "loss", "congestion")]


def _part(parts: PriceParts, name: str, by_bus: Callable[[Floats], Floats]) -> Floats:
    return by_bus(getattr(parts, name))
