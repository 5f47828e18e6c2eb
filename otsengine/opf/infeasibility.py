"""Why a case has no solution: an island short of power, or the few limits that must give."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from otsengine.assembly.lift import flat_point, lift
from otsengine.errors import OtsError
from otsengine.formulations import FORMULATIONS, build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.network.service import some
from otsengine.problem import Problem
from otsengine.solvers import has_ipopt, run
from otsengine.solvers.base import Request
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget

SHOWN = 5
SECONDS = 20.0  # the most that an explanation may take
NEGLIGIBLE = 1e-6
BOUNDED = ("pg", "qg", "vm", "e", "pf", "angle")
LIMIT_ROWS = ("angle_limit", "angle_max", "angle_min", "p_balance", "q_balance")
# The price of one p.u. or radian of give. Voltages and angles move far less than powers do, and
# a balance gives only where no limit can.
WEIGHTS = {"vm": 10.0, "e": 5.0, "p_balance": 100.0, "q_balance": 100.0}
ANGLE_WEIGHT = 10.0


def explain_infeasibility(problem: Problem, budget: Budget) -> tuple[str, ...]:
    if short := _short_islands(problem.network):
        return short
    fixed = FORMULATIONS[problem.formulation].fixed
    budget = budget.share(1, at_most=SECONDS)
    names = _models_to_ask(problem, fixed or problem.formulation)
    for tried, name in enumerate(names):
        reworded = name != problem.formulation
        try:
            model = build(problem.network, name, problem.options) if reworded else problem
            if limits := _limits_that_give(model, budget.share(1 / (len(names) - tried))):
                break
        except OtsError:
            continue
    else:
        return ("there was no time to find which limits must give",) if budget.spent else ()
    where = f" in {name}" if reworded else ""
    if fixed:
        where += " with nothing opened"
    more = f"; and {len(limits) - SHOWN} smaller ones" if len(limits) > SHOWN else ""
    return (f"a solution exists{where} if these limits give: {'; '.join(limits[:SHOWN])}{more}",)


def _models_to_ask(problem: Problem, name: str) -> list[str]:
    """`ac` comes before `soc`, whose cuts are made from the limits and cannot give with them."""
    name = "soc" if name in ("qc", "sdp") else name  # their envelopes cannot give either
    if not has_ipopt():
        return ["soc" if problem.curves else name]
    return ["ac", "soc"] if name in ("ac", "soc") and problem.as_assembled else [name]


def _short_islands(network: Network) -> tuple[str, ...]:
    grid = grid_of(network)
    island, base = grid.service.island, grid.base_mva
    load = np.bincount(island, grid.bus.pd) * base
    supply = np.bincount(island[grid.unit.bus], grid.unit.pmax, len(load)) * base
    ids = network.bus.id[grid.service.bus]
    return tuple(
        f"{'the grid' if len(load) == 1 else f'the island of bus {some(ids[island == k])}'} has "
        f"{load[k]:.6g} MW of load but can generate only {supply[k]:.6g} MW"
        for k in np.flatnonzero(load > supply)[:SHOWN]
    )


def _limits_that_give(problem: Problem, budget: Budget) -> list[str]:
    """Minimise the weighted sum of all the give, which leaves most limits as they are."""
    elastic, blocks = _elastic(problem)
    start = np.zeros(len(elastic.cost))
    start[: len(problem.cost)] = lift(problem, flat_point(grid_of(problem.network)))
    for rated, giving in zip(problem.cones, elastic.cones, strict=True):
        if giving is not rated:  # from a radius of 0, IPOPT takes hundreds of iterations
            start[giving.head[0]] = rated.weight[0]
    x = run("ipopt" if problem.curves else "clarabel", elastic, Request(budget, start)).x
    if x is None:
        return []
    found = [
        (elastic.cost[column] * x[column], _wording(problem, name, side, position, x[column]))
        for name, side, columns in blocks
        for position in np.flatnonzero(x[columns] > NEGLIGIBLE).tolist()
        for column in [columns[position]]
    ]
    return [text for _, text in sorted(found, reverse=True)]


def _elastic(problem: Problem) -> tuple[Problem, list[tuple[str, str, Indices]]]:
    """The problem with a priced column for the give on each side of each limit."""
    height, width = problem.A.shape
    lower, upper = problem.lower.copy(), problem.upper.copy()
    spans = {name: problem.rows[name] for name in LIMIT_ROWS if name in problem.rows}
    rows, row_lower, row_upper = [problem.A], [problem.row_lower], [problem.row_upper]

    # Bounds become rows, so that all limits give in the same way.
    for name in BOUNDED:
        span = problem.columns.get(name)
        if span and not problem.implied[span].any() and span.stop > span.start:
            rows.append(sparse.eye_array(width, format="csr")[span])
            row_lower.append(problem.lower[span])
            row_upper.append(problem.upper[span])
            spans[name] = slice(height, height := height + span.stop - span.start)
            lower[span], upper[span] = (0.25 if name in ("vm", "e") else -np.inf), np.inf

    blocks: list[tuple[str, str, Indices]] = []
    gives, costs = [], []
    for name, span in spans.items():
        count = span.stop - span.start
        weight = ANGLE_WEIGHT if name.startswith("angle") else WEIGHTS.get(name, 1.0)
        for side, sign in (("lower", 1.0), ("upper", -1.0)):
            gives.append(sign * sparse.eye_array(height, count, k=-span.start, format="csr"))
            blocks.append((name, side, np.arange(width, width := width + count)))
            costs.append(np.full(count, weight))

    # A disc's radius becomes a column that may exceed the rating: radius - give = rating.
    cones, radius_rows = list(problem.cones), []
    for k, disc in enumerate(problem.cones):
        if disc.name.startswith("rating"):
            count = len(disc)
            blocks.append((disc.name, "upper", np.arange(width, width + count)))
            radius = np.tile(np.arange(width + count, width := width + 2 * count), (2, 1))
            cones[k] = replace(disc, head=radius, weight=np.ones(radius.shape))
            radius_rows.append(sparse.hstack([-sparse.eye_array(count), sparse.eye_array(count)]))
            row_lower.append(disc.weight[0])
            row_upper.append(disc.weight[0])
            costs.append(np.repeat([1.0, 0.0], count))

    def padded(values: Floats, fill: float) -> Floats:
        return np.pad(values, (0, width - len(values)), constant_values=fill)

    matrix = sparse.block_diag([sparse.hstack([sparse.vstack(rows), *gives]), *radius_rows])
    # Unequal prices break ties, or an interior point would spread the give over many limits.
    prices = np.concatenate(costs) * np.linspace(1, 1.05, width - len(lower))
    elastic = replace(
        problem,
        A=sparse.csr_array(matrix),
        row_lower=np.concatenate(row_lower),
        row_upper=np.concatenate(row_upper),
        lower=padded(lower, 0),
        upper=padded(upper, np.inf),
        cost=np.concatenate([np.zeros(len(lower)), prices]),
        quadratic=np.zeros(width),
        offset=0.0,
        integer=np.zeros(width, bool),
        implied=np.pad(problem.implied, (0, width - len(lower))),
        cones=tuple(cones),
    )
    return elastic, blocks


def _wording(problem: Problem, block: str, side: str, position: int, give: float) -> str:
    owner = problem.describe(block, position).partition(": ")[2]
    end, power = "min" if side == "lower" else "max", give * problem.network.base_mva
    if block.startswith("angle"):
        return f"the angle limit of {owner} by {np.degrees(give):.3g} degrees"
    if block == "e":
        limits = problem.lower if side == "lower" else problem.upper
        limit = limits[problem.columns["e"]][position]
        give = abs(np.sqrt(limit + (-give if side == "lower" else give)) - np.sqrt(limit))
    if block in ("vm", "e"):
        return f"v{end} of {owner} by {give:.3g} p.u."
    if block in ("pg", "qg", "p_balance", "q_balance"):
        limit = f"{block[0]}{end} of" if block[1] == "g" else "the load at"
        return f"{limit} {owner} by {power:.4g} {'MW' if block[0] == 'p' else 'MVAr'}"
    where = "" if block == "pf" else f" at its {block.removeprefix('rating_')} end"
    return f"the rating of {owner}{where} by {power:.4g} MVA"
