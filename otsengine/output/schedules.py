"""What `schedule` reports. docs/reference/results.md defines each field."""

from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np

from otsengine.network.actions import BusSplit, Switching
from otsengine.result import Names, Seconds
from otsengine.support.arrays import Floats
from otsengine.support.notebook import Columns, Shown, name_records

SCHEDULE_SCHEMA = 1


@dataclass(frozen=True)
class Block:
    """Periods `first` to `last`, from 0, and the actions they take on the file's topology."""

    first: int
    last: int
    actions: tuple[Switching | BusSplit, ...]
    objective: float | None
    baseline: float | None


@dataclass(frozen=True)
class ScheduleStep:
    """The best schedule found with at most so many changes."""

    changes: int
    objective: float
    blocks: tuple[Block, ...]


@dataclass(frozen=True, eq=False)
class PeriodResults(Columns):
    """By period. `weight` is in hours. The objectives are for one hour, or NaN with no solution.

    `less_safe` has the ways in which it is less safe than its baseline, or None if unknown.
    """

    label: tuple[str, ...]
    weight: Floats
    objective: Floats
    baseline: Floats
    less_safe: tuple[tuple[str, ...] | None, ...]

    def to_pandas(self) -> Any:
        """A DataFrame indexed by label."""
        ways: Any = np.fromiter(self.less_safe, object)  # a tuple in each cell
        (table := replace(self, less_safe=ways))._name(label=self.label)
        return Columns.to_pandas(table)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Shown):
    """`objective`, `baseline`, `saving` and `bound` are weighted sums over the periods."""

    schema: int = SCHEDULE_SCHEMA
    case: str
    formulation: str
    goal: str
    status: str
    objective: float | None = None
    baseline: float | None = None
    saving: float | None = None
    bound: float | None = None
    max_changes: int | None
    blocks: tuple[Block, ...] = ()
    periods: PeriodResults
    steps: tuple[ScheduleStep, ...] = ()
    trials: int = 0
    exhaustive: bool = False
    opened_first: tuple[int, ...] = ()
    seconds: Seconds = field(default_factory=Seconds)
    names: Names
    notes: tuple[str, ...] = ()

    @property
    def solved(self) -> bool:
        """Whether every period has a solution."""
        return self.objective is not None

    def _name_rows(self) -> None:
        name_records(self, "blocks", Block)
        name_records(self, "steps", ScheduleStep)
        for block in self.blocks:
            name_records(block, "actions", Switching, attrgetter("name"))

    def __repr__(self) -> str:
        total = f"{self.objective:.2f} in {len(self.blocks)} blocks" if self.solved else "none"
        return f"Schedule({self.formulation!r} on {self.case!r}: {self.status}, {total})"
