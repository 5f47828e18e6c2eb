"""What sweeps and comparisons share: independent solves, run anywhere, that fail one at a time."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from functools import cache
from typing import Any, NamedTuple, TypeVar

from otsengine.conditioning.of_result import with_condition
from otsengine.errors import OtsError, UsageError
from otsengine.formulations import build
from otsengine.io import load
from otsengine.io.tools.sources import tool_of
from otsengine.network import Network
from otsengine.problem import Options, Problem
from otsengine.result import Result
from otsengine.solvers.base import OPTIMAL
from otsengine.support.budget import Budget, Listener, Progress
from otsengine.support.clock import now
from otsengine.support.files import PathLike
from otsengine.support.status import FAILED
from otsengine.support.workers import open_executor, run_all
from otsengine.tasks.solve.driver import solve

Value = TypeVar("Value")
Cases = Network | PathLike | Iterable[Network | PathLike]

BAR = 20


class Cell(NamedTuple):
    """One solve. `time_limit` is in seconds."""

    network: Network
    formulation: str
    options: Options
    time_limit: float
    seed: int = 0
    solver: str | None = None

    def solve(self) -> tuple[Problem, Result, float]:
        """With the seconds that assembling and solving took."""
        _warm_up(self.formulation)
        started = now()
        problem = build(self.network, self.formulation, self.options)
        result = solve(
            problem, solver=self.solver, time_limit=self.time_limit, seed=self.seed, condition=False
        )
        return problem, result, now() - started

    @property
    def checking_limit(self) -> float:
        """Seconds for each measurement that follows the solve."""
        return max(self.time_limit, 10.0)

    def root_bound(self, problem: Problem) -> float | None:
        """The optimum with binaries from 0 to 1. A nonconvex model's local one bounds nothing."""
        if problem.curves or not problem.integer.any():
            return None
        relaxed = solve(problem.relaxed(), time_limit=self.checking_limit, condition=False)
        return relaxed.objective if relaxed.status == OPTIMAL else relaxed.bound

    def condition(self, problem: Problem, result: Result) -> float | None:
        measured = with_condition(result, problem, True, Budget.of(self.checking_limit)).condition
        return measured.value if measured and measured.converged else None


class Lost(NamedTuple):
    """In place of the value of a cell that raised an error or never ran."""

    status: str
    error: str


def listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def networks_of(cases: Cases) -> list[Network]:
    is_one = isinstance(cases, Network | str | os.PathLike | dict) or tool_of(cases)
    given: Any = [cases] if is_one else cases
    if not isinstance(given, Iterable):
        raise UsageError(f"expected a case or a list of cases, not {type(cases).__name__}")
    if networks := [case if isinstance(case, Network) else load(case) for case in given]:
        return networks
    raise UsageError("give at least one case")


def run_cells(
    function: Callable[[Cell], Value],
    cells: Sequence[Cell],
    executor: Executor | None,
    progress: Listener | None,
    stop: threading.Event | None,
) -> list[Value | Lost]:
    """By default in one worker process: solves do not compete, and a crash costs one cell."""

    def report(done: int) -> None:
        if progress:
            bar = "#" * (BAR * done // len(cells))
            progress(Progress(f"[{bar:-<{BAR}}] {done} of {len(cells)} solves"))

    values: list[Value | Lost] = [Lost("skipped", "interrupted")] * len(cells)
    report(0)
    with (
        nullcontext(executor) if executor else open_executor(1) as running,
        closing(run_all(running, function, cells, stop)) as outcomes,
    ):
        for done, (index, value) in enumerate(outcomes, 1):
            if isinstance(value, Exception):
                cause = str(value) if isinstance(value, OtsError) else repr(value)
                values[index] = Lost(FAILED, cause)
            else:
                values[index] = value
            report(done)
    return values


@cache
def _warm_up(formulation: str) -> None:
    """Load the kernels and solvers now, so that the first cell's time does not include them."""
    with suppress(OtsError):
        problem = build(load("pglib_opf_case5_pjm"), formulation, Options(max_open=1))
        solve(problem, time_limit=0.5, condition=False)
