"""`flow`: the power flow at a case's own set points, and after each outage."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from otsengine.assembly.flows import Flows
from otsengine.errors import CaseError, UsageError
from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, switchable_rows, with_rules
from otsengine.io.list_notes import with_list_notes
from otsengine.io.outages import OutageList, RowList, read_branches, read_outages
from otsengine.network import Network
from otsengine.network.case import POWSYBL
from otsengine.network.contingencies import Contingencies, label_of
from otsengine.network.gauges import loadings
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import SOLVE
from otsengine.network.network import grid_of, service_of
from otsengine.network.service import some
from otsengine.network.set_points import file_point
from otsengine.network.tables import ISOLATED
from otsengine.opf.file_rows import PointRows
from otsengine.opf.outcome import account
from otsengine.opf.verify import ac_violations
from otsengine.problem import Options, Size
from otsengine.problem.options import NEEDS_AC
from otsengine.result import (
    POWER_FLOW,
    SOLVED,
    UNSOLVED,
    BranchResults,
    BusResults,
    Market,
    Names,
    Result,
    Seconds,
)
from otsengine.security.assessors import AcAssessor, Assessor, assessor_for
from otsengine.solvers.base import TOLERANCE
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Listener, Progress
from otsengine.support.clock import now
from otsengine.support.notes import Routine
from otsengine.support.workers import check_count, cores

# MW: the tolerance of OpenLoadFlow's Newton iteration, and its slackBusPMaxMismatch.
LEAST_LEFT, MOST_LEFT = 0.01, 1.0


@with_list_notes
def flow(
    network: Network,
    *,
    model: str = "ac",
    outages: OutageList | None = None,
    monitor: RowList | None = None,
    q_limits: bool = False,
    islanding: str = SOLVE,
    rules: str | None = None,
    open: ArrayLike | None = None,
    dc_model: str = "matpower",
    workers: int | None = None,
    time_limit: float | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Solve the power flow at the file's outputs and voltage set points. It needs no costs.

    model: "ac" or "dc".
    outages, monitor, islanding, rules, dc_model: as in `assemble`.
    q_limits: a unit at its reactive limit lets go of its voltage. The reference never does.
        Under PowSyBl's rules the limits always bind.
    open: branch rows to take out first.
    workers: threads for the AC outages; by default one a core.
    time_limit, progress, stop: as in `solve`.
    """
    started, budget = now(), Budget.of(time_limit, stop, progress)
    is_powsybls = network.rules == POWSYBL and rules in (None, POWSYBL)
    network = with_rules(network, rules)
    if opened := switchable_rows(network, open):
        network = _after_opening(network, opened)
    check_model(model, q_limits)
    check_count("workers", workers)
    options = Options(
        dc_model=dc_model,
        outages=read_outages(network, outages),
        monitor=read_branches(network, monitor),
        islanding=islanding,
        q_limits=q_limits,
    )
    study, start = options.study(network, at_set_points=True), file_point(network)
    assessor = assessor_for(study, model, dc_model, workers or cores())
    budget.report(Progress("power flow"))
    point = assessor.solve(start, shared=False)
    result = flow_result(assessor, point)
    if point and result.solved:
        if is_powsybls and model == "ac":
            result = _as_powsybl_leaves_it(result, assessor, point)
        notes = (*_slack_dc_lines(assessor, start, point), *_beyond_reach(assessor, point))
        result = replace(result, notes=(*result.notes, *notes))
        budget.report(Progress("outages"))
        if (found := assessor.assess(point, budget)).complete:
            result = replace(result, security=found.security())
        else:
            cause = "interrupted" if budget.stop.is_set() else "the time limit came"
            result = replace(
                result, notes=(*result.notes, f"{cause} before all outages were solved")
            )
    return account(replace(result, opened_first=opened or ()), started, assemble=0.0)


