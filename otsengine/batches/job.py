"""What is done with each scenario, and the key that tells one piece of work from another."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from inspect import signature
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.export.network import network_arrays, network_settings
from otsengine.export.stored import plain, to_json
from otsengine.formulations import assemble, switchable_rows
from otsengine.network import Network
from otsengine.solvers import choose_solver
from otsengine.solvers.base import check_seed
from otsengine.solving.driver import solve
from otsengine.support.budget import Budget
from otsengine.switching.plan import switch

RELEASE = version("otsengine")
# A scenario runs out of sight, and on one core.
NOT_PASSED_ON = ("network", "problem", "progress", "stop", "workers")


@dataclass(frozen=True)
class Job:
    """`options` holds every option of the command, defaults included."""

    command: str
    options: Mapping[str, Any]

    def __call__(self, network: Network) -> str:
        """The result as JSON, which is far smaller to send back than a `Result`."""
        if self.command == "switch":
            return to_json(switch(network, workers=1, **self.options))
        return to_json(solve(assemble(network, **self.of(assemble)), **self.of(solve)))

    def of(self, function: Callable[..., object]) -> dict[str, Any]:
        return {name: self.options[name] for name in _defaults(function)}

    def key(self, network: Network) -> str:
        """A digest of everything that the result depends on."""
        about = [RELEASE, self.command, self.options, network_settings(network)]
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
    Budget.of(options["time_limit"])
    check_seed(options["seed"])
    job = Job(command, plain(options))
    if command == "solve":
        choose_solver(assemble(network, **job.of(assemble)), options["solver"])
    elif options["model"] in ("ac", "dc"):
        shared = {name: options[name] for name in _defaults(assemble) if name in options}
        assemble(network, options["model"], **shared)
    else:
        raise UsageError(f"the model must be ac or dc, not {options['model']!r}")
    return job


def _defaults(function: Callable[..., object]) -> dict[str, Any]:
    parameters = signature(function).parameters.values()
    return {entry.name: entry.default for entry in parameters if entry.name not in NOT_PASSED_ON}
