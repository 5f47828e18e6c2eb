"""Where a search begins: the baseline, or a topology with a solution if that has none."""

from collections.abc import Sequence

from otsengine.formulations import build
from otsengine.opf.continuous import solve_continuous
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Model, Trial
from otsengine.switching.search.stages import search

NEARLY_FEASIBLE = 1 + 1e-3  # an elastic cost


def solve_baseline(model: GridModel, budget: Budget) -> Verified:
    """Nothing switched, with the usual fall-backs where the search's own solver fails."""
    trial = model.solve(UNCHANGED, None, budget, exact=True)
    if trial.solved and (baseline := model.verify(trial)).result.objective is not None:
        return baseline
    problem = build(model.space.network, model.formulation, model.space.options)
    baseline = Verified(trial, problem, solve_continuous(problem, None, Request(budget.share(0.4))))
    return baseline._replace(trial=model.resumed(baseline, budget))


def find_feasible(
    models: Sequence[GridModel], seed: int, max_trials: int | None, budget: Budget
) -> tuple[Trial, int]:
    """Search for the topology that is nearest to having a solution. Also counts its trials."""
    model, elastic, found = models[0], models[0].elastic(), Trial(UNCHANGED)
    root = elastic.solve(UNCHANGED, None, budget, exact=True) if elastic else found
    if elastic is None or not root.solved:
        return found, 0

    def admits(_: Model, trial: Trial) -> bool:
        # Elastic trials are all admitted. One that balances, or nearly, is tried in earnest.
        nonlocal found
        with incumbent.lock:
            if trial.cost < NEARLY_FEASIBLE and not found.solved:
                found = model.solve(trial.topology, None, budget, exact=True)
                incumbent.finished = found.solved
        return True

    incumbent = Incumbent(model.space, root, Rules(0.0, max_trials, admits), budget.silent())
    search(incumbent, [elastic, *(elastic.copy() for _ in models[1:])], seed)
    return found, incumbent.trials
