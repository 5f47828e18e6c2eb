"""The kernel behind the interface that all solvers share."""

import numpy as np

from otsengine.assembly.lift import lift, operating_point
from otsengine.kernels.newton import MAX_ITERATIONS, Answer, Kernel, why_not
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers.base import (
    FAILED,
    LIMIT,
    LOCALLY_OPTIMAL,
    Duals,
    Request,
    Solution,
    iteration_limit,
)
from otsengine.support.budget import Progress
from otsengine.support.clock import now


def solve(problem: Problem, request: Request) -> Solution:
    most = iteration_limit("newton", request.options, MAX_ITERATIONS)
    grid, budget = grid_of(problem.network), request.budget
    if cause := why_not(grid):
        return Solution("newton", FAILED, notes=(f"newton cannot take this case: {cause}",))
    budget.report(Progress("newton"))
    started = now()
    kernel = Kernel(grid)
    loaded = now() - started
    start = None if request.start is None else operating_point(problem, request.start)
    answer = kernel.solve(start=start, budget=budget, max_iterations=most)
    return to_solution(problem, answer, loaded, out_of_time=budget.spent)


def to_solution(
    problem: Problem, answer: Answer, load_seconds: float = 0.0, *, out_of_time: bool = False
) -> Solution:
    """The answer in the columns of an `ac` problem on the same grid."""
    solved = answer.status == LOCALLY_OPTIMAL
    out_of_iterations = answer.status == LIMIT and not out_of_time
    return Solution(
        "newton",
        FAILED if out_of_iterations else answer.status,
        x=lift(problem, answer.point) if solved else None,
        duals=_duals(problem, answer) if solved else None,
        iterations=answer.iterations,
        load_seconds=load_seconds,
        notes=("newton reached its iteration limit",) if out_of_iterations else (),
    )


def _duals(problem: Problem, answer: Answer) -> Duals:
    """Of the balances, limits and bounds. The kernel has no rows for links and cost segments."""
    rows, columns = np.zeros(problem.A.shape[0]), np.zeros(problem.A.shape[1])
    owners, units = problem.owners, len(answer.point.p)
    rows[problem.rows["p_balance"]] = answer.price_p
    rows[problem.rows["q_balance"]] = answer.price_q
    rows[problem.rows["angle_limit"]] = -answer.price_angle[owners["angle_limit"].elements]
    columns[problem.columns["vm"]] = -answer.price_vm
    columns[problem.columns["pg"]] = -answer.price_injection[:units]
    columns[problem.columns["qg"]] = -answer.price_injection[units:]
    ends = {"rating_from": answer.price_from, "rating_to": answer.price_to}
    return Duals(rows, columns, {end: price[owners[end].elements] for end, price in ends.items()})
