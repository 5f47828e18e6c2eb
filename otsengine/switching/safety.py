"""How safe a plan is beside its baseline: by the DC screen, and by power flows after outages."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from otsengine.network.contingencies import ALL, Contingencies
from otsengine.network.network import rewired
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import assessor_for
from otsengine.security.screen import Findings, Screener
from otsengine.security.setbacks import Exposure, setbacks
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.switching.models.base import GridModel
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.wiring import Wiring

# The most that each may take of the time that is left, before the search.
SCREEN_SHARE, OUTAGES_SHARE = 0.1, 0.15
STEPS_SHARE, LEAST_FOR_STEPS = 0.1, 1.0  # of that time, and seconds, to judge a plan's steps


class Safety:
    """Looking at the baseline before the search shows what time to keep for the plan.

    `verdicts` has the ways in which each topology that was judged is less safe than the baseline.
    """

    def __init__(self, model: GridModel, threads: int) -> None:
        self._model, self._space, self._threads = model, model.space, threads
        self._screeners = lru_cache(8)(self._new_screener)
        self.screen_before: Findings | None = None
        self.screen_after: Findings | None = None
        self.before: Assessment | None = None
        self.after: Assessment | None = None
        self._baseline: Exposure | None = None
        self.verdicts: dict[Topology, tuple[str, ...]] = {}
        self.seconds_to_keep, self.seconds_for_steps, self.was_singular = 0.0, 0.0, False

    def look_before(self, root: Trial, budget: Budget, *, must_screen: bool) -> None:
        """`root` is the baseline, or else the first topology that has a solution."""
        started = now()
        self.screen_before = self.screen_after = self._screen(
            root, budget.share(1 if must_screen else SCREEN_SHARE)
        )
        self.before = self.after = self._assess(root, budget.share(OUTAGES_SHARE))
        if self.before:
            self._baseline = self._unswitched() if root.topology else Exposure.of(self.before)
            self.seconds_for_steps = max(STEPS_SHARE * budget.remaining, LEAST_FOR_STEPS)
        if self.screen_before or self.before:
            self.seconds_to_keep = 1.5 * (now() - started)

    def look_after(self, plan: Trial, budget: Budget) -> None:
        self.screen_after = self.screen_before and self._screen(plan, budget.extended(0.3))
        self.after = self.before and self._assess(plan, budget.extended(0.5))
        self._record(plan.topology, self.after)

    def is_less_safe(self, trial: Trial, budget: Budget) -> bool:
        """False too if there is no time to tell."""
        if self._baseline and trial.topology not in self.verdicts:
            self._record(trial.topology, self._assess(trial, budget))
        return bool(self.verdicts.get(trial.topology))

    def passes_screen(self, trial: Trial, budget: Budget) -> bool:
        screener = self._screeners(self._space.wiring(trial.topology))
        closed = self._space.closed(trial.topology)
        before, flows = self.screen_before, self._model.real_flows(trial)
        return bool(before and screener.no_worse(closed, flows, before, budget.extended(1.0)))

    def omissions(self) -> Iterator[str]:
        """What is not known of a plan that has a solution."""
        if not self.screen_after:
            yield "there was no time for the N-1 screen"
        if not self.after:
            yield "there was no time to solve the outages, so the plan's security is unknown"

    def _record(self, topology: Topology, found: Assessment | None) -> None:
        if found and self._baseline:
            self.verdicts[topology] = tuple(setbacks(Exposure.of(found), self._baseline))

    def _unswitched(self) -> Exposure:
        study = self._study(UNCHANGED)
        return Exposure.of_topology(study, study.aftermath(self._space.closed(UNCHANGED)))

    def _study(self, topology: Topology) -> Contingencies:
        """Of the outages that were listed, or else of all."""
        options, network = self._space.options, self._space.wiring(topology).network
        options = replace(options, outages=ALL) if options.outages is None else options
        return options.study(network, at_set_points=self._model.at_set_points)

    def _new_screener(self, wiring: Wiring) -> Screener:
        return Screener(rewired(self._space.whole, wiring.grid), self._space.options.dc_model)

    def _screen(self, trial: Trial, budget: Budget) -> Findings | None:
        screener = self._screeners(self._space.wiring(trial.topology))
        found = screener.findings(
            self._space.closed(trial.topology), self._model.real_flows(trial), budget
        )
        self.was_singular |= screener.was_singular
        return found

    def _assess(self, trial: Trial, budget: Budget) -> Assessment | None:
        """None if there is no time for the outages."""
        model, options = self._model, self._space.options
        if options.outages is not None:
            own = model.assessment(trial)
            if own and self._space.wiring(trial.topology).splits:  # for the new buses' names
                own = replace(own, study=self._study(trial.topology))
            return own
        if budget.spent:
            return None
        study, point = self._study(trial.topology), model.point(trial)
        assessor = assessor_for(study, model.formulation, options.dc_model, self._threads)
        if assessor.seconds_needed(point) > budget.remaining:
            return None
        found = assessor.assess(point, budget)
        return found if found.complete else None
