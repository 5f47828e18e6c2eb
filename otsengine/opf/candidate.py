"""A solution that has been through the AC check, which is what a solve decides on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, FORMULATIONS
from otsengine.opf.file_rows import FileRows
from otsengine.opf.verify import ac_violations
from otsengine.problem import Problem
from otsengine.solvers.base import FAILED, TOLERANCE, Solution
from otsengine.support.clock import now


@dataclass(frozen=True, eq=False)
class Candidate:
    """`violation` is what the AC check found, in p.u., and `seconds` is how long it took.

    A second solve, which may be of the model that is left on a fixed topology, can stand in:
    `refined` for the point and its prices, `priced` for the prices alone.
    """

    problem: Problem
    solution: Solution
    violation: float | None = None
    seconds: float = 0.0
    refined: "Candidate | None" = None
    priced: "Candidate | None" = None

    @property
    def objective(self) -> float | None:
        if self.refined:
            return self.refined.objective
        return None if self.solution.x is None else self.problem.objective(self.solution.x)

    @property
    def cost(self) -> float:
        """The objective, or infinity with no point."""
        objective = self.objective
        return math.inf if objective is None else objective

    def amended(self, **changes: Any) -> "Candidate":
        """With other fields in its solution."""
        return replace(self, solution=replace(self.solution, **changes))

    def noting(self, *notes: str) -> "Candidate":
        return replace(self, solution=self.solution.noting(*notes))


def check(problem: Problem, solution: Solution) -> Candidate:
    """A point of an exact model counts only if the independent AC check passes it."""
    if solution.x is None or not {"va", "qg"} <= problem.columns.keys():
        return Candidate(problem, solution)
    started, rows = now(), FileRows(problem, solution.x)
    if np.isnan(rows.point.vm).any() or np.isnan(rows.point.va).any():
        return Candidate(problem, solution)
    violations = ac_violations(problem.network, rows.voltages(), *rows.units(), rows.closed())
    kind, violation = max(violations.items(), key=lambda item: item[1])
    seconds = now() - started
    if meaning_of(problem) != AC_FEASIBLE or violation < TOLERANCE:
        return Candidate(problem, solution, violation, seconds)
    refused = Candidate(
        problem, replace(solution, status=FAILED, x=None, duals=None), None, seconds
    )
    return refused.noting(
        f"{solution.solver}'s point fails the AC check: {kind} by {violation:.1e} p.u."
    )


def meaning_of(problem: Problem) -> str:
    """That of its formulation, but an exact model with fractional statuses is exact no more."""
    formulation = FORMULATIONS[problem.formulation]
    if formulation.meaning != AC_FEASIBLE or not formulation.fixed or problem.integer.any():
        return formulation.meaning
    half_open = (problem.lower < problem.upper)[problem.columns["z"]].any()
    return APPROXIMATION if half_open else AC_FEASIBLE
