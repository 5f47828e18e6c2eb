"""What is done with each scenario, and the key that tells one piece of work from another."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from inspect import signature
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.formulations import assemble, switchable_rows
from otsengine.io.outages import read_branches, read_buses, read_outages
from otsengine.network import Network
from otsengine.network.islanding import SKIP
from otsengine.output.network import network_arrays, network_settings
from otsengine.output.stored import plain, to_json
from otsengine.result import Result
from otsengine.solvers import choose_solver
from otsengine.solvers.base import check_seed
from otsengine.support.arrays import Mask
from otsengine.support.budget import Budget
from otsengine.switching.models.choice import model_for
from otsengine.switching.plan import switch
from otsengine.switching.scope import read_kinds
from otsengine.switching.terms import Criteria, Effort, Freedom, Goal, plan_space
from otsengine.tasks.solve.driver import solve

RELEASE = version("otsengine")
# A scenario runs out of sight, and on one core.
NOT_PASSED_ON = ("network", "problem", "progress", "on_plan", "stop", "workers")


# What the first release did not have. At its default it is no part of a key, so old work resumes.
ADDED = (
    "outages",
    "monitor",
    "overload_price",
    "objective",
    "actions",
    "max_actions",
    "splittable",
    "radial",
    "open",
    "tighten",
    "pieces",
    "islanding",
    "q_limits",
    "rules",
)


@dataclass(frozen=True)
class Job:
    """`options` holds every option of the command, defaults included.

    A branch that is out in a scenario but `in_service` in the case has failed, and stays out.
    `notes` are those on the batch's lists, and go into every result.
    """

    command: str
    options: Mapping[str, Any]
    in_service: Mask
    notes: tuple[str, ...] = ()

    def __call__(self, network: Network) -> str:
        """The result as JSON, which is far smaller to send back than a `Result`."""
        result = self._run(network)
        return to_json(replace(result, notes=(*self.notes, *result.notes)))

    def _run(self, network: Network) -> Result:
        if self.command == "solve":
            return solve(assemble(network, **self.of(assemble)), **self.of(solve))
        options = self.of(switch)
        failed = np.flatnonzero(self.in_service & (network.branch.status <= 0)) + 1
        options["open"] = [*(options["open"] or ()), *failed.tolist()]
        return switch(network, workers=1, **options)

    def of(self, function: Callable[..., object]) -> dict[str, Any]:
        options = {name: self.options[name] for name in _defaults(function)}
        if options.get("overload_price", 0) is None:  # as JSON has no infinity
            options["overload_price"] = math.inf
        return options

    def key(self, network: Network) -> str:
        """A digest of everything that the result depends on."""
        usual = _defaults(assemble) | _defaults(solve) | _defaults(switch)
        if self.options["outages"] is not None:  # earlier results left such outages out
            usual["islanding"] = SKIP
        added = (*ADDED, "gap") if self.command == "switch" else ADDED  # solve always had one
        options = {k: v for k, v in self.options.items() if k not in added or v != usual[k]}
        about: list[object] = [RELEASE, self.command, options, network_settings(network)]
        if "actions" in options:
            about.append(np.flatnonzero(self.in_service).tolist())
        digest = hashlib.sha256(json.dumps(about, sort_keys=True).encode())
        for name, values in network_arrays(network).items():
            digest.update(f"{name}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, "<f8").tobytes())
        return digest.hexdigest()[:20]


def plan_job(network: Network, command: str, given: Mapping[str, Any]) -> Job:
    """Options that would fail in every scenario are refused before any has run."""
    if command not in ("solve", "switch"):
        raise UsageError(f"a batch runs solve or switch, not {command!r}")
    options = _defaults(switch) if command == "switch" else _defaults(assemble) | _defaults(solve)
    if unknown := set(given) - set(options):
        raise UsageError(f"{command} in a batch takes no option {min(unknown)!r}")
    options |= {"condition": False, **given}
    options["switchable"] = switchable_rows(network, options["switchable"])
    options["outages"] = read_outages(network, options["outages"])
    options["monitor"] = read_branches(network, options["monitor"])
    if command == "switch":
        options["splittable"] = read_buses(network, options["splittable"])
        options["open"] = switchable_rows(network, options["open"])
        options["actions"] = ",".join(read_kinds(options["actions"]))
    Budget.of(options["time_limit"])
    check_seed(options["seed"])
    job = Job(command, plain(options), network.branch.status > 0)
    if command == "solve":
        choose_solver(assemble(network, **job.of(assemble)), options["solver"])
    else:
        Effort.among({**options, "workers": 1})
        space = plan_space(
            network, Goal.among(options), Freedom.among(options), Criteria.among(options)
        )
        model_for(space, options["model"], options["objective"])
    return job


def _defaults(function: Callable[..., object]) -> dict[str, Any]:
    parameters = signature(function).parameters.values()
    return {entry.name: entry.default for entry in parameters if entry.name not in NOT_PASSED_ON}
