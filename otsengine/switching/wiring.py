"""The buses of a grid after some splits. Branch statuses are data on top of that."""

from dataclasses import dataclass

import numpy as np

from otsengine.network import Network
from otsengine.support.arrays import Indices
from otsengine.switching.substations import Split


@dataclass(frozen=True, eq=False)
class Wiring:
    """`network` has every branch in service that may be closed. The new bus of splits[k] comes k-th
    after the others, and `parents` has the bus that it was part of."""

    splits: tuple[Split, ...]
    parents: tuple[int, ...]
    network: Network
    buses: int

    def origins(self, other: "Wiring") -> Indices:
        """By bus, the one of `other` to take a warm start from."""
        first = self.buses - len(self.parents)
        theirs = {parent: first + k for k, parent in enumerate(other.parents)}
        return np.array([*range(first), *(theirs.get(parent, parent) for parent in self.parents)])