def _after_opening(network: Network, rows: tuple[int, ...]) -> Network:
    """PowSyBl solves the main component alone, so under its rules what they cut off is lost."""
    opened = network.open(rows)
    if network.rules != POWSYBL:
        return opened
    study = Contingencies(network, (label_of(rows),))
    grid = study.grid
    out = study.aftermath(np.ones(grid.branches, bool)).outages.element - grid.branches - grid.units
    dead = np.intersect1d(grid.service.bus[out[out >= 0]], service_of(opened).bus)
    if not dead.size:
        return opened
    kind, ids = network.bus.kind.copy(), network.bus.id[dead]
    kind[dead] = ISOLATED
    note = f"as in PowSyBl, what the opened branches cut off is left out: bus {some(ids)}"
    return opened.replace(bus={"kind": kind}, notes=(note, *network.notes))


def _as_powsybl_leaves_it(balanced: Result, assessor: Assessor, point: OperatingPoint) -> Result:
    """PowSyBl shares no small mismatch, but leaves it at its slack bus for no unit to make.

    The AC check gets that as an injection, and the result counts it as a violation.
    """
    network, grid, service = assessor.study.network, assessor.grid, assessor.grid.service
    shared = (point.p - file_point(network).p) * grid.base_mva
    mismatch = np.bincount(service.island[grid.unit.bus], shared, len(service.reference))
    if not (is_left := (np.abs(mismatch) > LEAST_LEFT) & (np.abs(mismatch) <= MOST_LEFT)).any():
        return balanced
    slack, left, load = service.bus[service.reference[is_left]], mismatch[is_left], network.bus.pd
    fed = network.replace(bus={"pd": load - np.bincount(slack, left, len(load))})
    assessor = AcAssessor(Options().study(fed, at_set_points=True))
    found = flow_result(assessor, assessor.solve(file_point(fed), shared=False))
    if found.violation is None:
        return balanced
    note = f"{Routine.SLACK}: {left.sum():.2f} MW at bus {some(network.bus.id[slack])}"
    violation = max(found.violation, float(np.abs(left).max()) / network.base_mva)
    return replace(found, meaning=POWER_FLOW, violation=violation, notes=(*balanced.notes, note))


def check_model(model: str, q_limits: bool) -> None:
    if model not in ("ac", "dc"):
        raise UsageError(f"the model must be ac or dc, not {model!r}")
    if q_limits and model == "dc":
        raise UsageError(NEEDS_AC)


def flow_result(assessor: Assessor, point: OperatingPoint | None) -> Result:
    """An AC point counts only if the independent check finds it in balance."""
    network, grid, is_ac = assessor.study.network, assessor.grid, assessor.dc_model is None
    notes, violation = (*network.notes, *grid.service.notes, *assessor.study.notes), None
    rows, powers = _rows(assessor, point)
    if point and is_ac:
        violations = ac_violations(network, rows.voltages(), *rows.units(), rows.closed())
        violation = max(violations.values())
        if not violations["balance"] < TOLERANCE:
            notes += (f"the power flow fails the AC check by {violations['balance']:.1e} p.u.",)
            point, violation, (rows, powers) = None, None, _rows(assessor, None)
    elif point is None:
        notes += (_why_unsolved(assessor),)
    unknown, voltages = np.full(len(network.bus), np.nan), rows.voltages()
    loading = loadings(network, powers, voltages.vm if is_ac and point else None)
    unknowns, entries = (2 * grid.buses, 4) if is_ac else (grid.buses, 1)
    return Result(
        case=network.name,
        formulation="ac" if is_ac else "dc",
        solver="newton" if is_ac else "superlu",
        status=SOLVED if point else UNSOLVED,
        meaning=_meaning(violation),
        objective=None,
        bound=None,
        gap=None,
        baseline=None,
        opened=np.zeros(0, np.intp),
        violation=violation,
        size=Size(unknowns, unknowns, entries * grid.laplacian(np.ones(grid.branches)).nnz, 0, 0),
        seconds=Seconds(),
        bus=BusResults(voltages.id, voltages.vm, voltages.va, *[unknown] * 5),
        gen=rows.units()[0],
        branch=BranchResults(rows.closed(), *powers, loading * np.nan, loading),
        dcline=rows.units()[1],
        market=Market(),
        notes=notes,
        goal=None,
        cost=generation_cost(network, point.p, point.q) if point else None,
        losses=rows.losses() if point else None,
        names=Names.of(network),
    )


