"""Solve a switching formulation: a complete start, branch and bound, then a priced re-solve.

The start is the better of nothing opened and the plan of a short search. Formulations 7 to 9 go on
from there with a descent on their own fixed model, in the order of a relaxation's statuses, for up
to 80 % of the time. That relaxation is `soc-ots` without its angle cuts, which holds every point of
theirs with integer z.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.assembly.dc import assumes_capacity
from otsengine.assembly.lift import carry_over
from otsengine.errors import OtsError
from otsengine.formulations import FORMULATIONS, PAPER_CONES, build
from otsengine.network.network import grid_of
from otsengine.opf.candidate import Candidate, check
from otsengine.opf.continuous import best_continuous
from otsengine.opf.disproof import disproof
from otsengine.opf.settle import settle
from otsengine.problem import Problem
from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import (
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    STALLED,
    TOLERANCE,
    Request,
    Solution,
)
from otsengine.solvers.claims import is_proven
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.switching.bounds.bound import Bound
from otsengine.switching.bounds.relaxation import transport
from otsengine.switching.starts import descend_on_cone, suggest_topology


class Fixed(NamedTuple):
    """The solution with the whole columns fixed. `x` is in the problem's columns, if feasible."""

    whole: Floats
    solved: Candidate
    x: Floats | None


def best_mixed(
    problem: Problem, solver: str | None, request: Request
) -> tuple[Candidate, Candidate | None]:
    """The answer, and the one with nothing opened."""
    started, budget = now(), request.budget
    nothing_opened = np.clip(1.0, problem.lower, problem.upper)[problem.integer]
    before = _fix(problem, nothing_opened, budget.share(0.5))
    reserve = 2 * (now() - started)
    closed = before.solved if before else None
    # A certificate takes one convex solve, and spares a search that could only fail.
    if not solver and closed and closed.solution.status == INFEASIBLE:
        proof = _disproof(problem, Solution("clarabel", INFEASIBLE), budget.share(0.5))
        if proof:
            return Candidate(problem, proof), closed

    root = root_of(problem, budget.share(0.4))
    # With a solver named, the paper's rows must do without a bound from outside.
    bound = root.value if root and not (solver and _is_paper_cone(problem)) else None
    best = _best_start(problem, before, root, request, may_suffice=not solver)
    if best and not solver and is_proven(best.solved.objective, bound, request.gap):
        solution = Solution(best.solved.solution.solver, OPTIMAL, best.x, bound)
    else:
        search = replace(budget, deadline=budget.deadline - min(reserve, budget.remaining / 2))
        start = best.x if best else None
        solution = branch_and_bound(problem, solver, replace(request, budget=search, start=start))
        solution = at_least_as_good(problem, solution.knowing(bound), best)
        if _assumes_big_m(problem):
            solution = _resting_on(bound, problem, solution, request.gap)
    if root:
        solution = solution.noting(*root.notes)
    return _finish(problem, solution, best, request), closed


def _best_start(
    problem: Problem,
    before: Fixed | None,
    root: Bound | None,
    request: Request,
    *,
    may_suffice: bool,
) -> Fixed | None:
    """The cheaper of nothing opened and the plan of a search. It is longer if it `may_suffice`."""
    starts, budget, seed = [before], request.budget, request.seed

    def suffices(cost: float) -> bool:
        return bool(root and is_proven(cost, root.value, request.gap))

    if (
        problem.as_assembled
        and before
        and not (before.x is not None and suffices(before.solved.cost))
    ):
        budget.report(Progress("searching for a start", before.solved.objective))
        short = budget.share(0.25, at_most=15)
        if root and root.statuses is not None and _is_paper_cone(problem):
            long = budget.share(0.8) if may_suffice else short
            closed = descend_on_cone(problem, root.statuses, suffices, long, seed)
        else:
            closed = suggest_topology(problem, short, seed)
        if not closed.all():
            starts.append(_fix(problem, closed.astype(float), budget.share(0.5)))
    feasible = [start for start in starts if start and start.x is not None]
    return min(feasible, key=lambda start: start.solved.cost, default=None)


def _disproof(problem: Problem, stalled: Solution, budget: Budget) -> Solution | None:
    if _assumes_big_m(problem):
        return disproof(transport(problem.network, problem.options), stalled, budget)
    return disproof(problem, stalled, budget)


def _is_paper_cone(problem: Problem) -> bool:
    return FORMULATIONS[problem.formulation].fixed in PAPER_CONES


