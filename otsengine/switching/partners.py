"""Searches in processes of their own, which exchange their best topologies with this one.

On a small grid a trial is largely Python, so threads would only take turns. A process needs a
second to start. Nobody waits for that, and it is killed when the search ends.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from otsengine.errors import OtsError
from otsengine.support.budget import Budget
from otsengine.support.workers import LocalWorkers
from otsengine.switching.models.base import GridModel
from otsengine.switching.safety import Safety
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.local_search import LocalSearch
from otsengine.switching.search.model import Topology

PROCESSES_UNDER = 500  # buses. From there on, a trial is nearly all kernel, which threads share.
LEAST_SECONDS = 2.0  # of search, for a process to be worth its start
EXCHANGE_EVERY, LAST_ANSWER = 0.1, 0.05  # seconds

Found = tuple[Topology, float]  # with its cost


class Brief(NamedTuple):
    """A partner starts at the `root`, and holds plans against the topology `compared`."""

    new_model: Callable[[], GridModel]
    compared: Topology
    root: Topology
    toll: float
    secure: bool
    seed: tuple[int, int]


class News(NamedTuple):
    """Since the last: the trials, and the plans that are cheaper than any shorter one."""

    trials: int
    found: list[Found]


def keep_in_touch(
    incumbent: Incumbent, model: GridModel, brief: Brief, notes: list[str], ended: threading.Event
) -> None:
    """With one partner, from a thread that has the `model` to itself, until the search ends."""

    def ask(function: Callable[..., News], *arguments: object) -> bool:
        """False if the search ends before the answer comes."""
        answer = process.submit(function, *arguments)
        while not wait([answer], LAST_ANSWER).done:
            if ended.is_set():
                return False
        news = answer.result()
        incumbent.count_elsewhere(news.trials)
        for k, (topology, cost) in enumerate(reversed(news.found)):
            if not (k and incumbent.over):
                incumbent.adopt(model, topology, cost)
        return True

    with LocalWorkers(1, awaited=False) as process:
        try:
            is_there = ask(_begin, brief)
            while is_there and not ended.wait(EXCHANGE_EVERY):
                is_there = ask(_exchange, (incumbent.best.topology, incumbent.best.cost))
            if is_there:
                ask(_exchange, None)
        except Exception as error:  # whatever it was, this process can do without
            notes.append(f"the search went on without a worker process, which failed: {error}")


class _Partner:
    """It walks on in a thread, while its process answers."""

    def __init__(self, brief: Brief) -> None:
        self._model, budget = (model := brief.new_model()), Budget()
        root = compared = model.solve(brief.root, None, budget, exact=True)
        if brief.compared != brief.root:
            compared = model.solve(brief.compared, None, budget, exact=True)
        if not (root.solved and compared.solved):
            raise OtsError("it could not solve the first topology")
        model.compare_with(compared)
        rules = Rules(brief.toll)
        if brief.secure:
            safety = Safety(model, 1)
            safety.look_before(compared, budget, must_screen=True)
            rules = Rules(brief.toll, admits=lambda _, trial: safety.passes_screen(trial, budget))
        self._incumbent = Incumbent(model.space, root, rules, budget)
        self._incumbent.persists = True
        self._local = LocalSearch(self._incumbent, model.copy(), np.random.SeedSequence(brief.seed))
        self._walking: Future[None] | None = None
        self._told: set[Topology] = {root.topology}
        self._counted = 0

    def exchange(self, best: Found | None) -> News:
        incumbent = self._incumbent
        if best and best[0] not in self._told:
            self._told.add(best[0])
            incumbent.adopt(self._model, *best)
        if self._walking is None:
            self._walking = ThreadPoolExecutor(1).submit(self._walk)
        elif self._walking.done():
            self._walking.result()
        found, least, trials = [], math.inf, incumbent.trials
        for _, trial in sorted(incumbent.by_count.copy().items()):
            if trial.cost < least and trial.topology not in self._told:
                self._told.add(trial.topology)
                found.append((trial.topology, trial.cost))
            least = min(least, trial.cost)
        news, self._counted = News(trials - self._counted, found), trials
        return news

    def _walk(self) -> None:
        while not self._incumbent.stalled:
            self._local.roam()


_PARTNER: list[_Partner] = []  # in a worker process, from one task to the next


def _begin(brief: Brief) -> News:
    _PARTNER[:] = [_Partner(brief)]
    return News(0, [])


def _exchange(best: Found | None) -> News:
    if not _PARTNER:
        raise OtsError("its process died")
    return _PARTNER[0].exchange(best)
