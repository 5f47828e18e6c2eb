"""Proof that a problem has no solution: a Farkas ray that passes our own check."""

from dataclasses import replace

import numpy as np

from otsengine.problem import Problem
from otsengine.solvers.base import INFEASIBLE, Request
from otsengine.solvers.retry import solve_relaxation
from otsengine.support.budget import Budget


def certify_infeasible(problem: Problem, budget: Budget) -> bool:
    """Whether it is proven infeasible even without its curves and with no column whole."""
    return certifier(problem, budget) is not None


def certifier(problem: Problem, budget: Budget) -> str | None:
    """The solver whose ray proves that, if any."""
    free_of_cost = np.zeros_like(problem.cost)
    convex = replace(problem.relaxed(), curves=(), cost=free_of_cost, quadratic=free_of_cost)
    solution = solve_relaxation(convex, Request(budget))
    return solution.solver if solution.status == INFEASIBLE else None
