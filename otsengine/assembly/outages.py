"""Limits after outages, as rows on the flows and set points before them.

    flow after the outage - overload ≤ emergency rating,     with one overload for each branch.

There can be far more of these rows than of all others, so they are added to a finished problem.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from otsengine.assembly.dc import dc_law
from otsengine.kernels.flow.dc import DcFlow, Singular
from otsengine.kernels.flow.model import slack_buses
from otsengine.network.case import POWSYBL
from otsengine.network.contingencies import Contingencies
from otsengine.network.islanding import Aftermath
from otsengine.network.outages import NONE_WATCHED, Watched
from otsengine.problem import Owners, Problem
from otsengine.problem.editing import OUTAGE_ROWS
from otsengine.support.arrays import Floats, Indices, Mask

MOST_PAIRS = 500_000  # of an outage and a branch, for which `dc` is assembled with every row
NEGLIGIBLE = 1e-12  # of a distribution factor


def contingencies_of(problem: Problem) -> Contingencies:
    return problem.options.study(problem.network)


def secured(problem: Problem, *, every_row: bool = True) -> Problem:
    """With the overloads, and `every_row` of the outages if those are linear and few enough."""
    study, price = contingencies_of(problem), problem.options.overload_price
    monitored = np.flatnonzero(np.isfinite(study.emergency))
    span, room = slice(len(problem.cost), len(problem.cost) + len(monitored)), (0, len(monitored))
    hard = price == math.inf
    problem = replace(
        problem,
        A=sparse.csr_array(
            sparse.hstack(
                [problem.A, sparse.csr_array((problem.A.shape[0], len(monitored)))], format="csr"
            )
        ),
        lower=np.pad(problem.lower, room),
        upper=np.pad(problem.upper, room, constant_values=0 if hard else np.inf),
        cost=np.pad(problem.cost, room, constant_values=0 if hard else price * study.grid.base_mva),
        quadratic=np.pad(problem.quadratic, room),
        integer=np.pad(problem.integer, room),
        implied=np.pad(problem.implied, room),
        columns={**problem.columns, "overload": span},
        owners={**problem.owners, "overload": Owners("branch", monitored)},
        notes=problem.notes + study.notes + _sharing_notes(problem),
    )
    if problem.curves or not every_row or len(study.labels) * len(monitored) > MOST_PAIRS:
        return replace(without_rows(problem), lacks_outage_rows=True)
    return _with_every_dc_row(problem, study, monitored)


def _sharing_notes(problem: Problem) -> tuple[str, ...]:
    if problem.network.rules != POWSYBL:
        return ()
    beyond = "" if problem.curves else ", even beyond its limits"
    return (f"after an outage in a dispatch, a unit at 0 MW takes a share too{beyond}",)


def with_rows(problem: Problem, watched: Watched, flows: sparse.csr_array, room: Floats) -> Problem:
    """In place of any outage rows that it has: flows · x - overload ≤ room, for each watched flow.

    In DC a flow into the to end is minus that into the from end, so the ends give both signs.
    """
    kept, rows = np.ones(problem.A.shape[0], bool), {}
    kept[problem.rows.get(OUTAGE_ROWS, slice(0))] = False
    number = np.r_[0, np.cumsum(kept)].tolist()
    for name, span in problem.rows.items():
        rows[name] = slice(number[span.start], number[span.stop])
    rows.pop(OUTAGE_ROWS, None)
    overload = sparse.eye_array(len(problem.cost), format="csr")[
        overload_columns(problem, watched.branch)
    ]
    return replace(
        problem,
        A=sparse.csr_array(
            sparse.vstack([problem.A[np.flatnonzero(kept)], flows - overload], format="csr")
        ),
        row_lower=np.r_[problem.row_lower[kept], np.full(len(room), -np.inf)],
        row_upper=np.r_[problem.row_upper[kept], room],
        rows={**rows, OUTAGE_ROWS: slice(number[-1], number[-1] + len(room))},
        owners={**problem.owners, OUTAGE_ROWS: Owners("branch", watched.branch)},
        lacks_outage_rows=False,
    )


def without_rows(problem: Problem) -> Problem:
    return with_rows(problem, NONE_WATCHED, sparse.csr_array((0, len(problem.cost))), np.zeros(0))


def overload_columns(problem: Problem, branches: Indices) -> Indices:
    positions: Indices = np.searchsorted(problem.owners["overload"].elements, branches)
    return positions + int(problem.columns["overload"].start)


def dc_rows(
    problem: Problem, study: Contingencies, flow: DcFlow, after: Aftermath, watched: Watched
) -> tuple[sparse.csr_array, Floats]:
    """The flow before + Σ distribution factor × what has failed, and the room for it.

    The first is in the problem's columns. The room is the rating, less what failed loads add.
    """
    factors = sparse.diags_array(1.0 - 2 * watched.end) @ flow.factors(after, watched)
    constant, factors = factors[:, [-1]].toarray().ravel(), factors[:, :-1].tocoo()
    column = np.r_[problem.columns["pf"], problem.columns["pg"]][factors.col]
    values = np.where(np.abs(factors.data) > NEGLIGIBLE, factors.data, 0)
    flows = sparse.csr_array(
        (values, (factors.row, column)), shape=(len(watched.end), len(problem.cost))
    )
    flows.eliminate_zeros()
    return flows, study.emergency[watched.branch] - constant


def dc_flow(study: Contingencies, dc_model: str, closed: Mask) -> DcFlow:
    grid, rules, held = study.grid, study.rules, None
    if rules.holds_angle.any():
        held, at = np.full(grid.buses, np.nan), grid.unit.bus[rules.holds_angle]
        held[at] = np.radians(study.network.bus.va[grid.service.bus[at]])
    slack = slack_buses(grid, rules.regulates, closed)
    return DcFlow(grid, dc_law(grid, dc_model), closed, slack, rules, study.draws, held)


def _with_every_dc_row(problem: Problem, study: Contingencies, monitored: Indices) -> Problem:
    """But for those that the bounds on the flows and outputs already imply."""
    closed = np.ones(study.grid.branches, bool)
    try:
        flow = dc_flow(study, problem.options.dc_model, closed)
    except Singular:
        return without_rows(problem)
    after = study.aftermath(closed)
    wanted = np.flatnonzero(study.takes_any_out(closed) & ~after.left_out)
    regular = [wanted[part][found.regular] for part, found in flow.distributions(after, wanted)]
    pairs = np.meshgrid(np.concatenate([wanted[:0], *regular]), monitored, [0, 1], indexing="ij")
    watched = Watched._make(part.ravel() for part in pairs)
    flows, room = dc_rows(problem, study, flow, after, watched)
    needed = np.flatnonzero(abs(flows) @ np.maximum(-problem.lower, problem.upper) > room)
    return with_rows(problem, watched.only(needed), flows[needed], room[needed])
