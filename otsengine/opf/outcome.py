"""From a solver's columns to a verified result in the file's rows and units."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otsengine.analysis.market import read_prices, summarise
from otsengine.analysis.price_parts import PriceParts
from otsengine.analysis.verify import ac_violations
from otsengine.assembly.flows import Flows
from otsengine.assembly.lift import operating_point
from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, FORMULATIONS
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.result import (
    BranchResults,
    BusResults,
    DcLineResults,
    GenResults,
    Result,
    Seconds,
    relative_gap,
)
from otsengine.solvers.base import FAILED, TOLERANCE, Solution
from otsengine.support.arrays import Floats, Indices


def to_result(problem: Problem, solution: Solution) -> Result:
    """A point of an exact model counts only if the independent AC check passes it."""
    started = time.perf_counter()
    network, grid, meaning = problem.network, grid_of(problem.network), _meaning(problem)
    service, base, solved = grid.service, grid.base_mva, solution.x is not None
    x = np.full(len(problem.cost), np.nan) if solution.x is None else solution.x
    point, prices = operating_point(problem, x), read_prices(problem, solution.duals)
    closed = np.zeros(len(network.branch), bool)
    closed[service.branch] = point.closed | (not solved)

    idle = 0.0 if solved else np.nan
    by_bus = partial(_spread, service.bus, len(network.bus), np.nan)
    by_gen = partial(_spread, service.gen, len(network.gen), idle)
    by_branch = partial(_spread, service.branch, len(network.branch), idle)
    by_dcline = partial(_spread, service.dcline, len(network.dcline), idle)
    cuts = len(service.gen) + np.array([0, len(service.dcline)])
    (pg, taken, delivered), (qg, qf, qt) = (np.split(u * base, cuts) for u in (point.p, point.q))
    bus = BusResults(
        network.bus.id,
        *map(by_bus, (point.vm, np.degrees(point.va), prices.lmp, prices.lmp_q)),
        *_price_parts(problem, point, prices.lmp, by_bus),
    )
    gen = GenResults(by_gen(pg), by_gen(qg))
    dcline = DcLineResults(*map(by_dcline, (-taken, delivered, qf, qt)))
    flows = (by_branch(flow * base) for flow in _flows(problem, x))

    violation, notes = None, problem.all_notes() + solution.notes
    if not (np.isnan(point.vm).any() or np.isnan(point.va).any()):
        violations = ac_violations(network, bus, gen, dcline, closed)
        kind, violation = max(violations.items(), key=lambda item: item[1])
        if meaning == AC_FEASIBLE and violation >= TOLERANCE:
            note = f"{solution.solver}'s point fails the AC check: {kind} by {violation:.1e} p.u."
            refused = replace(solution, status=FAILED, x=None, duals=None)
            return to_result(problem, replace(refused, notes=(*solution.notes, note)))

    objective = problem.objective(x) if solved else None
    # The optimum of an approximation bounds nothing. Branch and bound's bound is on its own model.
    bounds = meaning != APPROXIMATION or problem.integer.any() or problem.curves
    bound = solution.bound if bounds else None
    if bound is not None and objective is not None:
        bound = min(bound, objective)
    seconds = Seconds()
    seconds.add("load", solution.load_seconds)
    seconds.add("verify", time.perf_counter() - started)
    return Result(
        case=network.name,
        formulation=problem.formulation,
        solver=solution.solver,
        status=solution.status,
        meaning=APPROXIMATION if meaning == AC_FEASIBLE and not solved else meaning,
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        baseline=None,
        opened=service.branch[~closed[service.branch]] + 1,
        violation=violation,
        size=problem.size,
        seconds=seconds,
        bus=bus,
        gen=gen,
        branch=BranchResults(closed, *flows, by_branch(prices.fmp)),  # type: ignore[call-arg]
        dcline=dcline,
        market=summarise(grid, prices, point.p),
        iterations=solution.iterations,
        nodes=solution.nodes,
        notes=notes,
        x=solution.x,
    )


def account(result: Result, started: float, assemble: float) -> Result:
    """Book all the time since `started` that no other phase claims as solving."""
    seconds = result.seconds
    seconds.add("solve", max(time.perf_counter() - started - seconds.total, 0.0))
    seconds.add("assemble", assemble)
    return result


def _meaning(problem: Problem) -> str:
    formulation = FORMULATIONS[problem.formulation]
    is_relaxed = formulation.fixed and not problem.integer.any()
    half_open = is_relaxed and (problem.lower < problem.upper)[problem.columns["z"]].any()
    return (
        APPROXIMATION if half_open and formulation.meaning == AC_FEASIBLE else formulation.meaning
    )


def _price_parts(
    problem: Problem, point: OperatingPoint, lmp: Floats, by_bus: Callable[[Floats], Floats]
) -> list[Any]:
    """Deferred, since losses take a factorisation. A cone's voltages are no power flow: NaN."""
    lossy = "q_balance" in problem.rows
    defined = not lossy or _meaning(problem) == AC_FEASIBLE
    grid = grid_of(problem.network)
    parts = PriceParts(grid, lmp if defined else lmp * np.nan, point if lossy else None)
    return [partial(_part, parts, name, by_bus) for name in ("energy", "loss", "congestion")]


def _part(parts: PriceParts, name: str, by_bus: Callable[[Floats], Floats]) -> Floats:
    return by_bus(getattr(parts, name))


def _flows(problem: Problem, x: Floats) -> Flows[Floats]:
    if "qf" in problem.columns:
        return Flows._make(x[problem.columns[name]] for name in Flows._fields)
    flow = x[problem.columns["pf"]]
    return Flows(flow, flow * np.nan, -flow, flow * np.nan)


def _spread(rows: Indices, count: int, elsewhere: float, values: Floats) -> Floats:
    spread = np.full(count, elsewhere)
    spread[rows] = values
    return spread
