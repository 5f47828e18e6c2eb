"""The outages that a study covers, and the limits that it holds them to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otsengine.network.grid import Grid
from otsengine.network.network import Network, branch_names_of, unpriced_grid_of
from otsengine.network.outages import Outages
from otsengine.network.service import some
from otsengine.support.arrays import Floats, Indices

# A branch's row, or text such as "gen 3" or "4+7+gen 3". Rows count from 1.
Label = int | str
ALL = "all"
UNRATED = "no branch has a rating, so no overload can be found"
UNRATED_MONITORED = "no monitored branch has a rating, so no overload can be found"


class ByRow(str):
    """A label's text. Its "gen 3" is a row, even where some generator has that for a name."""


def label_of(branches: Iterable[int], generators: Iterable[int] = ()) -> Label:
    parts: list[Label] = [
        *sorted(set(branches)),
        *(f"gen {row}" for row in sorted(set(generators))),
    ]
    is_one_branch = len(parts) == 1 and not isinstance(parts[0], str)
    return parts[0] if is_one_branch else ByRow("+".join(map(str, parts)))


def rows_of(label: Label) -> tuple[list[int], list[int]]:
    """Those of its branches, and those of its generators."""
    parts = str(label).split("+")
    generators = [int(part.removeprefix("gen ")) for part in parts if part.startswith("gen ")]
    return [int(part) for part in parts if not part.startswith("gen ")], generators


def outage_name(label: Label, branches: Sequence[str] | None, units: Sequence[str] | None) -> str:
    """In these names by row, or by row where there are none."""
    parts = zip(("branch", "gen"), (branches, units), rows_of(label), strict=True)
    return " + ".join(
        names[row - 1] if names else f"{table} {row}"
        for table, names, rows in parts
        for row in rows
    )


@dataclass(frozen=True, eq=False)
class Contingencies:
    """`listed` is "all" or labels. `monitor` has 1-based rows, or is None for every branch.

    Elements that are out of service cannot fail, so an outage may be left with none.
    """

    network: Network
    listed: str | tuple[Label, ...]
    monitor: tuple[int, ...] | None = None

    @property
    def grid(self) -> Grid:
        return unpriced_grid_of(self.network)

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        if isinstance(self.listed, str):
            return tuple((self.grid.service.branch + 1).tolist())
        return self.listed

    @cached_property
    def outages(self) -> Outages:
        """One for each label, and last the outage of nothing."""
        grid, branches = self.grid, len(self.network.branch)
        if isinstance(self.listed, str):
            return Outages(np.r_[: grid.branches + 1, grid.branches], np.arange(grid.branches))
        element = np.full(branches + len(self.network.gen), -1)
        serving = np.r_[grid.service.branch, branches + grid.service.gen]
        element[serving] = np.arange(len(serving))
        entries = [
            (outage, row - 1 + offset)
            for outage, label in enumerate(self.listed)
            for offset, rows in zip((0, branches), rows_of(label), strict=True)
            for row in rows
        ]
        owner, position = np.array(entries, np.intp).reshape(-1, 2).T
        serves = element[position] >= 0
        start = np.searchsorted(owner[serves], np.arange(len(self.listed) + 2))
        return Outages(start, element[position[serves]])

    @property
    def intact(self) -> int:
        return len(self.labels)

    @cached_property
    def normal(self) -> Floats:
        """By branch, its rating in p.u. Like `emergency`, it is infinite where not monitored."""
        return self._monitored(self.grid.branch.rating)

    @cached_property
    def emergency(self) -> Floats:
        """Rate C, or else rate A."""
        table, grid = self.network.branch, self.grid
        rating = np.where(table.rate_c > 0, table.rate_c, table.rate_a)[grid.service.branch]
        return self._monitored(np.where(rating > 0, rating / grid.base_mva, np.inf))

    @property
    def unrated(self) -> str | None:
        """The note for a study in which nothing has a limit."""
        if np.isfinite(self.emergency).any() or np.isfinite(self.normal).any():
            return None
        return UNRATED if self.monitor is None else UNRATED_MONITORED

    @property
    def notes(self) -> tuple[str, ...]:
        idle = self.named(np.flatnonzero(np.diff(self.outages.start)[:-1] == 0))
        left_out = f"outages of what is already out of service are left out: {some(idle)}"
        return tuple(filter(None, (self.unrated, left_out if idle else None)))

    def labelled(self, outages: Indices) -> tuple[Label, ...]:
        return tuple(self.labels[outage] for outage in outages.tolist())

    def named(self, outages: Indices) -> list[str]:
        names = branch_names_of(self.network), self.network.gen_names
        return [outage_name(label, *names) for label in self.labelled(outages)]

    def _monitored(self, rating: Floats) -> Floats:
        if self.monitor is None:
            return rating.copy()
        return np.where(np.isin(self.grid.service.branch + 1, self.monitor), rating, np.inf)
