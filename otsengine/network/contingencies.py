"""The outages that a study covers, and the limits that it holds them to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from otsengine.network.devices import DEVICE_KINDS, devices_of, draws_of, further_names
from otsengine.network.gauges import gauges_of
from otsengine.network.grid import Grid
from otsengine.network.islanding import SOLVE, Aftermath, aftermath_of, without_bare_banks
from otsengine.network.network import Network, branch_names_of, rewired, unpriced_grid_of
from otsengine.network.outages import NO_DRAWS, Draws, Outages
from otsengine.network.rules import Rules, rules_of
from otsengine.network.service import some
from otsengine.network.tables import bus_rows
from otsengine.network.topology import find_bridges, island_roots
from otsengine.support.arrays import Floats, Indices, Mask

# A branch's row, or text such as "gen 3" or "4+7+gen 3". Rows count from 1.
Label = int | str
# What can fail. A load, a shunt or a storage unit goes by its number in `devices_of`.
KINDS = ("branch", "gen", "dcline", *DEVICE_KINDS)
ALL = "all"
BAND = 0.05  # p.u. beyond its limits, within which a voltage may lie after an outage
AFTERMATHS_KEPT = 16
UNRATED = "no branch has a rating, so no overload can be found"
UNRATED_MONITORED = "no monitored branch has a rating, so no overload can be found"


class ByRow(str):
    """A label's text. Its "gen 3" is a row, even where some generator has that for a name."""

    __slots__ = ()


def label_of(
    branches: Iterable[int], generators: Iterable[int] = (), **others: Iterable[int]
) -> Label:
    """The `others` go by their kinds."""
    given = {"branch": branches, "gen": generators, **others}
    return label_from((kind, number) for kind, numbers in given.items() for number in numbers)


def label_from(parts: Iterable[tuple[str, int]]) -> Label:
    """The inverse of `parts_of`."""
    ordered = sorted(set(map(_ranked, parts)))
    if len(ordered) == 1 and ordered[0][0] == 0:
        return ordered[0][1]
    return ByRow("+".join([text for _, _, text in ordered]))


@lru_cache(2**16)
def _ranked(part: tuple[str, int]) -> tuple[int, int, str]:
    """Its place in a label, and its text there."""
    kind, number = part
    return KINDS.index(kind), int(number), str(number) if kind == "branch" else f"{kind} {number}"


def parts_of(label: Label) -> list[tuple[str, int]]:
    """The kind and the number of each element."""
    words = (part.rpartition(" ") for part in str(label).split("+"))
    return [(kind or "branch", int(number)) for kind, _, number in words]


def outage_name(label: Label, names: Mapping[str, Any]) -> str:
    """In these names by kind and row, or by number where there are none.

    All the `windings` of a three-winding transformer go by its own name.
    """
    parts = parts_of(label)
    if len(parts) >= 3:
        for bank, rows in enumerate(names.get("windings") or (), 1):
            if (windings := {("branch", row) for row in rows}).issubset(parts):
                parts = [("trafo3w", bank), *(part for part in parts if part not in windings)]
    return " + ".join(
        known[number - 1] if (known := names.get(kind)) else f"{kind} {number}"
        for kind, number in parts
    )


def with_listed_devices(network: Network, labels: Iterable[Label]) -> Network:
    """If these fail loads or shunts by their bus, so that they still can after a split."""
    if not any(kind in DEVICE_KINDS for label in labels for kind, _ in parts_of(label)):
        return network
    return network.replace(details=network.details.replace(devices=devices_of(network)))


