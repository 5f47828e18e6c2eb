"""How safe a plan is beside its baseline: by the DC screen, and by AC power flows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from otsengine.network.contingencies import ALL
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import AcAssessor
from otsengine.security.screen import Findings, Screener
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.switching.models.base import GridModel
from otsengine.switching.search.model import Trial
from otsengine.switching.wiring import Wiring

# The most that each may take of the time that is left, before the search.
SCREEN_SHARE, OUTAGES_SHARE = 0.1, 0.15
NOTABLE_OVERLOAD = 1e-4  # p.u., and as a share of the baseline's


class Safety:
    """Looking at the baseline before the search shows what time to keep for the plan."""

    def __init__(self, model: GridModel, threads: int) -> None:
        self._model, self._space, self._threads = model, model.space, threads
        self._is_ac = model.formulation == "ac"
        self._screeners = lru_cache(8)(self._new_screener)
        self.screen_before: Findings | None = None
        self.screen_after: Findings | None = None
        self.before: Assessment | None = None
        self.after: Assessment | None = None
        self.seconds_to_keep, self.was_singular = 0.0, False

    def look_before(self, root: Trial, budget: Budget, *, must_screen: bool) -> None:
        started = now()
        self.screen_before = self.screen_after = self._screen(
            root, budget.share(1 if must_screen else SCREEN_SHARE)
        )
        self.before = self.after = self._assess(root, budget.share(OUTAGES_SHARE))
        if self.screen_before or self.before:
            self.seconds_to_keep = 1.5 * (now() - started)

    def look_after(self, plan: Trial, budget: Budget) -> None:
        self.screen_after = self.screen_before and self._screen(plan, budget.extended(0.3))
        self.after = self.before and self._assess(plan, budget.extended(0.5))

    def passes_screen(self, trial: Trial, budget: Budget) -> bool:
        screener = self._screeners(self._space.wiring(trial.topology))
        closed = self._space.closed(trial.topology)
        before, flows = self.screen_before, self._model.real_flows(trial)
        return bool(before and screener.no_worse(closed, flows, before, budget.extended(1.0)))

    def setbacks(self) -> tuple[str, ...]:
        """The ways in which the plan is less safe than the baseline."""
        if self.before is None or self.after is None:
            return ()
        found, base = list(self.after.setbacks(self.before)), self._space.grid.base_mva
        old, new = self.before.overload, self.after.overload
        if new > old + NOTABLE_OVERLOAD * (1 + old):
            found.append(
                f"the overload after outages rises from {old * base:,.1f} to {new * base:,.1f} MVA"
            )
        return tuple(found)

    def omissions(self) -> Iterator[str]:
        """What is not known of a plan that has a solution."""
        if not self.screen_after:
            yield "there was no time for the N-1 screen"
        if self._is_ac and not self.after:
            yield "there was no time to solve the outages in AC, so the plan's security is unknown"

    def _new_screener(self, wiring: Wiring) -> Screener:
        return Screener(wiring.network, self._space.options.dc_model)

    def _screen(self, trial: Trial, budget: Budget) -> Findings | None:
        screener = self._screeners(self._space.wiring(trial.topology))
        found = screener.findings(
            self._space.closed(trial.topology), self._model.real_flows(trial), budget
        )
        self.was_singular |= screener.was_singular
        return found

    def _assess(self, trial: Trial, budget: Budget) -> Assessment | None:
        """On the outages that were listed, or else in AC on all, if there is time for them."""
        options = self._space.options
        if options.outages is not None or not self._is_ac:
            return self._model.assessment(trial)
        study = replace(options, outages=ALL).study(self._space.wiring(trial.topology).network)
        assessor, point = AcAssessor(study, self._threads), self._model.point(trial)
        if budget.spent or assessor.seconds_needed(point) > budget.remaining:
            return None
        found = assessor.assess(point, budget)
        return found if found.complete else None
