"""How a run of `switch` shares its time.

It searches, finishes the plan and bounds, in that order, and each may use all that is left but a
reserve for those that follow. A job that keeps others waiting may take half of the time they have.
"""

from otsengine.solvers.claims import gap_to_prove
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.switching.search.incumbent import Incumbent

# About as long as so many trials: to verify, price and order one action, and to solve a relaxation.
TRIALS_AN_ACTION, TRIALS_A_RELAXATION = 30, 100
FEWEST_AN_ACTION = 8  # where trials are dearest beside the check
TRIALS_TO_VERIFY = 4  # a plan, and no more
# Shares of the time limit: the least and the most that finishing gets in reserve,
FINISHING = 0.05, 0.25
# and the bound's: as a rule, once the search is quiet, and then if the user has named a gap.
BOUNDING, AFTER_QUIET, FOR_A_GAP = 0.15, 0.6, 0.9
WIDE_GAP = 0.005
MOST_BOUNDING = 120.0  # seconds


def half(budget: Budget) -> Budget:
    return budget.share(0.5)


def for_finishing(incumbent: Incumbent, limit: float) -> float:
    """The reserve, in seconds, where the run has this time `limit`.

    Where the most is too little for its order, the plan is only verified.
    """
    count, seconds = incumbent.best.count, incumbent.seconds_a_trial
    least, most = (share * limit for share in FINISHING)
    ordering = TRIALS_AN_ACTION * count if FEWEST_AN_ACTION * count * seconds <= most else 0
    needed = (TRIALS_TO_VERIFY + ordering) * seconds
    return min(max(needed, min(least, 1.0)), most)


def for_bounding(incumbent: Incumbent, limit: float) -> float:
    """A search is quiet once its last real gain lies two thirds of its time back."""
    cost, last, rules = incumbent.best.cost, incumbent.improved, incumbent.rules
    gap = (cost - incumbent.bound) / (abs(cost) or 1.0)
    if gap <= gap_to_prove(rules.gap):
        return 0.0
    share = BOUNDING
    if now() - last > 2 * (last - incumbent.began) and not rules.max_trials:
        share = FOR_A_GAP if rules.gap is not None else AFTER_QUIET if gap > WIDE_GAP else share
    return min(share * limit, MOST_BOUNDING)


def relaxation_fits(incumbent: Incumbent, budget: Budget, effort: int) -> bool:
    """Where a trial is worth this `effort` in plain solves. In a short run on a large grid, no."""
    return TRIALS_A_RELAXATION * incumbent.seconds_a_trial / effort < budget.remaining
