"""Optimal power flow and optimal transmission switching, assembled straight from arrays.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package loads neither numba nor scipy.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

import otsengine.moved  # noqa: F401
from otsengine.errors import CaseError, OtsError, UsageError

if TYPE_CHECKING:
    from otsengine.formulations import assemble
    from otsengine.io import load, write_case
    from otsengine.network import Branches, Buses, DcLines, Generators, Network
    from otsengine.output.applied import apply_plan
    from otsengine.output.problems import read_problem, write_problem
    from otsengine.output.report.page import write_report
    from otsengine.output.stored import read_result, write_result, write_solved_case
    from otsengine.problem import Problem
    from otsengine.result import Result
    from otsengine.security.flow import flow
    from otsengine.support.budget import Progress
    from otsengine.switching.plan import switch
    from otsengine.switching.remedies.study import remedy
    from otsengine.tasks.batches import batch
    from otsengine.tasks.resolver import Resolver
    from otsengine.tasks.schedule import schedule
    from otsengine.tasks.series import series
    from otsengine.tasks.solve.driver import solve
    from otsengine.tasks.studies.comparison import compare
    from otsengine.tasks.studies.explain import condition
    from otsengine.tasks.studies.sweeps import sweep

    __version__: str

_HOMES = {
    "Progress": "support.budget",
    "solve": "tasks.solve.driver",
    "assemble": "formulations",
    "load": "io",
    "write_case": "io",
    "Branches": "network",
    "Buses": "network",
    "DcLines": "network",
    "Generators": "network",
    "Network": "network",
    "Problem": "problem",
    "Result": "result",
    "read_result": "output.stored",
    "write_result": "output.stored",
    "write_solved_case": "output.stored",
    "flow": "security.flow",
    "remedy": "switching.remedies.study",
    "switch": "switching.plan",
    "condition": "tasks.studies.explain",
    "compare": "tasks.studies.comparison",
    "sweep": "tasks.studies.sweeps",
    "write_report": "output.report.page",
    "write_problem": "output.problems",
    "read_problem": "output.problems",
    "Resolver": "tasks.resolver",
    "series": "tasks.series",
    "schedule": "tasks.schedule",
    "batch": "tasks.batches",
    "apply_plan": "output.applied",
}

__all__ = [
    "Branches",
    "Buses",
    "CaseError",
    "DcLines",
    "Generators",
    "Network",
    "OtsError",
    "Problem",
    "Progress",
    "Resolver",
    "Result",
    "UsageError",
    "apply_plan",
    "assemble",
    "batch",
    "compare",
    "condition",
    "flow",
    "load",
    "read_problem",
    "read_result",
    "remedy",
    "schedule",
    "series",
    "solve",
    "sweep",
    "switch",
    "write_case",
    "write_problem",
    "write_report",
    "write_result",
    "write_solved_case",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
