"""Where a search begins: the baseline, or a topology with a solution if that has none."""

from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

from otsengine.support.budget import Budget
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Model, Trial
from otsengine.switching.search.stages import search

NEARLY_FEASIBLE = 1 + 1e-3  # an elastic cost


class Start(NamedTuple):
    """The first trial of a search, the model that solved it, and the trials spent on it."""

    model: GridModel
    root: Trial
    trials: int = 0


def solve_baseline(model: GridModel, budget: Budget) -> tuple[Verified, Start]:
    """Nothing switched, with the usual fall-backs where the search's own solver fails."""
    trial = model.solve(UNCHANGED, None, budget, exact=True)
    if trial.solved and (baseline := model.verify(trial)).result.objective is not None:
        return baseline, Start(model, trial)
    baseline = model.solve_whole(UNCHANGED, budget.share(0.4))
    trial = model.resumed(baseline, budget)
    if baseline.result.objective is not None and not trial.solved and (other := model.fall_back()):
        model, trial = other, other.resumed(baseline, budget)
    return baseline._replace(trial=trial), Start(model, trial)


def find_feasible(
    models: Sequence[GridModel], seed: int, max_trials: int | None, budget: Budget
) -> Start:
    """Search for the topology that is nearest to having a solution, until one has."""
    found = Start(models[0], Trial(UNCHANGED))
    if (elastic := models[0].elastic()) is None:
        return found
    root, tried = _first_solved(elastic, max_trials, budget)

    def admits(_: Model, trial: Trial) -> bool:
        # Elastic trials are all admitted. One that balances, or nearly, is tried in earnest.
        nonlocal found
        with incumbent.lock:
            for model in (models[0], models[0].fall_back()):
                if model and trial.cost < NEARLY_FEASIBLE and not found.root.solved:
                    found = Start(model, model.solve(trial.topology, None, budget, exact=True))
            incumbent.finished = found.root.solved
        return True

    if not root.solved:
        return found._replace(trials=tried)
    incumbent = Incumbent(elastic.space, root, Rules(0.0, max_trials, admits), budget.silent())
    incumbent.trials = tried
    if root.topology:
        admits(elastic, root)
    if not incumbent.over:
        search(incumbent, [elastic, *(elastic.copy() for _ in models[1:])], seed, narrow=False)
    return found._replace(trials=incumbent.trials)


def _first_solved(elastic: GridModel, most: int | None, budget: Budget) -> tuple[Trial, int]:
    """Even it has no solution where the laws of a loop conflict, until an action breaks that."""
    space, first = elastic.space, elastic.space.start()
    others = space.topologies(budget)
    topologies = chain([first], (one for one in others if one != first and space.allows(one)))
    for tried, topology in enumerate(islice(topologies, most)):  # noqa: B007
        trial = elastic.solve(topology, None, budget, exact=True)
        if trial.solved or budget.spent:
            break
    return trial, tried
