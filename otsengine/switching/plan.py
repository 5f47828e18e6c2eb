"""`switch`: which lines to open, what that saves, and how much more there could be."""

import os
import threading
import time
from dataclasses import replace
from numbers import Integral

from numpy.typing import ArrayLike

from otsengine.analysis.conditioning import with_condition
from otsengine.errors import OtsError, UsageError
from otsengine.formulations import switchable_rows
from otsengine.kernels.newton import why_not
from otsengine.network import Network
from otsengine.opf.outcome import account
from otsengine.opf.warm_up import after_compiling
from otsengine.problem import Options, Problem
from otsengine.result import Result
from otsengine.solvers import has_ipopt
from otsengine.solvers.base import check_seed
from otsengine.support.arrays import Mask
from otsengine.support.budget import Budget, Listener
from otsengine.switching.actions import Actions
from otsengine.switching.feasibility import find_feasible
from otsengine.switching.models.ac import AcModel
from otsengine.switching.models.base import GridModel
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.fall_back import FallBackModel
from otsengine.switching.run import Run, Settings
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED
from otsengine.switching.search.stages import search

MODELS: dict[str, type[GridModel]] = {"ac": AcModel, "dc": DcModel}
DEFAULT_WORKERS = 2
TRIALS_FOR_A_START = 30  # for each branch


def switch(
    network: Network,
    *,
    model: str = "ac",
    max_open: int | None = None,
    switchable: ArrayLike | None = None,
    time_limit: float | None = 60.0,
    workers: int | None = None,
    seed: int = 0,
    max_trials: int | None = None,
    min_saving: float = 1e-5,
    secure: bool = False,
    dc_model: str = "matpower",
    condition: bool | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Search for branches to open. The plan makes no island and never costs more than the baseline.

    model: "ac" for a plan that passes the AC check, or "dc".
    max_open, switchable, dc_model: as in `assemble`.
    time_limit: seconds for everything. With None the search runs until it stalls.
    workers: threads. With one, a seed and `max_trials`, the plan is repeatable.
    max_trials: how many topologies the search may solve.
    min_saving: the share of the cost that a line must save to stay open.
    secure: reject plans that a DC N-1 screen finds worse than the baseline.
    condition, progress, stop: as in `solve`.
    """
    started, budget = time.perf_counter(), Budget.of(time_limit, stop, progress)
    rows = switchable_rows(network, switchable)
    options = Options(max_open=max_open, switchable=rows, dc_model=dc_model)
    if model not in MODELS:
        raise UsageError(f"the model must be ac or dc, not {model!r}")
    for name, count in (("workers", workers), ("trials", max_trials)):
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise UsageError(f"the number of {name} must be 1 or more, not {count!r}")
    if not 0 <= min_saving < 1:
        raise UsageError(f"the least saving must be a fraction from 0 to 1, not {min_saving}")
    check_seed(seed)
    budget = after_compiling(budget, newton=model == "ac")
    first = _model(model, Actions(network, options))
    threads = min(workers or DEFAULT_WORKERS, 4 * (os.cpu_count() or 1))
    models = [first, *(first.copy() for _ in range(threads - 1))]
    result, problem = Run(models, Settings(seed, max_trials, min_saving, secure), budget).run()
    return with_condition(account(result, started, assemble=0.0), problem, condition, budget)


def _model(name: str, space: Actions) -> GridModel:
    if name == "ac" and why_not(space.grid) and has_ipopt():
        return FallBackModel(space)
    return MODELS[name](space)


def suggest_topology(problem: Problem, budget: Budget, seed: int) -> Mask:
    """Statuses for a switching formulation to start from, by a short search on one thread."""
    space = Actions(problem.network, replace(problem.options, allow_islands=False))
    max_trials = TRIALS_FOR_A_START * space.grid.branches
    try:
        model = _model("dc" if problem.formulation == "dc-ots" else "ac", space)
    except OtsError:
        return space.closed(UNCHANGED)
    root = model.solve(UNCHANGED, None, budget, exact=True)
    if not root.solved:
        model, root, _ = find_feasible([model], seed, max_trials, budget)
    if not root.solved:
        return space.closed(UNCHANGED)
    incumbent = Incumbent(space, root, Rules(1e-6 * abs(root.cost), max_trials), budget, root.cost)
    search(incumbent, [model], seed)
    return space.closed(incumbent.best.topology)
