"""What a solve or a switching search reports, in the file's rows and in MW, degrees and $/MWh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any

from otsengine.network import Network
from otsengine.network.actions import OPEN, BusSplit, Switching
from otsengine.network.contingencies import outage_name
from otsengine.network.devices import further_names
from otsengine.network.network import branch_names_of
from otsengine.problem import Problem, Size
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.clock import now
from otsengine.support.notebook import Columns, Shown, Tuples, name_records

SCHEMA = 1
NOT_STORED = {"stored": False}
COST, LOSSES, OVERLOAD = "cost", "losses", "overload"
UNITS = {COST: "$/h", LOSSES: "MW", OVERLOAD: "MVA"}
# Of a power flow, which minimises nothing and need not keep to any limit.
SOLVED, UNSOLVED, POWER_FLOW = "solved", "unsolved", "power-flow"
# Notes that qualify a figure, which the summary repeats beside it.
PENALISED_PRICES = "prices and rent include the overload penalty, so they are no market prices"
BOUND_WITHOUT_OUTAGES = "the bound ignores the outages, so its gap includes all that they cost"


@dataclass(frozen=True)
class Condition:
    """The largest singular value of a matrix over its smallest nonzero one.

    An estimate that has not `converged` is too low, and `method` says why it stopped.
    """

    value: float | None
    sigma_max: float | None
    sigma_min: float | None
    method: str
    rank_deficient: bool | None = None
    converged: bool = True


@dataclass
class Seconds:
    """`load` is the hand-off to the solver. `solve` includes warm starts and re-solves."""

    read: float = 0.0
    assemble: float = 0.0
    load: float = 0.0
    solve: float = 0.0
    verify: float = 0.0
    condition: float = 0.0
    total: float = 0.0

    def add(self, phase: str, seconds: float) -> None:
        setattr(self, phase, getattr(self, phase) + seconds)
        self.total += seconds


class Deferred:
    """An array field that may be given as a function, which is called when first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Floats | Callable[[], Floats] | None) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type | None = None) -> Floats | None:
        held = None if instance is None else vars(instance)[self._name]
        if callable(held):
            held = vars(instance)[self._name] = held()
        return held


@dataclass(frozen=True, eq=False)
class BusResults(Columns):
    """Voltages in p.u. and degrees, prices in $/MWh and $/MVArh. NaN where unknown.

    The LMP's three parts are defined for the DC and the exact AC models.
    """

    id: Indices
    vm: Floats
    va: Floats
    lmp: Floats
    lmp_q: Floats
    lmp_energy: Floats = Deferred()  # type: ignore[assignment]
    lmp_loss: Floats = Deferred()  # type: ignore[assignment]
    lmp_congestion: Floats = Deferred()  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class GenResults(Columns):
    """MW and MVAr."""

    pg: Floats
    qg: Floats


@dataclass(frozen=True, eq=False)
class BranchResults(Columns):
    """MW and MVAr into each end. `fmp` is the saving from one more MVA of rating, in $/MVAh.

    `loading` is the share of the rating that is used. Earlier releases stored none.
    """

    closed: Mask
    pf: Floats
    qf: Floats
    pt: Floats
    qt: Floats
    fmp: Floats
    loading: Floats = None  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class DcLineResults(Columns):
    """MW taken (`pf`) and delivered (`pt`), and MVAr injected at each end."""

    pf: Floats
    pt: Floats
    qf: Floats
    qt: Floats


@dataclass(frozen=True)
class Names:
    """What the user calls each row. Branches that have no names take from-to-circuit."""

    branch: tuple[str, ...]
    gen: tuple[str, ...] | None = None
    bus: tuple[str, ...] | None = None
    dcline: tuple[str, ...] | None = None
    load: tuple[str, ...] | None = None
    shunt: tuple[str, ...] | None = None
    storage: tuple[str, ...] | None = None
    trafo3w: tuple[str, ...] | None = None
    windings: tuple[tuple[int, ...], ...] | None = None  # the branch rows of each trafo3w

    @staticmethod
    def of(network: Network) -> Names:
        return Names(
            branch_names_of(network), network.gen_names, network.bus_names, **further_names(network)
        )

    def outage(self, label: int | str) -> str:
        return outage_name(label, vars(self))

    def name_tables(self, result: Any, ids: Indices, **leading: Sequence[int]) -> None:
        """Its `bus`, `gen`, `branch` and `dcline`, which may have `leading` axes."""
        result.bus._name(**leading, bus=self.bus or ids)
        for kind, column in (("gen", "pg"), ("branch", "pf"), ("dcline", "pf")):
            count = getattr(table := getattr(result, kind), column).shape[-1]
            table._name(**leading, **{kind: getattr(self, kind) or _by_row(kind, count)})


