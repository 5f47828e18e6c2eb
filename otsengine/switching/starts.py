"""Where a search begins: the baseline, a feasible topology if that has none, and DC's plan."""

from collections.abc import Sequence

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.formulations import build
from otsengine.network import Generators, Network
from otsengine.network.network import grid_of
from otsengine.opf.continuous import solve_continuous
from otsengine.opf.outcome import to_result
from otsengine.solvers.base import Request
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget
from otsengine.switching.ac_model import AcModel
from otsengine.switching.board import Board, Rules
from otsengine.switching.dc_model import DcModel
from otsengine.switching.finish import Verified
from otsengine.switching.greedy import Climb
from otsengine.switching.search import search
from otsengine.switching.trial import Model, Trial

SHORTFALL_TOLERANCE = 1e-6  # p.u., summed over the buses
DC_EFFORT = 100_000  # trials times branches


def solve_baseline(model: Model, budget: Budget) -> Verified:
    """Nothing opened, with the usual fall-backs where the search's own solver fails."""
    problem = build(model.network, model.name, model.options)
    closed = np.ones(grid_of(model.network).branches, bool)
    trial = model.solve(closed, None, budget, exact=True)
    if trial.solved:
        result = to_result(problem, model.solution(trial, problem))
        if result.objective is not None:
            return Verified(trial, problem, result)
    result = solve_continuous(problem, None, Request(budget.share(0.4)))
    if result.x is not None and isinstance(model, AcModel):
        trial = model.solve_from(operating_point(problem, result.x), budget)
    return Verified(trial, problem, result)


def find_feasible(
    models: Sequence[Model], seed: int, max_trials: int | None, budget: Budget
) -> tuple[Trial, int]:
    """Search for the topology that leaves the least power unbalanced. Also counts its trials."""
    model = models[0]
    elastic = type(model)(_elastic(model.network), model.options)
    root = elastic.solve(np.ones(grid_of(model.network).branches, bool), None, budget, exact=True)
    if not root.solved:
        return root, 0
    found: list[Trial] = []

    def admits(_: Model, trial: Trial) -> bool:
        # Elastic trials are all admitted. One that balances, or nearly, is tried in earnest.
        if trial.cost < 1 + 1e3 * SHORTFALL_TOLERANCE:
            with board.lock:
                real = model.solve(trial.closed, None, budget, exact=True)
                board.finished |= real.solved
                found.extend([real] * real.solved)
        return True

    board = Board(elastic, Rules(max_trials=max_trials, admits=admits), budget.silent(), None)
    board.post(root)
    search(board, [elastic, *(elastic.copy() for _ in models[1:])], seed)
    return found[0] if found else Trial(root.closed), board.trials


def _elastic(network: Network) -> Network:
    """A free source and sink at each bus, whose use is the only cost: 1 + Σ |p| + |q| per unit.

    The constant keeps relative tolerances meaningful as the rest goes to zero.
    """
    buses = network.bus.id[grid_of(network).service.bus]
    slack = Generators(buses, pmin=np.full(len(buses), -np.inf))
    columns = {
        name: np.concatenate([values, slack.columns()[name]])
        for name, values in network.gen.columns().items()
    }
    base, count = network.base_mva, len(network.gen)
    costs = np.zeros((2, count + len(buses), 10))
    costs[:, :count, 0] = 2
    costs[:, count:] = 1, 0, 0, 3, -base, 1, 0, 0, base, 1
    costs[0, -1, 5::2] += 1
    gen = Generators(**columns)  # type: ignore[arg-type]
    return network.replace(gen=gen, gencost=costs.reshape(-1, 10), dclinecost=None)


def dc_suggestion(model: Model, budget: Budget) -> Indices | None:
    """The branches that a short descent on the DC model opens."""
    dc = DcModel(model.network, model.options)
    branches = grid_of(model.network).branches
    root = dc.solve(np.ones(branches, bool), None, budget)
    if not root.solved:
        return None
    rules = Rules(toll=1e-4 * abs(root.cost), max_trials=1 + DC_EFFORT // (branches + 100) // 4)
    board = Board(dc, rules, budget.silent(), None)
    board.post(root)
    Climb(board).run(dc)
    opened = np.flatnonzero(~board.best.closed)
    return opened[np.argsort(dc.slopes(root)[opened])]
