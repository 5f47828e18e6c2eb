"""The arguments of a study of switching, in the groups that such studies share.

Each field is the argument of `switch` with that name, as the user gave it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.formulations import switchable_rows, with_rules
from otsengine.io.outages import OutageList, RowList, read_branches, read_buses, read_outages
from otsengine.network import Network
from otsengine.network.contingencies import with_listed_devices
from otsengine.network.islanding import SOLVE
from otsengine.problem import Options
from otsengine.result import COST, LOSSES, UNITS
from otsengine.security.flow import check_model
from otsengine.solvers.base import check_seed
from otsengine.support.workers import check_count
from otsengine.switching.actions import Actions
from otsengine.switching.restoration import spaces_that_restore
from otsengine.switching.scope import Scope, read_kinds

MIN_SAVING = 1e-5  # the share of the baseline that an action must save


@dataclass(frozen=True)
class _Arguments:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        names = {entry.name for entry in fields(cls)} & set(arguments)
        return cls(**{name: arguments[name] for name in names})


@dataclass(frozen=True)
class Goal(_Arguments):
    """What is minimised, in which model of the grid."""

    model: str = "ac"
    objective: str = COST
    dc_model: str = "matpower"

    def __post_init__(self) -> None:
        if self.objective not in UNITS:
            raise UsageError(
                f"the objective must be cost, losses or overload, not {self.objective!r}"
            )


@dataclass(frozen=True)
class Freedom(_Arguments):
    """What may be switched."""

    actions: str | Iterable[str] = "open"
    max_actions: int | None = None
    max_open: int | None = None
    switchable: ArrayLike | None = None
    splittable: RowList | None = None
    radial: bool = False
    open: ArrayLike | None = None


@dataclass(frozen=True)
class Criteria(_Arguments):
    """Which contingencies count, and how they are solved and priced."""

    outages: OutageList | None = None
    monitor: RowList | None = None
    overload_price: float = 2000.0
    islanding: str = SOLVE
    q_limits: bool = False
    rules: str | None = None


@dataclass(frozen=True)
class Effort(_Arguments):
    """How long to search, and what a plan must bring to be kept."""

    time_limit: float | None = 60.0
    workers: int | None = None
    seed: int = 0
    max_trials: int | None = None
    min_saving: float = MIN_SAVING
    secure: bool = False
    gap: float | None = None

    def __post_init__(self) -> None:
        check_count("workers", self.workers)
        check_count("trials", self.max_trials)
        check_seed(self.seed)
        if self.gap is not None and not 0 <= self.gap <= 1:
            raise UsageError(f"the gap must be a fraction between 0 and 1, not {self.gap}")
        if not 0 <= self.min_saving < 1:
            raise UsageError(
                f"the least saving must be a fraction from 0 to 1, not {self.min_saving}"
            )


def plan_space(network: Network, goal: Goal, freedom: Freedom, criteria: Criteria) -> Actions:
    """The topologies that these terms allow, once they are checked against the network."""
    faulted = switchable_rows(network, freedom.open) or ()
    check_model(goal.model, criteria.q_limits)
    network = with_rules(network, criteria.rules)
    options = Options(
        max_open=freedom.max_open,
        switchable=switchable_rows(network, freedom.switchable),
        dc_model=goal.dc_model,
        outages=read_outages(network, criteria.outages),
        monitor=read_branches(network, criteria.monitor),
        overload_price=criteria.overload_price,
        dc_losses=goal.objective == LOSSES and goal.model == "dc",
        islanding=criteria.islanding,
        q_limits=criteria.q_limits,
    )
    if isinstance(options.outages, tuple) and network.details.devices is None:
        network = with_listed_devices(network, options.outages)
    scope = Scope(
        read_kinds(freedom.actions),
        freedom.max_actions,
        read_buses(network, freedom.splittable),
        bool(freedom.radial),
        faulted,
    )
    space = Actions(network.open(faulted) if faulted else network, options, scope)
    if not (space.can_start() or spaces_that_restore(space)):
        space.start()  # which says why not
    return space
