"""A result's condition number: measured now, never, or when it is first read."""

from dataclasses import replace
from functools import partial

from otsengine.conditioning.measure import measure_condition
from otsengine.problem import Problem
from otsengine.result import Condition, Result
from otsengine.support.budget import Budget
from otsengine.support.clock import now

CONDITION_SECONDS = 30.0  # the most that a solve spends on it; `condition` has no such limit
SECONDS_TO_FACTOR_A_NONZERO = 5e-6  # about: a factorisation cannot be stopped once begun


def with_condition(
    result: Result, problem: Problem, condition: bool | None, budget: Budget
) -> Result:
    """Measure it now, never, or (None) when it is first read. A Jacobian needs a solution."""
    if condition is False or (problem.curves and result.x is None):
        return result
    if condition is None:
        return replace(result, _condition=partial(measure_condition, problem, result.x))
    if budget.stop.is_set():
        return result
    started = now()
    budget = budget.extended(0.7).share(1, CONDITION_SECONDS)
    measured = Condition(None, None, None, "out of time", converged=False)
    if budget.remaining > SECONDS_TO_FACTOR_A_NONZERO * problem.size.nonzeros:
        measured = measure_condition(problem, result.x, budget)
    result.seconds.add("condition", now() - started)
    return replace(result, _condition=measured)