def _assumes_big_m(problem: Problem) -> bool:
    """Whether we, not the user, chose an M that is not proven. Its rows then prove nothing."""
    options = problem.options
    ours = problem.as_assembled and problem.formulation == "dc-ots" and options.big_m == "auto"
    return ours and assumes_capacity(grid_of(problem.network), options.dc_model)


def _resting_on(bound: float | None, problem: Problem, solution: Solution, gap: float) -> Solution:
    """With this bound in place of the solver's own, and optimal only by it."""
    if solution.x is None:
        return replace(solution, bound=bound)
    proven = is_proven(problem.objective(solution.x), bound, gap)
    return replace(solution, status=OPTIMAL if proven else FEASIBLE, bound=bound)


def root_of(problem: Problem, budget: Budget) -> Bound | None:
    """The continuous bound of a relaxation of this very model, where it adds to the solver's."""
    model = FORMULATIONS[problem.formulation].fixed or ""
    if not (problem.as_assembled and model != "dc") and not _assumes_big_m(problem):
        return None
    root = Bound(problem.network, problem.options, model)
    root.solve_root(budget)
    return root


def branch_and_bound(problem: Problem, solver: str | None, request: Request) -> Solution:
    """Branch and bound. Where it finds no point, a certificate is sought, then SCIP's opinion."""
    name, budget = choose_solver(problem, solver), request.budget
    first = run(name, problem, request)
    if first.status not in STALLED or request.start is not None:
        return first
    if proof := _disproof(problem, first, budget):
        return proof
    if solver or name == "scip" or budget.spent:
        return first
    second = run("scip", problem, replace(request, options={}))
    if second.x is None:
        second = replace(first, notes=first.notes + second.notes)
    return second.noting(f"{name} ended as {first.status}, so SCIP took over")


def at_least_as_good(problem: Problem, solution: Solution, start: Fixed | None) -> Solution:
    """A solver may reject the start over its tolerances, or run out of time while loading."""
    if start is None or start.x is None:
        return solution
    if solution.x is None:
        return replace(solution, status=FEASIBLE, x=start.x)
    worse = problem.objective(solution.x) > problem.objective(start.x)
    return replace(solution, x=start.x) if worse else solution


def _finish(
    problem: Problem, solution: Solution, start: Fixed | None, request: Request
) -> Candidate:
    if solution.x is None:
        return Candidate(problem, solution)
    whole = solution.x[problem.integer].round()
    final = start
    if not (start and np.array_equal(whole, start.whole)):
        final = _fix(problem, whole, request.budget.extended(0.7))
    if final is None:
        return check(problem, solution)
    if final.x is None and problem.options.big_m_is_below(problem.valid_big_m):
        return replace(check(problem, solution), priced=final.solved)  # M has cut that point off
    x = solution.x if final.x is None else final.x
    return settle(problem, solution, final.solved, x, request.gap)


def _fix(problem: Problem, whole: Floats, budget: Budget) -> Fixed | None:
    """None where the continuous model cannot be solved here: it may need IPOPT, say."""
    try:
        if problem.as_assembled:
            solved, x = _as_power_flow(problem, whole > 0.5, budget)
        else:
            solved = best_continuous(with_bounds_fixed(problem, whole), None, Request(budget))
            x = solved.solution.x
    except OtsError:
        return None
    # A power flow that breaks only an assumed M is a solution all the same.
    fits = x is not None and (problem.violation(x) < 10 * TOLERANCE or _assumes_big_m(problem))
    return Fixed(whole, solved, x if fits else None)


def _as_power_flow(
    problem: Problem, closed: Mask, budget: Budget
) -> tuple[Candidate, Floats | None]:
    grid = grid_of(problem.network)
    network = problem.network.open(grid.service.branch[~closed] + 1)
    fixed = build(network, FORMULATIONS[problem.formulation].fixed or "", problem.options)
    solved = best_continuous(fixed, None, Request(budget))
    x, left = solved.solution.x, grid_of(network)
    same_islands = len(left.service.reference) == len(grid.service.reference)
    if x is None or not same_islands or left.buses != grid.buses:
        return solved, None
    return solved, carry_over(problem, closed, fixed, x)


def with_bounds_fixed(problem: Problem, whole: Floats) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.integer] = upper[problem.integer] = whole
    return replace(problem.relaxed(), lower=lower, upper=upper)