def _slack_dc_lines(assessor: Assessor, start: OperatingPoint, point: OperatingPoint) -> list[str]:
    grid, ids = assessor.grid, assessor.study.network.bus.id
    extra, generators = point.p - start.p, len(grid.service.gen)
    return [
        f"the DC line at bus {ids[grid.service.bus[grid.unit.bus[unit]]]} is the slack of an "
        f"island with no generator: it injects {extra[unit] * grid.base_mva:+.6g} MW beyond its "
        "set point, which its other end does not make up"
        for unit in generators + np.flatnonzero(np.abs(extra[generators:]) > TOLERANCE)
    ]


def _beyond_reach(assessor: Assessor, point: OperatingPoint) -> list[str]:
    rules, grid = assessor.study.rules, assessor.grid
    if not rules.is_powsybl:
        return []
    _, low, high = rules.reach(point.p)
    beyond = (point.p - point.p.clip(low, high))[: len(grid.service.gen)]
    if np.abs(beyond).sum() < TOLERANCE:
        return []
    return [
        "the units that take part cannot make up the mismatch, so PowSyBl's load flow would fail: "
        f"here units go {beyond.sum() * grid.base_mva:+.6g} MW beyond what they may give"
    ]


def generation_cost(network: Network, p: Floats, q: Floats) -> float | None:
    """$/h, or None if the case has no costs that we model. DC has none for reactive power."""
    with suppress(CaseError):
        costs = grid_of(network).costs
        if np.isnan(q).any():
            return costs.of_real_power(len(p)).total(p)
        return costs.total(np.r_[p, q])
    return None


def _meaning(violation: float | None) -> str:
    if violation is None:
        return APPROXIMATION
    return AC_FEASIBLE if violation < TOLERANCE else POWER_FLOW


def _rows(assessor: Assessor, point: OperatingPoint | None) -> tuple[PointRows, Flows[Floats]]:
    """With the four flows by row."""
    grid, network = assessor.grid, assessor.study.network
    if point is None:
        sizes = grid.buses, grid.buses, grid.units, grid.units
        blank = OperatingPoint._make(
            [*(np.full(size, np.nan) for size in sizes), np.ones(grid.branches, bool)]
        )
        return PointRows(network, blank, solved=False), Flows(
            *np.full((4, len(network.branch)), np.nan)
        )
    rows, ends = PointRows(network, point), assessor.end_powers(point) * grid.base_mva
    reactive = ends.imag if assessor.dc_model is None else np.full(ends.shape, np.nan)
    flows = (rows.by_branch(part[end]) for end in range(2) for part in (ends.real, reactive))
    return rows, rows.with_hanging(flows)


def _why_unsolved(assessor: Assessor) -> str:
    grid, ids = assessor.grid, assessor.study.network.bus.id
    island = grid.service.island
    if (dark := ~np.isin(island, island[grid.unit.bus])).any():
        return f"no unit feeds the load at bus {some(ids[grid.service.bus[dark]])} and its island"
    if assessor.dc_model:
        return "reactances cancel in a loop, so the DC power flow has no single solution"
    made = file_point(assessor.study.network).p.sum() * grid.base_mva
    return (
        f"no power flow solution was found at the file's set points, which give {made:.6g} MW "
        f"for {grid.bus.pd.sum() * grid.base_mva:.6g} MW of load"
    )