@lru_cache
def _by_row(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{kind} {row}" for row in range(1, count + 1))


@dataclass(frozen=True)
class Market:
    """Rent in $/h, prices in $/MWh, and the number of branches whose rating has a price."""

    congestion_rent: float | None = None
    mean_lmp: float | None = None
    std_lmp: float | None = None
    mean_abs_fmp: float | None = None
    congested: int | None = None


@dataclass(frozen=True)
class Opening:
    """`reclose_cost` is what closing this branch alone adds, in $/h: None if that is unsolved."""

    row: int
    from_bus: int
    to_bus: int
    reclose_cost: float | None


@dataclass(frozen=True)
class Step:
    """The best plan found with at most `max_open` actions."""

    max_open: int
    objective: float
    opened: tuple[int, ...]
    actions: tuple[Switching | BusSplit, ...] = ()


@dataclass(frozen=True)
class Screen:
    """Of the single-branch outages in a DC screen: how many split the grid or overload it."""

    islanding: int
    overloading: int
    overloads: int  # pairs of an outage and a branch above its emergency rating


@dataclass(frozen=True)
class Violation:
    """A branch's row, its flow and its rating in MVA, after an `outage` or (None) before any.

    An outage is a branch's row, or text such as "gen 3" or "4+7".
    """

    branch: int
    outage: int | str | None
    flow: float
    rating: float


@dataclass(frozen=True)
class Binding(Violation):
    """`price` is the saving from one more MVA of rating after this outage, in $/MVAh."""

    price: float


@dataclass(frozen=True)
class Severity:
    """The MVA by which one outage overloads all branches together."""

    outage: int | str
    overload: float


@dataclass(frozen=True)
class LostLoad:
    """The MW that one outage cuts off, or leaves the remaining units short of."""

    outage: int | str
    mw: float


@dataclass(frozen=True)
class Security(Tuples):
    """What the listed outages do. docs/reference/results.md defines each field."""

    outages: int
    islanding: tuple[int | str, ...]
    unsolved: tuple[int | str, ...]
    overload: float
    out_of_band: tuple[int, ...]
    violations: tuple[Violation, ...]
    worst: tuple[Severity, ...] = ()
    beyond_q_limits: tuple[int, ...] = ()
    binding: tuple[Binding, ...] = ()
    lost_load: tuple[LostLoad, ...] = ()


@dataclass(frozen=True)
class Plan(Tuples):
    """What `switch` adds to a result. `exhaustive` says that every topology was tried.

    `actions` are in the order to carry them out, and `network` is the grid after them all.
    """

    saving: float | None
    openings: tuple[Opening, ...]
    steps: tuple[Step, ...]
    screen_before: Screen | None
    screen_after: Screen | None
    trials: int
    exhaustive: bool
    less_safe: tuple[str, ...] = ()
    actions: tuple[Switching | BusSplit, ...] = ()
    network: Network | None = field(default=None, compare=False, repr=False, metadata=NOT_STORED)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """The keys of the JSON, with arrays as numpy. docs/reference/results.md defines each.

    `x` holds the solver's columns, where they are those of the problem that was solved.
    `before` is the result with nothing opened, where that was solved on the way.
    `penalty` is the part of a secure dispatch's objective that is the price of its overload.
    `problem`, after a secure dispatch, has the outage rows that the solve added, and after
    tightening the narrower ranges.
    """

    case: str
    formulation: str
    solver: str
    status: str
    meaning: str
    objective: float | None
    bound: float | None
    gap: float | None
    baseline: float | None
    opened: Indices
    violation: float | None
    size: Size
    seconds: Seconds
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    dcline: DcLineResults
    market: Market
    iterations: int | None = None
    nodes: int | None = None
    plan: Plan | None = None
    objective_before: float | None = None
    market_before: Market | None = None
    notes: tuple[str, ...] = ()
    schema: int = SCHEMA
    x: Floats | None = field(default=None, metadata=NOT_STORED)
    before: Result | None = field(default=None, metadata=NOT_STORED)
    _condition: Condition | Callable[[], Condition] | None = field(
        default=None, metadata=NOT_STORED
    )
    goal: str | None = COST
    cost: float | None = None
    losses: float | None = None
    security: Security | None = None
    security_before: Security | None = None
    problem: Problem | None = field(default=None, metadata=NOT_STORED)
    names: Names | None = None
    opened_first: tuple[int, ...] = ()
    penalty: float | None = None
    cost_before: float | None = None
    penalty_before: float | None = None

    def __post_init__(self) -> None:
        if self.before:  # it is not stored, but these figures of it are
            vars(self).update(
                objective_before=self.before.objective,
                market_before=self.before.market,
                cost_before=self.before.cost,
                penalty_before=self.before.penalty,
            )
        self._name_rows()

    def _name_rows(self) -> None:
        names = self.names or Names(())
        names.name_tables(self, self.bus.id)

        def by(field: str) -> Callable[[Any], str]:
            return lambda record: names.outage(getattr(record, field))

        for security in filter(None, (self.security, self.security_before)):
            name_records(security, "lost_load", LostLoad, by("outage"))
            security._name(
                violations=(Violation, by("branch")),
                binding=(Binding, by("branch")),
                worst=(Severity, by("outage")),
                lost_load=(LostLoad, by("outage")),
            )
        if self.plan:
            actions = Switching, attrgetter("name")
            self.plan._name(actions=actions, openings=(Opening, by("row")), steps=(Step,))

    @property
    def solved(self) -> bool:
        """Whether it holds a point."""
        return self.objective is not None or self.status == SOLVED

    @cached_property
    def condition(self) -> Condition | None:
        """Measured when first read, since that can take far longer than the solve."""
        if not callable(self._condition):
            return self._condition
        started = now()
        measured = self._condition()
        self.seconds.add("condition", now() - started)
        return measured

    def __repr__(self) -> str:
        cost = "no solution" if self.losses is None else f"{self.losses:.2f} MW of losses"
        if self.objective is not None:
            cost = f"{self.objective:.2f} {UNITS[self.goal or COST]}"
        opened = f", opened {self.opened.tolist()}" if self.opened.size else ""
        return f"Result({self.formulation!r} on {self.case!r}: {self.status}, {cost}{opened})"


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None or (objective == 0 and bound < 0):
        return None
    return max(objective - bound, 0.0) / (abs(objective) or 1.0)


def is_power_flow(result: Result) -> bool:
    """Whether it is at the file's set points, and no dispatch."""
    return result.goal in (None, OVERLOAD)


def network_after(network: Network, result: Result) -> Network:
    """The network that was solved, once the plan has been carried out on it."""
    if result.plan and any(action.kind != OPEN for action in result.plan.actions):
        return network.apply(result.plan.actions)
    return network.open(result.opened)