@dataclass(frozen=True, eq=False)
class Contingencies:
    """`listed` is "all" or labels. `monitor` has 1-based rows, or is None for every branch.

    Elements that are out of service cannot fail, so an outage may be left with none. A study
    `at_set_points` is of the file's own power flow, and judges each limit in its own unit. Any
    other is of a dispatch.
    """

    network: Network
    listed: str | tuple[Label, ...]
    monitor: tuple[int, ...] | None = None
    islanding: str = SOLVE
    q_limits: bool = False
    at_set_points: bool = False

    @property
    def grid(self) -> Grid:
        return unpriced_grid_of(self.network)

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.network, q_limits=self.q_limits, at_set_points=self.at_set_points)

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        if isinstance(self.listed, str):
            return tuple((self.grid.service.branch[self.outages.element] + 1).tolist())
        return self.listed

    @property
    def outages(self) -> Outages:
        """One for each label, and last the outage of nothing."""
        return self._failures[0]

    @property
    def draws(self) -> Draws:
        return self._failures[1]

    @cached_property
    def _failures(self) -> tuple[Outages, Draws]:
        grid, service, breakers = self.grid, self.grid.service, self.network.details.breakers
        if isinstance(self.listed, str):
            lines = np.flatnonzero(
                ~np.isin(service.branch + 1, breakers.branch if breakers else ())
            )
            return Outages(np.r_[: len(lines) + 1, len(lines)], lines), NO_DRAWS
        entries = [
            (outage, KINDS.index(kind), number)
            for outage, label in enumerate(self.listed)
            for kind, number in parts_of(label)
        ]
        owner, kind, number = np.array(entries, np.intp).reshape(-1, 3).T
        first = np.cumsum([0, grid.branches, len(service.gen), len(service.dcline)])
        pairs = []
        for code, rows, start in zip(
            (0, 1, 2, 2), (service.branch, service.gen, *[service.dcline] * 2), first, strict=True
        ):
            serves = (kind == code) & np.isin(number - 1, rows)
            pairs.append([owner[serves], start + np.searchsorted(rows, number[serves] - 1)])
        draws, device = NO_DRAWS, kind - KINDS.index(DEVICE_KINDS[0])
        if (is_device := device >= 0).any():
            draws, draw = draws_of(self.network, device[is_device], number[is_device])
            start = grid.branches + grid.units + grid.buses
            pairs.append([owner[is_device][draw >= 0], start + draw[draw >= 0]])
        return Outages.of(len(self.listed) + 1, *np.hstack(pairs)), draws

    def after_splits(self, grid: Grid, loads: Indices, shunts: Indices) -> "Contingencies":
        """On its `rewired` network. By old bus, its load and its shunt are then at these buses."""
        twin = replace(self, network=rewired(self.network, grid))
        (start, element), draws = self._failures
        is_draw = element >= grid.branches + grid.units + self.grid.buses
        outages = Outages(start, element + is_draw * (grid.buses - self.grid.buses))
        draws = draws._replace(bus=np.where(draws.load == 0, shunts[draws.bus], loads[draws.bus]))
        kept = ("labels", "normal", "emergency", "gauges", "_fail_alone")
        vars(twin).update({name: getattr(self, name) for name in kept}, _failures=(outages, draws))
        return twin

    def alike(self, closed: Mask) -> bytes:
        """Statuses that stand for all those with the same aftermath, and so for most trials.

        Where branches fail alone, none matters between buses that two paths join anyway.
        """
        if not self._fail_alone:
            return closed.tobytes()
        grid, ends = self.grid, self.grid.service.branch_ends
        mesh = island_roots(grid.buses, ends, closed & ~find_bridges(grid.adjacency, closed))
        return bytes(closed | (mesh.take(ends[0]) == mesh.take(ends[1])))

    def aftermath(self, closed: Mask) -> Aftermath:
        key, known = self.alike(closed), self._aftermaths
        if (found := known.get(key)) is None:
            if len(known) >= AFTERMATHS_KEPT:
                known.clear()
            found = known[key] = self._new_aftermath(closed)
        return found

    @cached_property
    def _aftermaths(self) -> dict[bytes, Aftermath]:
        return {}

    @cached_property
    def _fail_alone(self) -> bool:
        has_banks = self.network.details.banks is not None and not isinstance(self.listed, str)
        return not has_banks and self.outages.counting(np.ones(self.grid.branches, bool)).max() < 2

    def _new_aftermath(self, closed: Mask) -> Aftermath:
        grid, banks = self.grid, self.network.details.banks
        after = aftermath_of(grid, self.outages, closed, self.draws, self.islanding)
        if banks is None or isinstance(self.listed, str) or not after.splits.any():
            return after
        place = np.full(len(self.network.branch) + 1, -1)
        place[grid.service.branch + 1] = np.arange(grid.branches)
        return without_bare_banks(grid, after, place[banks.windings], closed)

    def takes_any_out(self, closed: Mask) -> Mask:
        """By outage, whether it has more than open branches."""
        return np.diff(self.outages.start) > self.outages.counting(~closed)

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

    @cached_property
    def gauges(self) -> tuple[Floats, Floats] | None:
        """Of the normal and of the emergency limits, if they are judged in their own units."""
        return gauges_of(self.network) if self.at_set_points else None

    @cached_property
    def band(self) -> Floats:
        """By bus, its lowest and its highest voltage after an outage, in p.u."""
        bus, bands = self.grid.bus, self.network.details.bands
        band = np.array([bus.vmin - BAND, bus.vmax + BAND])
        if bands is None:
            return band
        given = np.full((2, len(self.network.bus)), np.nan)
        given[:, bus_rows(self.network.bus, bands.bus)] = bands.vmin, bands.vmax
        given = given[:, self.grid.service.bus]
        return np.where(np.isnan(given), band, given)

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
        names = {"branch": branch_names_of(self.network), "gen": self.network.gen_names}
        names |= further_names(self.network)
        return [outage_name(label, names) for label in self.labelled(outages)]

    def _monitored(self, rating: Floats) -> Floats:
        if self.monitor is None:
            return rating.copy()
        return np.where(np.isin(self.grid.service.branch + 1, self.monitor), rating, np.inf)
