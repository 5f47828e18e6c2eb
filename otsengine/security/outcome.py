"""From a secure dispatch to a result, with its outage rows, their prices and the final check."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.assembly.outages import with_rows
from otsengine.kernels.flow.extremes import UNTRIED
from otsengine.kernels.newton import Answer
from otsengine.network.contingencies import Label, parts_of
from otsengine.network.islanding import SKIP
from otsengine.network.service import some
from otsengine.opf.candidate import Candidate, check
from otsengine.opf.market import CONGESTED_ABOVE
from otsengine.opf.outcome import result_of
from otsengine.problem import Problem
from otsengine.problem.editing import OUTAGE_ROWS
from otsengine.result import PENALISED_PRICES, Binding, Result
from otsengine.security.ac_dispatch import SecureAc
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import Assessor, DcAssessor
from otsengine.security.dispatch import Dispatch, set_points
from otsengine.security.subproblems import control_columns
from otsengine.security.verify_outages import outage_violations
from otsengine.security.verify_units import Terms
from otsengine.solvers.base import FAILED, FEASIBLE, LOCALLY_OPTIMAL, OPTIMAL, TOLERANCE, Solution
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Complexes, Floats
from otsengine.support.budget import Budget
from otsengine.support.clock import now

# The final check is whole up to so many outages times buses, however late it is. Beyond that, it
# takes the worst first, for the time that is left, or for the least that it is given.
ALWAYS_CHECKED, LEAST_SECONDS = 1_000_000, 0.5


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
    problem: Problem,
    method: SecureAc,
    found: Dispatch,
    budget: Budget,
    *,
    out_of_time: bool = False,
) -> Secured:
    """`problem` gets the tangents of the watched flows, which are exact at this dispatch.

    One that has not converged needs them for no price, and goes without if time runs out.
    """
    study, controls = method.assessor.study, method.expansion.controls
    budget = Budget() if found.converged else budget
    at = method.expansion.sensitivities(found.step, method.price, np.eye(0), budget)
    if budget.spent:
        found = found._replace(step=method.expansion.without_flows(found.step)[0])
        at = method.expansion.sensitivities(found.step, method.price, np.eye(0), budget)
    step = found.step
    solution = to_solution(problem, step.state) if isinstance(step.state, Answer) else step.state
    solution = _with_overloads(problem, solution, found, LOCALLY_OPTIMAL)
    solution = replace(solution, out_of_time=out_of_time and not found.converged)
    columns = control_columns(problem, controls)
    sizes = np.abs(at.flow)
    slopes = (at.gradient * np.exp(-1j * np.angle(at.flow))[:, None]).real
    tangents = sparse.csr_array(slopes) @ sparse.eye_array(len(problem.cost), format="csr")[columns]
    room = study.emergency[step.watched.branch] - sizes + slopes @ set_points(step.point, controls)
    if solution.duals:
        # A tangent holds the loads at their values, so their part in the prices comes on top.
        rows = solution.duals.rows.copy()
        by_load = at.by_load if found.by_load is None else found.by_load
        rows[problem.rows["p_balance"]] += by_load.real
        rows[problem.rows["q_balance"]] += by_load.imag
        solution = replace(solution, duals=replace(solution.duals, rows=np.r_[rows, -step.prices]))
    if found.held_by:
        outages = some(study.labelled(np.array(found.held_by)))
        solution = solution.noting(
            f"the dispatch stops short of leaving these outages unsolved: {outages}"
        )
    elif not (found.converged or out_of_time):
        solution = solution.noting("the secure dispatch stalled short of a local optimum")
    candidate = check(with_rows(problem, step.watched, tangents, room), solution)
    return Secured(candidate, method.assessor, found.assessment, _binding(found, sizes))


def secure_result(secured: Secured, budget: Budget | None = None) -> Result:
    candidate, assessor, assessment, binding, _ = secured
    result = result_of(candidate)
    if assessor is None or assessment is None or result.objective is None:
        return result
    result = replace(
        result, security=replace(assessment.security(), binding=binding), problem=candidate.problem
    )
    if result.penalty and result.market.mean_lmp is not None:
        result = replace(result, notes=(*result.notes, PENALISED_PRICES))
    budget, severity = budget or Budget(), assessment.extremes.severity
    is_short = budget.remaining == math.inf or len(severity) * assessor.grid.buses < ALWAYS_CHECKED
    worst = np.argsort(-severity, kind="stable")
    waiting = deque(worst[assessment.studied[worst]].tolist())
    count, budget = len(waiting), Budget() if is_short else budget.extended(LEAST_SECONDS)

    def in_time() -> Iterator[int]:
        while waiting and (len(waiting) == count or not budget.spent):
            yield waiting.popleft()

    is_whole = is_short and assessment.complete
    if objection := check_outages(result, assessor, assessment, None if is_whole else in_time()):
        return result_of(candidate.amended(status=FAILED, x=None, duals=None).noting(objection))
    if waiting and not is_whole:
        checked = count - len(waiting)
        note = f"there was time for the final check of only the worst {checked:,} outages"
        result = replace(result, notes=(*result.notes, note))
    return result


def check_outages(
    result: Result, assessor: Assessor, assessment: Assessment, chosen: Iterable[int] | None = None
) -> str | None:
    """What the independent check of all or the `chosen` outages has against the result."""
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

    listed = None if isinstance(study.listed, str) else {one: parts_of(one) for one in study.listed}
    labels = None if chosen is None else map(study.labels.__getitem__, chosen)
    terms = Terms(assessor.dc_model, study.islanding == SKIP, study.q_limits, study.at_set_points)
    errors = outage_violations(network, result, listed, study.monitor, terms, states, labels)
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
    solution = replace(solution, x=x, status=if_converged)
    if found.assessment.unsolved.any():
        solution = replace(solution, status=FEASIBLE).noting(not_secure(found.assessment))
    if untried := int((found.assessment.extremes.status == UNTRIED).sum()):
        solution = solution.noting(
            f"not secure: there was no time to solve {untried:,} of the outages, so the dispatch "
            "ignores them all, and its overload and objective may be far higher"
        )
    if not found.converged:
        solution = replace(solution, status=FEASIBLE, duals=None, bound=None)
    return solution


def not_secure(found: Assessment) -> str:
    outages = some(found.study.named(np.flatnonzero(found.unsolved)))
    return f"not secure: no dispatch was found with a power flow solution after {outages}"


def _binding(found: Dispatch, flows: Floats) -> tuple[Binding, ...]:
    """The dearest first, with the two ends of a branch as one."""
    study, step, base = found.assessment.study, found.step, found.assessment.study.grid.base_mva
    _, first, pair = np.unique(step.watched.keys >> 1, return_index=True, return_inverse=True)
    price, flow = np.bincount(pair, step.prices) / base, np.zeros(len(first))
    np.maximum.at(flow, pair, flows * base)
    count = (price > CONGESTED_ABOVE).sum() if found.converged else 0
    chosen = np.argsort(-price, kind="stable")[:count]
    outage, branch, _ = step.watched.only(first[chosen])
    figures = flow[chosen], study.emergency[branch] * base, price[chosen]
    rows = (study.grid.service.branch[branch] + 1).tolist()
    return tuple(
        map(Binding, rows, study.labelled(outage), *(figure.tolist() for figure in figures))
    )
