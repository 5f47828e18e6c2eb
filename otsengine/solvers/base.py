"""What every solver is asked, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from otsengine.errors import UsageError
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.support.status import FAILED as FAILED
from otsengine.support.status import FEASIBLE as FEASIBLE
from otsengine.support.status import INFEASIBLE as INFEASIBLE
from otsengine.support.status import LIMIT as LIMIT
from otsengine.support.status import LOCALLY_INFEASIBLE as LOCALLY_INFEASIBLE
from otsengine.support.status import LOCALLY_OPTIMAL as LOCALLY_OPTIMAL
from otsengine.support.status import OPTIMAL as OPTIMAL

STALLED = (FAILED, LOCALLY_INFEASIBLE)  # no point and no proof, though no limit was reached
TITLES = {"highs": "HiGHS", "scip": "SCIP", "ipopt": "IPOPT", "clarabel": "Clarabel"}

DEFAULT_GAP = 1e-4
TOLERANCE = 1e-6  # the most by which a point may break a constraint and be called feasible


@dataclass(frozen=True)
class Request:
    """`start` has a value for each column. `gap` is relative. `options` are the solver's own.

    `wants_bound` asks a conic solve to prove a bound even on the optimum of an approximation.
    """

    budget: Budget = field(default_factory=Budget)
    start: Floats | None = None
    gap: float = DEFAULT_GAP
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    wants_bound: bool = False


@dataclass(frozen=True, eq=False)
class Duals:
    """The objective's derivative by the active bound of each row and column.

    `radii` has, for each family of discs, the saving from one more unit of radius. Rows that
    follow those of A, if any, belong to the curves and cones in the order of `Callbacks`.
    """

    rows: Floats
    columns: Floats
    radii: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """`x` is None unless it is feasible. `bound` is a lower bound on this problem's optimum.

    `run` sets `out_of_time` where the request's deadline, and no other limit, cut the solve short.
    """

    solver: str
    status: str
    x: Floats | None = None
    bound: float | None = None
    duals: Duals | None = None
    iterations: int | None = None
    nodes: int | None = None
    load_seconds: float = 0.0
    notes: tuple[str, ...] = ()
    out_of_time: bool = False

    def knowing(self, bound: float | None) -> "Solution":
        """With the better of its own bound and this one."""
        if bound is None:
            return self
        return replace(self, bound=bound if self.bound is None else max(self.bound, bound))

    def noting(self, *notes: str) -> "Solution":
        return replace(self, notes=self.notes + notes)


def uncertified(solution: Solution) -> Solution:
    """A solver's word that there is no solution, which proves nothing."""
    note = (
        f"{TITLES[solution.solver]} calls the problem infeasible, but that could not be certified"
    )
    return replace(solution, status=LOCALLY_INFEASIBLE, bound=None).noting(note)


def finite(value: float) -> float | None:
    """None for a solver's infinity."""
    return float(value) if abs(value) < 1e19 else None


def iteration_limit(solver: str, options: Mapping[str, Any], default: int) -> int:
    """The one option of our own kernels."""
    if unknown := set(options) - {"max_iterations"}:
        raise UsageError(f"{solver} has no option {min(unknown)!r}, only max_iterations")
    most = options.get("max_iterations", default)
    if not isinstance(most, Real) or not float(most).is_integer() or float(most) < 0:
        raise UsageError(f"max_iterations must be 0, 1, 2, ..., not {most!r}")
    return int(float(most))


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or not 0 <= seed < 2**31:
        raise UsageError(f"the seed must be a whole number from 0 to {2**31 - 1}, not {seed!r}")
