"""From a solver's failure to find a point to a proof that there is none."""

from dataclasses import replace

from otsengine.formulations import AC_FEASIBLE, FORMULATIONS
from otsengine.opf.starts import simpler
from otsengine.problem import Problem
from otsengine.solvers.base import INFEASIBLE, Solution
from otsengine.solvers.certificate import certifier
from otsengine.support.budget import Budget

CONE_NOTE = "even the cone relaxation is infeasible"
LEAST_SECONDS = 1.0  # for a proof, where a verdict came just before the time limit


def cone_of(problem: Problem) -> Problem | None:
    """`soc` or `soc-ots`, if the problem is still the exact model that it relaxes."""
    formulation = FORMULATIONS[problem.formulation]
    if not problem.as_assembled or formulation.meaning != AC_FEASIBLE:
        return None
    return simpler(problem, "soc-ots" if formulation.fixed else "soc")


def disproof(problem: Problem, stalled: Solution, budget: Budget) -> Solution | None:
    """The `stalled` solution as `infeasible`, if a convex relaxation certifies that."""
    if budget.stop.is_set():
        return None
    cone = cone_of(problem)
    prover = certifier(cone or problem, budget.share(0.5).extended(LEAST_SECONDS))
    if prover is None:
        return None
    # A local solver had no part in the proof.
    solver = prover if stalled.solver in ("newton", "ipopt") else stalled.solver
    notes = (CONE_NOTE,) if cone else ()
    return replace(stalled, solver=solver, status=INFEASIBLE, bound=None, notes=notes)
