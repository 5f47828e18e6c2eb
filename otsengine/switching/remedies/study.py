"""`remedy`: for each contingency that overloads a branch, the few actions that cure it."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.formulations import switchable_rows, with_rules
from otsengine.io.list_notes import note, with_list_notes
from otsengine.io.outages import OutageList, RowList, read_branches, read_buses, read_outages
from otsengine.kernels.flow.lanes import LANES
from otsengine.network import Network
from otsengine.network.contingencies import Contingencies, with_listed_devices
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import branch_names_of
from otsengine.network.set_points import file_point
from otsengine.problem import Options
from otsengine.result import SOLVED, UNSOLVED, Names, Seconds
from otsengine.security.assessors import AcAssessor
from otsengine.security.flow import flow_result
from otsengine.solvers.base import LIMIT
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget, Listener, Progress, bar
from otsengine.support.clock import now
from otsengine.support.workers import check_count, cores, in_parallel
from otsengine.switching.remedies.candidates import Candidates
from otsengine.switching.remedies.records import Remedies, Remedy
from otsengine.switching.remedies.screen import Screen
from otsengine.switching.remedies.search import Criteria, Searcher, is_small
from otsengine.switching.scope import Scope, read_kinds

# By outage: its remedy, or else that it needs none (True) or has no power flow (False).
Findings = dict[int, Remedy | bool]


@with_list_notes
def remedy(
    network: Network,
    *,
    outages: OutageList,
    monitor: RowList | None = None,
    switchable: ArrayLike | None = None,
    splittable: RowList | None = None,
    actions: str | Iterable[str] = "open",
    max_actions: int = 2,
    target: float = 1.0,
    voltage_margin: float = 0.05,
    options: int = 3,
    islanding: str = "solve",
    q_limits: bool = False,
    rules: str | None = None,
    open: ArrayLike | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Remedies:
    """Find remedial actions for each contingency that overloads a branch at the file's set points.

    outages, monitor, islanding, q_limits, rules, open: as in `flow`.
    switchable, splittable, actions: as in `switch`. Breakers open and close like lines.
    max_actions: the most actions in one option.
    target: the share of its permanent limit that each monitored branch must keep to.
    voltage_margin: p.u. beyond its limits that an action may take a bus. Infinity allows any.
    options: the most options to give for each contingency.
    time_limit: seconds. The contingencies that are not done by then are `pending`.
    workers: threads; by default one a core.
    progress, stop: as in `solve`.
    """
    started, budget = now(), Budget.of(time_limit, stop, progress)
    faulted = switchable_rows(network, open) or ()
    criteria = _criteria(target, voltage_margin, max_actions, options)
    check_count("workers", workers)
    if (listed := read_outages(network, outages)) is None:
        raise UsageError("remedies need a list of outages")
    scope = Scope(
        read_kinds(actions), max_actions, read_buses(network, splittable), faulted=faulted
    )
    rows, watched = switchable_rows(network, switchable), read_branches(network, monitor)
    network = with_rules(network.open(faulted) if faulted else network, rules)
    network = network if isinstance(listed, str) else with_listed_devices(network, listed)
    terms = Options(outages=listed, monitor=watched, islanding=islanding, q_limits=q_limits)
    study = terms.study(network, at_set_points=True)

    budget.report(Progress("power flow"))
    assessor = AcAssessor(study)
    point = assessor.solve(file_point(network), shared=False)
    intact = flow_result(assessor, point)
    closed = np.ones(study.grid.branches, bool)
    wanted, counts = np.flatnonzero(assessor.counts(closed)), study.takes_any_out(closed)
    result = Remedies(
        case=network.name,
        status=UNSOLVED,
        target=criteria.target,
        outages=int(counts.sum()),
        remedies=(),
        unsolved=(),
        pending=study.labelled(wanted),
        skipped=study.labelled(np.setdiff1d(np.flatnonzero(counts), wanted)),
        already_over=(),
        trials=0,
        seconds=Seconds(),
        names=Names.of(network),
        notes=intact.notes,
    )
    if point and intact.solved:
        candidates = Candidates(network, scope, rows)
        _note_unusable(candidates)
        _note_unlimited(study)
        _note_beyond_margin(network, intact.bus.vm, criteria.voltage_margin)
        whole = replace(study, network=candidates.whole, listed=study.labels)
        result = _searched(result, candidates, whole, point, wanted, criteria, workers, budget)
    result.seconds.add("solve", now() - started)
    return result


def _criteria(target: float, voltage_margin: float, max_actions: int, options: int) -> Criteria:
    if not (isinstance(target, Real) and 0 < float(target) < math.inf):
        raise UsageError(f"the target must be a positive share of the limit, not {target!r}")
    if not (isinstance(voltage_margin, Real) and float(voltage_margin) >= 0):
        raise UsageError(f"the voltage margin must be 0 or more, or inf, not {voltage_margin!r}")
    for what, count in (("actions", max_actions), ("options", options)):
        check_count(what, 0 if count is None else count)
    return Criteria(float(target), float(voltage_margin), max_actions, options)


def _note_unusable(candidates: Candidates) -> None:
    names = branch_names_of(candidates.network)
    unusable = [names[row - 1] for row in candidates.passed_over.tolist()]
    unusable += [f"bus {bus:.0f}" for bus in candidates.unsplittable.tolist()]
    if unusable:
        note("what is out of service or cannot be operated is passed over", *unusable)


def _note_unlimited(study: Contingencies) -> None:
    names = branch_names_of(study.network)
    rows = study.grid.service.branch[np.isinf(study.normal) & np.isfinite(study.emergency)]
    if rows.size:
        text = "branches with an emergency rating but no permanent limit (rate A) are not watched"
        note(text, *(names[row] for row in rows.tolist()))


def _note_beyond_margin(network: Network, vm: Floats, margin: float) -> None:
    beyond = np.flatnonzero(np.fmax(vm - network.bus.vmax, network.bus.vmin - vm) > margin)
    if beyond.size:
        text = (
            "with nothing out some buses are beyond the voltage margin, so no action may take them "
            "any further, and few can cure. A wider --voltage-margin allows more"
        )
        note(text, *(f"bus {number}" for number in network.bus.id[beyond].tolist()))


def _searched(
    result: Remedies,
    candidates: Candidates,
    study: Contingencies,
    point: OperatingPoint,
    wanted: Indices,
    criteria: Criteria,
    workers: int | None,
    budget: Budget,
) -> Remedies:
    budget.report(Progress("distribution factors"))
    screen = None if is_small(candidates, criteria.max_actions) else Screen(candidates, budget)
    groups = [wanted[first : first + LANES] for first in range(0, len(wanted), LANES)]
    after, threads = study.aftermath(candidates.as_filed), min(workers or cores(), len(groups))
    searchers = [
        Searcher(candidates, screen, study, point, after, criteria) for _ in range(threads or 1)
    ]
    findings: Findings = {}
    waiting = iter(groups)

    def work(searcher: Searcher) -> None:
        for group in takewhile(lambda _: not budget.spent, waiting):
            for outage, found in searcher.findings(group, budget):
                findings[outage] = found
                budget.report(bar("contingencies", len(findings), len(wanted)))

    in_parallel([partial(work, searcher) for searcher in searchers], budget)
    pending = np.setdiff1d(wanted, list(findings))
    if pending.size:
        cause = "interrupted" if budget.stop.is_set() else "the time limit came"
        note(f"{cause} before these contingencies were done", *study.named(pending))
    if at_target := searchers[0].at_target:
        text = (
            "with nothing out some branches are at the target, so nearly any contingency takes "
            "them over it. With a slightly lower target they may rise by 2 %"
        )
        note(text, *(one.name for one in at_target))
    if refused := sum(searcher.refused for searcher in searchers):
        note(f"{refused} options failed the independent check, and are left out")
    remedies = [one for _, one in sorted(findings.items()) if isinstance(one, Remedy)]
    return replace(
        result,
        status=LIMIT if pending.size else SOLVED,
        remedies=tuple(sorted(remedies, key=lambda one: (one.cured, -one.loading))),
        unsolved=tuple(study.labels[k] for k, one in sorted(findings.items()) if one is False),
        pending=study.labelled(pending),
        already_over=searchers[0].already_over,
        trials=sum(searcher.count for searcher in searchers),
    )
