"""The secure DC dispatch: solve, add the rows of each branch's worst outage, and solve again."""

import math

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.assembly.outages import dc_rows, with_rows, without_rows
from otsengine.network.outages import NONE_WATCHED, Watched
from otsengine.opf.candidate import Candidate
from otsengine.opf.continuous import best_continuous
from otsengine.problem import Problem
from otsengine.problem.editing import OUTAGE_ROWS
from otsengine.security.assessors import DcAssessor
from otsengine.security.dispatch import Dispatch, Step
from otsengine.solvers.base import OPTIMAL, TOLERANCE, Request
from otsengine.support.arrays import Mask
from otsengine.support.budget import Progress

WATCH_ABOVE = 0.9  # of its rating and overload: a row that nearly binds spares a round later


def secure_dc(
    problem: Problem,
    assessor: DcAssessor,
    closed: Mask,
    solver: str | None,
    request: Request,
    watched: Watched = NONE_WATCHED,
    cutoff: float = math.inf,
) -> tuple[Dispatch | None, Candidate]:
    """The best dispatch, whose state is a candidate, and the last round.

    `problem` carries nothing where a branch is not `closed`. Each round's cost is a lower bound.
    """
    span, monitored = problem.columns["overload"], problem.owners["overload"].elements
    best, budget, rating = None, request.budget, assessor.study.emergency[monitored]
    while True:
        last = best_continuous(with_dc_rows(problem, assessor, closed, watched), solver, request)
        x, duals = last.solution.x, last.solution.duals
        if x is None:
            return best, last
        if last.cost > cutoff:
            return None, last
        point = operating_point(problem, x)._replace(closed=closed)
        if not (found := assessor.assess(point, budget)).complete:
            return best, last
        prices = (
            np.zeros(len(watched.end))
            if duals is None
            else -duals.rows[last.problem.rows[OUTAGE_ROWS]]
        )
        model, worst = float(problem.cost[span] @ x[span]), found.extremes.flow[0, monitored]
        step = Step(point, last.cost - model, last, model, watched, prices)
        dispatch = Dispatch(
            step, found, step.cost + float(problem.cost[span] @ found.excess[monitored])
        )
        near = monitored[worst > WATCH_ABOVE * (rating + x[span])]
        more = Watched(found.extremes.cause[0, near], near, 0 * near)
        if len(near) and (flow := assessor.flow(closed)):
            flows, room = dc_rows(problem, assessor.study, flow, assessor.aftermath(closed), more)
            more = more._replace(end=1 * (flows @ x < room - assessor.study.emergency[near]))
        watched = step.watching(more).watched
        if (worst <= rating + x[span] + TOLERANCE).all() or len(watched.end) == len(prices):
            return dispatch._replace(converged=last.solution.status == OPTIMAL), last
        if problem.upper[span].all() and (best is None or dispatch.objective < best.objective):
            best = dispatch
        budget.report(
            Progress(
                f"securing the dispatch, {len(prices)} rows",
                best.objective if best else None,
                last.cost,
            )
        )


def with_dc_rows(problem: Problem, assessor: DcAssessor, closed: Mask, watched: Watched) -> Problem:
    flow, study = assessor.flow(closed), assessor.study
    if flow is None:
        return without_rows(problem)
    rows = dc_rows(problem, study, flow, assessor.aftermath(closed), watched)
    return with_rows(problem, watched, *rows)
