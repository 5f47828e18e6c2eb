"""Keeps a problem in step with its network, and a warm solver in step with the problem."""

import sys
import threading
from collections.abc import Mapping
from typing import Any

from otsengine.conditioning.of_result import with_condition
from otsengine.errors import UsageError
from otsengine.formulations import assemble, build, find_formulation
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.opf.outcome import account, to_result
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers.base import LOCALLY_OPTIMAL, OPTIMAL, Request
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.tasks.resolver.carry import same_but_for_loads, with_amounts
from otsengine.tasks.resolver.warm import Warm, solve_warm
from otsengine.tasks.solve.driver import solve

REUSABLE = ("dc", "soc", "ac")


class Resolver:
    """Assembles `dc`, `soc` or `ac` once, takes changes in place, and re-solves warm.

    `options` go to the default solver, as in `solve`. Give each thread its own resolver.
    """

    def __init__(
        self,
        network: Network,
        formulation: str | int = "ac",
        *,
        dc_model: str = "matpower",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if (name := find_formulation(formulation).name) not in REUSABLE:
            raise UsageError(f"a Resolver takes {', '.join(REUSABLE)}, not {name}")
        self._problem = self._assembled = assemble(network, name, dc_model=dc_model)
        self._options = dict(options or {})
        self._solvers: dict[type[Warm], Warm] = {}

    @property
    def network(self) -> Network:
        """With every update so far."""
        return self._problem.network

    @property
    def problem(self) -> Problem:
        """What `assemble` would give for `network`."""
        return self._problem

    def update(self, **changes: Any) -> None:
        """Change the network as `Network.replace` does. A refused change leaves it as it was."""
        network, assembled = self.network.replace(**changes), self._assembled
        if same_but_for_loads(grid_of(network), grid_of(assembled.network)):
            self._problem = with_amounts(assembled, grid_of(network), network)
        else:
            fresh = build(network, assembled.formulation, assembled.options)
            self._problem = self._assembled = fresh

    def solve(
        self, *, time_limit: float | None = None, stop: threading.Event | None = None
    ) -> Result:
        """The result that `solve` would give, which takes over if the warm solver falls short."""
        started, problem = now(), self._problem
        budget = Budget.of(time_limit, stop)
        solution = solve_warm(problem, Request(budget, options=self._options), self._solvers)
        result = to_result(problem, solution)
        if result.status not in (OPTIMAL, LOCALLY_OPTIMAL):
            left = None if time_limit is None else max(budget.remaining, sys.float_info.min)
            result = solve(problem, time_limit=left, options=self._options, stop=stop)
            return account(result, started, 0.0)
        result = account(result, started, problem.assemble_seconds)
        return with_condition(result, problem, None, budget)

    def __getstate__(self) -> dict[str, Any]:
        """Native solvers do not pickle, so a copy starts cold."""
        return {**vars(self), "_solvers": {}}
