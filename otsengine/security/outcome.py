"""From a secure dispatch to a result, with its outage rows, their prices and the final check."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.assembly.outages import with_rows
from otsengine.kernels.newton import Answer
from otsengine.network.contingencies import Label, parts_of
from otsengine.network.islanding import SKIP
from otsengine.network.service import some
from otsengine.opf.candidate import Candidate, check
from otsengine.opf.market import CONGESTED_ABOVE
from otsengine.opf.outcome import result_of
from otsengine.problem import Problem
from otsengine.problem.editing import OUTAGE_ROWS
from otsengine.result import Binding, Result
from otsengine.security.ac_dispatch import SecureAc
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import Assessor, DcAssessor
from otsengine.security.dispatch import Dispatch
from otsengine.security.fences import values_of
from otsengine.security.subproblems import control_columns
from otsengine.security.verify_outages import outage_violations
from otsengine.security.verify_units import Terms
from otsengine.solvers.base import FAILED, FEASIBLE, LOCALLY_OPTIMAL, OPTIMAL, TOLERANCE, Solution
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Complexes, Floats
from otsengine.support.clock import now


class Secured(NamedTuple):
    """The rest is there if the candidate has a point. If not, that may be `explained`."""

    candidate: Candidate
    assessor: Assessor | None = None
    assessment: Assessment | None = None
    binding: tuple[Binding, ...] = ()
    explained: bool = False


def of_dc(assessor: DcAssessor, found: Dispatch) -> Secured:
    step, last = found.step, found.step.state
    problem, solution = last.problem, _with_overloads(last.problem, last.solution, found, OPTIMAL)
    rows = problem.A[problem.rows[OUTAGE_ROWS]]
    spare = problem.row_upper[problem.rows[OUTAGE_ROWS]] - rows @ solution.x
    flows = (assessor.study.emergency + found.assessment.excess)[step.watched.branch] - spare
    return Secured(check(problem, solution), assessor, found.assessment, _binding(found, flows))


def of_ac(
    problem: Problem, method: SecureAc, found: Dispatch, *, out_of_time: bool = False
) -> Secured:
    """`problem` gets the tangents of the watched flows, which are exact at this dispatch."""
    step, study = found.step, method.assessor.study
    solution = to_solution(problem, step.state) if isinstance(step.state, Answer) else step.state
    solution = _with_overloads(problem, solution, found, LOCALLY_OPTIMAL)
    at, columns = method.sensitivities(step), control_columns(problem, method.controls)
    sizes = np.abs(at.flow)
    slopes = (at.gradient * np.exp(-1j * np.angle(at.flow))[:, None]).real
    tangents = sparse.csr_array(slopes) @ sparse.eye_array(len(problem.cost), format="csr")[columns]
    room = (
        study.emergency[step.watched.branch]
        - sizes
        + slopes @ values_of(step.point, method.controls)
    )
    if solution.duals:
        # A tangent holds the loads at their values, so their part in the prices comes on top.
        rows = solution.duals.rows.copy()
        rows[problem.rows["p_balance"]] += at.by_load.real
        rows[problem.rows["q_balance"]] += at.by_load.imag
        solution = replace(
            solution, duals=replace(solution.duals, rows=np.r_[rows, -step.flow_prices])
        )
    if found.fenced:
        outages = some(study.labelled(np.array(found.fenced)))
        solution = solution.noting(
            f"the dispatch stops short of leaving these outages unsolved: {outages}"
        )
    elif not (found.converged or out_of_time):
        solution = solution.noting("the secure dispatch stalled short of a local optimum")
    candidate = check(with_rows(problem, step.watched, tangents, room), solution)
    return Secured(candidate, method.assessor, found.assessment, _binding(found, sizes))


def secure_result(secured: Secured) -> Result:
    candidate, assessor, assessment, binding, _ = secured
    result = result_of(candidate)
    if assessor is None or assessment is None or result.objective is None:
        return result
    result = replace(
        result, security=replace(assessment.security(), binding=binding), problem=candidate.problem
    )
    if objection := check_outages(result, assessor, assessment):
        return result_of(candidate.amended(status=FAILED, x=None, duals=None).noting(objection))
    return result


def check_outages(result: Result, assessor: Assessor, assessment: Assessment) -> str | None:
    """What the independent check has against the result's security, if anything."""
    started, study, service = now(), assessor.study, assessor.grid.service
    network, position = study.network, {label: k for k, label in enumerate(study.labels)}

    def states(labels: list[Label]) -> tuple[Complexes, Floats]:
        voltages, flows = assessor.states(
            assessment.point, np.array([position[label] for label in labels])
        )
        by_bus = np.zeros((len(labels), len(network.bus)), voltages.dtype)
        by_branch = np.zeros((len(labels), len(network.branch)))
        by_bus[:, service.bus] = voltages
        if flows is not None:
            by_branch[:, service.branch] = flows
        return by_bus, by_branch

    listed = (
        None
        if isinstance(study.listed, str)
        else {label: parts_of(label) for label in study.listed}
    )
    terms = Terms(assessor.dc_model, study.islanding == SKIP, study.q_limits, study.at_set_points)
    errors = outage_violations(network, result, listed, study.monitor, terms, states)
    result.seconds.add("verify", now() - started)
    kind, error = max(errors.items(), key=lambda item: item[1])
    return (
        None
        if error < TOLERANCE
        else f"the result fails the check of its outages: {kind} by {error:.1e} p.u."
    )


def _with_overloads(
    problem: Problem, solution: Solution, found: Dispatch, if_converged: str
) -> Solution:
    """As the power flows have them. Short of convergence, the multipliers are no prices."""
    assert solution.x is not None
    x = solution.x.copy()
    x[problem.columns["overload"]] = found.assessment.excess[problem.owners["overload"].elements]
    if found.converged:
        return replace(solution, x=x, status=if_converged)
    return replace(solution, x=x, status=FEASIBLE, duals=None, bound=None)


def _binding(found: Dispatch, flows: Floats) -> tuple[Binding, ...]:
    """The dearest first, with the two ends of a branch as one."""
    study, step, base = found.assessment.study, found.step, found.assessment.study.grid.base_mva
    _, first, pair = np.unique(step.watched.keys >> 1, return_index=True, return_inverse=True)
    price, flow = np.bincount(pair, step.flow_prices) / base, np.zeros(len(first))
    np.maximum.at(flow, pair, flows * base)
    count = (price > CONGESTED_ABOVE).sum() if found.converged else 0
    chosen = np.argsort(-price, kind="stable")[:count]
    outage, branch, _ = step.watched.only(first[chosen])
    figures = flow[chosen], study.emergency[branch] * base, price[chosen]
    rows = (study.grid.service.branch[branch] + 1).tolist()
    return tuple(
        map(Binding, rows, study.labelled(outage), *(figure.tolist() for figure in figures))
    )
