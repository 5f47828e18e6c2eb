"""Elements that fail, alone or together."""

from typing import NamedTuple

import numpy as np

from otsengine.support.arrays import Complexes, Indices, Mask


class Outages(NamedTuple):
    """Outage k takes out element[start[k]:start[k + 1]].

    An element counts the branches, then the units, the buses, and the `Draws`.
    """

    start: Indices
    element: Indices

    @property
    def owner(self) -> Indices:
        """By entry of `element`, its outage."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def entries(self, chosen: Indices) -> tuple[Indices, Indices]:
        """The positions in `element` of each chosen outage in turn, and how many each has."""
        counts = self.start[chosen + 1] - self.start[chosen]
        behind = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + np.repeat(self.start[chosen] - behind, counts), counts

    def only(self, chosen: Indices) -> "Outages":
        entries, counts = self.entries(chosen)
        return Outages(np.r_[0, np.cumsum(counts)], self.element[entries])

    def counting(self, marked: Mask) -> Indices:
        """By outage, how many of its elements are marked. Those beyond the mask are not."""
        counts = np.append(marked, False)[self.element.clip(max=len(marked))]
        return np.diff(np.concatenate([[0], np.cumsum(counts)])[self.start])

    def includes(self, outage: Indices, element: Indices) -> Mask:
        return np.isin(outage << 32 | element, self.owner << 32 | self.element)

    @staticmethod
    def of(count: int, outage: Indices, element: Indices) -> "Outages":
        """From pairs in any order."""
        keys = np.unique(outage << 32 | element)
        return Outages(np.searchsorted(keys >> 32, np.arange(count + 1)), keys & 0xFFFFFFFF)


INTACT = Outages(np.zeros(2, np.intp), np.zeros(0, np.intp))  # one outage, of nothing


class Watched(NamedTuple):
    """Flows: each into the from (0) or to (1) `end` of a `branch`, after an `outage`."""

    outage: Indices
    branch: Indices
    end: Indices

    def only(self, chosen: Indices | Mask) -> "Watched":
        return Watched._make(part[chosen] for part in self)

    @property
    def keys(self) -> Indices:
        """A number for each, which sorts them by branch."""
        return self.branch << 32 | self.outage << 1 | self.end

    @staticmethod
    def of(keys: Indices) -> "Watched":
        return Watched((keys & 0xFFFFFFFF) >> 1, keys >> 32, keys & 1)


NONE_WATCHED = Watched.of(np.zeros(0, np.intp))


class Draws(NamedTuple):
    """Loads and shunts that can fail: each one's `bus`, its `load`, and its `shunt` at 1 p.u."""

    bus: Indices
    load: Complexes
    shunt: Complexes


NO_DRAWS = Draws(np.zeros(0, np.intp), np.zeros(0, complex), np.zeros(0, complex))
