"""The rounds of the secure AC dispatch at one price of overload: a proximal Newton method.

A step that crosses a curved limit seems to lose, however well it aimed, and the more so the higher
the price. So before it is given up, a few firmly damped rounds try to bring it back to the limit.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from otsengine.security.bundle import Bundle
from otsengine.security.collapse import Cuts
from otsengine.security.dispatch import Dispatch, Step, Subproblem, set_points
from otsengine.security.expansion import KEEP_ABOVE, Expansion
from otsengine.support.arrays import Complexes, Floats, Indices
from otsengine.support.budget import Budget

ROUNDS, FAILURES = 80, 6
# So many rounds may correct a step that lost, each damped so much more than the one before.
CORRECTIONS, FIRMER = 3, 5.0
DAMPING = 5e-3  # at first, as a share of the price
# A cut keeps clear of the collapse. So often it is moved nearer, where it alone holds a dispatch.
APPROACHES = 4
# Shares of the objective. A descent ends once its model is this true, and has no more to gain.
EXACT, ROUGH = 1e-7, 1e-5
# Among kinks, a model is true only near the points that it has seen. So the damping keeps this
# share of the price, and an exact descent ends at this share of the objective.
LEAST_DAMPING, KINKED = 1e-3, 1e-6
FRESH_EVERY = 4  # rounds of a rough descent, from its second, that work the curvature out anew
MOVES = 16  # the last steps, along which a sketched curvature is exact
ROUNDING = 1e-8  # p.u. of a flow, which no model can foretell


class Descent:
    """`price` is in $/h for each p.u. No step may lose the solution of an outage."""

    def __init__(
        self,
        expansion: Expansion,
        subproblem: Subproblem,
        price: float,
        budget: Budget,
        *,
        rough: bool,
    ) -> None:
        self._expansion, self._subproblem, self._price = expansion, subproblem, price
        self._budget, self._rough = budget, rough
        self._best: Dispatch | None = None
        self._cuts, self._damping = Cuts.none(expansion.controls), DAMPING * price
        self._rounds = self._corrections = self._failures = self._approaches = 0
        self._moves: deque[Floats] = deque(maxlen=MOVES)
        self._suspects = np.zeros(expansion.assessor.study.intact + 1, bool)
        self._skims = False
        self._met_all: Dispatch | None = None
        has_kinks = expansion.assessor.study.rules.q_limits
        self._bundle = Bundle(len(expansion.controls)) if has_kinks else None

    def run(
        self, here: Dispatch, feasible: bool, cutoff: float, report: Callable[[Dispatch], None]
    ) -> Dispatch | None:
        """The best dispatch reached, which is `here` at first if that is `feasible`."""
        here = Dispatch.priced(here.step, here.assessment, self._price)
        self._best, self._skims = here if feasible else None, self._rough and not feasible
        for _ in range(ROUNDS):
            has_won = self._best and self._best.objective <= cutoff
            there = self._round(here, math.inf if has_won else cutoff)
            best, before = self._best, self._best or here
            if there is None:
                self._failures += 1
                if self._rough or self._budget.spent or self._failures == FAILURES:
                    break
                here = self._back_to(before, 10 * self._damping)
            elif best and self._cut_off(best, there):
                here = self._back_to(best, 2 * self._damping)
            elif best and there.rank >= (best.rank[0], best.objective + self._tolerance(there)):
                here = self._after_loss(best, there)
            elif self._is_stationary(before, there) and not self._approach(there):
                return self._ended(there, converged=True)
            else:
                self._after_gain(before, there)
                here = self._best = there
                report(there)
        best = self._best and self._in_full(self._best)
        return best and self._ended(best, converged=False)

    def _round(self, here: Dispatch, cutoff: float) -> Dispatch | None:
        """None if it fails, loses to the `cutoff` or runs out of time."""
        expansion, budget = self._expansion, self._budget
        self._rounds += 1
        lent = here.step.border if self._rough and self._rounds % FRESH_EVERY != 2 else None
        if (expanded := expansion.about(here, self._price, self._moves, budget, lent)) is None:
            return None
        warm, border = self._bundle.added_to(*expanded) if self._bundle else expanded
        damping = self._damping * FIRMER**self._corrections
        border = expansion.restrained(border, here.step.point, damping, self._cuts)
        if (step := self._subproblem(border, warm, cutoff, budget)) is None:
            return None
        step = self._bundle.taken_from(step) if self._bundle else step
        step = step._replace(border=border)
        self._moves.append(expansion.move(here.step.point, step.point))
        if self._skims and self._best:
            return self._skimmed(self._best, here, step)
        return self._assessed(step)

    def _skimmed(self, best: Dispatch, here: Dispatch, step: Step) -> Dispatch | None:
        """Between a trial's first step and its last, the outages that load a branch highly will do.

        If the last shows that another one mattered, every step from then on meets them all.
        """
        self._met_all = best if best.assessment.complete else self._met_all
        self._suspects |= here.assessment.unsolved
        self._suspects[here.assessment.loaded_above(KEEP_ABOVE).outage] = True
        self._suspects[step.watched.outage] = True
        there = self._assessed(step, np.flatnonzero(self._suspects))
        if there is None or not self._is_stationary(best, there):
            return there
        whole = self._assessed(step)
        if whole and whole.rank > (there.rank[0], there.objective + self._tolerance(there)):
            self._best, self._skims = self._in_full(best), False
        return whole

    def _in_full(self, found: Dispatch) -> Dispatch | None:
        """Or the last best that met every outage, if the others show that to be better."""
        if found.assessment.complete:
            return found
        both = self._assessed(found.step), self._met_all
        return min(filter(None, both), key=lambda one: one.rank, default=None)

    def _assessed(self, step: Step, outages: Indices | None = None) -> Dispatch | None:
        """After these outages, by default all. None if time runs out."""
        found = self._expansion.assessor.assess(step.point, self._budget, outages)
        is_done = found.complete if outages is None else not self._budget.spent
        return Dispatch.priced(step, found, self._price) if is_done else None

    def _cut_off(self, best: Dispatch, there: Dispatch) -> bool:
        """Whether outages lose their solutions `there`. Each that does gets a cut."""
        lost = np.flatnonzero(there.assessment.unsolved & ~best.assessment.unsolved)
        assessor, controls = self._expansion.assessor, self._expansion.controls
        safe = dict.fromkeys(lost.tolist(), best.step.point)
        self._cuts = self._cuts.adding(assessor, safe, there.step.point, controls, self._budget)
        return bool(lost.size)

    def _after_gain(self, before: Dispatch, there: Dispatch) -> None:
        promised = before.objective - _modelled(there.step)
        is_true = there.objective - _modelled(there.step) < max(
            promised / 2, self._tolerance(there)
        )
        if is_true:
            self._damping *= 0.2 if self._corrections <= 1 else 0.5
        if self._bundle:
            self._damping = max(self._damping, LEAST_DAMPING * self._price)
        self._corrections = 0

    def _after_loss(self, best: Dispatch, there: Dispatch) -> Dispatch:
        """Where to go on from."""
        self._corrections += 1
        if self._corrections <= CORRECTIONS:
            return there
        promised = best.objective - _modelled(there.step)
        distance = self._expansion.distance(best.step.point, there.step.point)
        damping = max(4 * self._damping, abs(promised) / max(distance, 1e-12))
        return self._back_to(best._replace(step=best.step.watching(there.step.watched)), damping)

    def _back_to(self, best: Dispatch, damping: float) -> Dispatch:
        self._damping, self._corrections = damping, 0
        return best

    def _is_stationary(self, before: Dispatch, there: Dispatch) -> bool:
        """The model was true, promised next to nothing, and was not held back by the damping."""
        error, promised = (one.objective - _modelled(there.step) for one in (there, before))
        held_back = self._damping * self._expansion.distance(before.step.point, there.step.point)
        left = max(abs(error), held_back, 0 if self._rough else promised / 10)
        return left <= self._tolerance(there) and self._damping <= DAMPING * self._price

    def _approach(self, there: Dispatch) -> bool:
        """Drop the cuts that hold it, if any do and there are tries left."""
        holding = self._cuts.guarding(set_points(there.step.point, self._expansion.controls))
        if self._rough or not holding.size or self._approaches == APPROACHES:
            return False
        self._cuts, self._approaches = self._cuts.without(holding), self._approaches + 1
        return True

    def _ended(self, found: Dispatch, *, converged: bool) -> Dispatch:
        holding = self._cuts.guarding(set_points(found.step.point, self._expansion.controls))
        if converged and self._bundle and not self._rough:
            none = np.zeros(len(found.step.point.vm), complex)
            found = found._replace(by_load=sum(map(self._by_load, self._bundle.sides()), none))
        return found._replace(
            converged=converged and not holding.size, held_by=tuple(holding.tolist())
        )

    def _by_load(self, step: Step) -> Complexes:
        return self._expansion.sensitivities(step, self._price, np.eye(0), Budget()).by_load

    def _tolerance(self, there: Dispatch) -> float:
        share = ROUGH if self._rough else KINKED if self._bundle else EXACT
        return share * max(abs(there.objective), 1.0) + ROUNDING * self._price


def _modelled(step: Step) -> float:
    return step.cost + step.model
