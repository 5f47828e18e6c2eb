"""What `remedy` reports. docs/reference/results.md defines each field."""

from dataclasses import dataclass
from operator import attrgetter

from otsengine.network.actions import BusSplit, Switching
from otsengine.result import Names, Seconds
from otsengine.support.notebook import Shown, name_records

REMEDIES_SCHEMA = 1
NAME = attrgetter("name")


@dataclass(frozen=True)
class Overload:
    """A branch's 1-based row, and its flow as a share of its permanent limit."""

    row: int
    name: str
    loading: float


@dataclass(frozen=True)
class Option:
    """Actions to take together after an outage, and the worst `loading` that they leave."""

    actions: tuple[Switching | BusSplit, ...]
    loading: float
    cured: bool
    overloads: tuple[Overload, ...] = ()
    case: str = ""


@dataclass(frozen=True)
class Remedy:
    """An outage that takes some branches above the target, the worst first, and its options."""

    outage: int | str
    name: str
    loading: float
    cured: bool
    overloads: tuple[Overload, ...]
    options: tuple[Option, ...]


@dataclass(frozen=True, repr=False)
class Remedies(Shown):
    """The uncured come first. Other outages need no remedy, or are in one of the three lists."""

    case: str
    status: str
    target: float
    outages: int
    remedies: tuple[Remedy, ...]
    unsolved: tuple[int | str, ...]
    pending: tuple[int | str, ...]
    skipped: tuple[int | str, ...]
    already_over: tuple[Overload, ...]
    trials: int
    seconds: Seconds
    names: Names
    notes: tuple[str, ...] = ()
    schema: int = REMEDIES_SCHEMA

    @property
    def solved(self) -> bool:
        """Whether the grid has a power flow with nothing out."""
        return self.status != "unsolved"

    def _name_rows(self) -> None:
        name_records(self, "remedies", Remedy, NAME)
        name_records(self, "already_over", Overload, NAME)
        for remedy in self.remedies:
            name_records(remedy, "overloads", Overload, NAME)
            name_records(remedy, "options", Option)

    def __repr__(self) -> str:
        cured = sum(remedy.cured for remedy in self.remedies)
        return f"Remedies({self.case!r}: {self.status}, {cured} of {len(self.remedies)} cured)"
