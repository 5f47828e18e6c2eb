"""The options for one outage: screened by distribution factors, and judged by AC power flows.

All single actions are screened. The best 100 sets of each size are extended by their 8 most
promising further actions, among the 3,000 that most move the critical branches.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from otsengine.network.contingencies import Contingencies
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import Aftermath
from otsengine.network.network import branch_names_of, name_of
from otsengine.solvers.base import TOLERANCE
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.switching.remedies.candidates import Candidates, Choice
from otsengine.switching.remedies.records import Option, Overload, Remedy
from otsengine.switching.remedies.screen import AfterOutage, Loadings, Screen
from otsengine.switching.remedies.trials import State, Trials

RISE = 0.02  # of its loading, for a branch that is above the target with nothing out
# Every choice is solved while choices times buses, and the sets of splits, are no more than these.
MOST_ENUMERATED, MOST_SPLIT_SETS = 200_000, 400
# The screen extends so many choices of each size, each by so many actions: the first by more.
BEAM, EXTENSIONS, FIRST_ACTIONS = 100, 8, 150
# Power flows go in rounds, until there are enough cures, or the estimates are this far above the
# target: the screen's usual error. Where the best are refused, as for their voltages, more follow.
ROUND, ROUNDS, DOUBT = 4, 10, 0.02
NOTABLE = 1e-4  # of loading: what an action must gain to be part of a relief


@dataclass(frozen=True)
class Criteria:
    target: float
    voltage_margin: float
    max_actions: int
    options: int


class Judged(NamedTuple):
    choice: Choice
    loading: float
    state: State


class Searcher:
    """One thread may use it at a time. With no `screen`, every choice is solved."""

    def __init__(
        self,
        candidates: Candidates,
        screen: Screen | None,
        study: Contingencies,
        point: OperatingPoint,
        after: Aftermath,
        criteria: Criteria,
    ) -> None:
        self._candidates, self._screen, self._study = candidates, screen, study
        self._after, self._criteria, self._drawn = after, criteria, candidates.drawn(point.p)
        self.trials, self.count, self.refused = Trials(candidates, study, point), 0, 0
        intact = self.trials.unsplit.loading(point.vm * np.exp(1j * point.va), ~candidates.as_filed)
        self.already_over = self._overloads(intact, intact)
        self.at_target = self._overloads(intact, (1 + NOTABLE) * intact)[len(self.already_over) :]
        # By branch, the factor that brings what it is allowed to the target.
        allowed = np.where(intact > criteria.target, (1 + RISE) * intact, criteria.target)
        self._scale = criteria.target / allowed

    def worst(self, state: State) -> float:
        return float((state.loading * self._scale).max(initial=0))

    def findings(self, outages: Indices, budget: Budget) -> Iterator[tuple[int, Remedy | bool]]:
        """For each its remedy, or else whether it has a power flow, as far as there is time."""
        closed = np.tile(self._candidates.as_filed, (len(outages), 1))
        for outage, state in zip(
            outages.tolist(), self.trials.unsplit.solve(outages, closed), strict=True
        ):
            if not state.solved or self.worst(state) <= self._criteria.target:
                yield outage, state.solved
            elif found := self._remedy(outage, state, budget):
                yield outage, found

    def _remedy(self, outage: int, state: State, budget: Budget) -> Remedy | None:
        """For an outage that leaves this `state`. None if time runs out first."""
        target, wanted = self._criteria.target, self._criteria.options
        estimates = self._estimates(self._screen, outage, state) if self._screen else None
        bases: list[Choice] = [()]
        found: list[Judged] = []
        for size in range(1, min(self._criteria.max_actions, len(self._candidates)) + 1):
            cures = {one.choice for one in found if one.loading <= target}
            if len(cures) >= wanted or not bases:
                break
            if estimates is None:
                choices = self._candidates.every_choice(size, self._failed(outage))
                while (some := list(islice(choices, 500))) and not budget.spent:
                    found += self._judged(outage, state, self._minimal(some, cures))
                continue
            ranked, guesses = estimates.extended(bases, EXTENSIONS if size > 1 else FIRST_ACTIONS)
            guess = dict(zip(ranked, guesses.tolist(), strict=True))
            ranked = self._minimal(ranked, cures)
            found += self._confirmed(outage, state, ranked, guess, wanted - len(cures), budget)
            cures = {one.choice for one in found if one.loading <= target}
            bases = [choice for choice in ranked if choice not in cures][:BEAM]
        if budget.spent:
            return None
        options = tuple(islice(self._options(outage, self.worst(state), found), wanted))
        return Remedy(
            self._study.labels[outage],
            self._study.named(np.array([outage]))[0],
            self.worst(state),
            any(option.cured for option in options),
            self._overloads(state.loading, state.loading * self._scale),
            options,
        )

    def _failed(self, outage: int) -> Mask:
        failed = self._after.outages.only(np.array([outage])).element
        return np.isin(np.arange(self._study.grid.branches), failed)

    def _estimates(self, screen: Screen, outage: int, state: State) -> AfterOutage:
        wired, grid, as_filed = self.trials.unsplit, self._study.grid, self._candidates.as_filed
        power, (f, t) = wired.powers(state.voltage), grid.service.branch_ends
        across = np.angle(
            state.voltage[f] * (state.voltage[t] * np.exp(1j * grid.branch.shift)).conj()
        )
        flow = np.where(as_filed, (power[0] - power[1]).real / 2 * ~state.out, across)
        # At the end that decides, the loading is a multiple of |S|, or else of |P|.
        sizes, every = wired.sizes(power, state.voltage), np.arange(grid.branches)
        apparent = np.abs(power[sizes.argmax(axis=0), every])
        factor = np.divide(sizes.max(axis=0), apparent, out=np.ones(len(every)), where=apparent > 0)
        slope = (factor * self._scale * ~state.out / self._study.normal) ** 2
        loadings = Loadings(flow, slope, (state.loading * self._scale) ** 2 - slope * flow**2)
        failed, live = self._failed(outage), state.voltage != 0
        parting = self._after.parting.only(np.array([outage])).element
        cancelled = np.setdiff1d(np.flatnonzero(failed & as_filed & (live[f] | live[t])), parting)
        return AfterOutage(screen, cancelled, failed, loadings, self._drawn)

    def _confirmed(
        self,
        outage: int,
        state: State,
        ranked: list[Choice],
        guess: dict[Choice, float],
        wanted: int,
        budget: Budget,
    ) -> list[Judged]:
        found: list[Judged] = []
        target, failed = self._criteria.target, self._failed(outage)
        waiting = (choice for choice in ranked if self._candidates.is_sound(choice, failed))
        for _ in range(ROUNDS):
            if not (some := list(islice(waiting, ROUND))) or budget.spent:
                break
            if len(found) >= wanted and guess[some[0]] > target + DOUBT:
                break
            found += self._judged(outage, state, some)
            if sum(one.loading <= target for one in found) >= wanted:
                break
        return found

    def _judged(self, outage: int, before: State, choices: list[Choice]) -> list[Judged]:
        """Those that have a power flow, cut nothing more off, and keep the voltages."""
        failed = self._failed(outage)
        sound = [choice for choice in choices if self._candidates.is_sound(choice, failed)]
        self.count += len(sound)
        return [
            Judged(choice, self.worst(state), state)
            for choice, state in self.trials.solve(outage, sound).items()
            if state.solved and self._is_harmless(choice, state, before)
        ]

    def _is_harmless(self, choice: Choice, state: State, before: State) -> bool:
        grid, margin = self.trials.wired(choice).study.grid, self._criteria.voltage_margin
        vm, was = np.abs(state.voltage), np.abs(before.voltage)[state.origin]
        is_used = (grid.bus.pd != 0) | (grid.bus.qd != 0)
        is_used[grid.unit.bus] = True
        lowest = np.minimum(grid.bus.vmin - margin, np.where(was > 0, was, np.inf))
        is_astray = (vm < lowest - TOLERANCE) | (
            vm > np.maximum(grid.bus.vmax + margin, was) + TOLERANCE
        )
        return not np.where(vm > 0, is_astray, is_used & (was > 0)).any()

    @staticmethod
    def _minimal(choices: list[Choice], cures: set[Choice]) -> list[Choice]:
        """Without those that add actions to a cure."""
        return [choice for choice in choices if cures.isdisjoint(_parts(choice))]

    def _options(self, outage: int, before: float, found: list[Judged]) -> Iterator[Option]:
        """The cures, or else the reliefs, as far as the independent check passes them."""
        target, candidates = self._criteria.target, self._candidates
        loading = {(): before} | {one.choice: one.loading for one in found}
        cures = [one for one in found if one.loading <= target]
        cures.sort(key=lambda one: (len(one.choice), one.loading))
        reliefs = [
            one
            for one in sorted(found, key=lambda one: one.loading)
            if all(one.loading < loading.get(part, np.inf) - NOTABLE for part in _parts(one.choice))
        ]
        for choice, worst, state in cures or reliefs:
            label, closed = self._study.labels[outage], candidates.closed(choice)
            if not self.trials.wired(choice).error(label, closed, state) < TOLERANCE:
                self.refused += 1
                continue
            network = candidates.network
            actions = (
                replace(one, name=name_of(network, one)) for one in candidates.actions(choice)
            )
            overloads = self._overloads(state.loading, state.loading * self._scale)
            yield Option(tuple(actions), worst, worst <= target, overloads, network.name)

    def _overloads(self, loading: Floats, counted: Floats) -> tuple[Overload, ...]:
        over = np.flatnonzero(counted > self._criteria.target)
        over = over[np.argsort(-counted[over], kind="stable")]
        rows, names = self._study.grid.service.branch[over], branch_names_of(self._study.network)
        return tuple(
            Overload(row + 1, names[row], share)
            for row, share in zip(rows.tolist(), loading[over].tolist(), strict=True)
        )


def _parts(choice: Choice) -> Iterator[Choice]:
    return (part for size in range(len(choice)) for part in combinations(choice, size))


def is_small(candidates: Candidates, max_actions: int) -> bool:
    """Whether every choice can be solved."""
    choices, split_sets = candidates.effort(max_actions)
    is_few = choices * candidates.grid.buses <= MOST_ENUMERATED and split_sets <= MOST_SPLIT_SETS
    return is_few and candidates.is_complete
