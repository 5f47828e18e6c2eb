"""Which actions a plan may take."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.actions import CLOSE, KINDS, OPEN, SPLIT
from otsengine.network.network import service_of
from otsengine.support.arrays import Indices


@dataclass(frozen=True)
class Scope:
    """`splittable` has bus ids, or is None for all. `faulted` rows are out, and stay out.

    `energised` has the ids of dead buses that every plan must join to a live one.
    """

    kinds: tuple[str, ...] = (OPEN,)
    max_actions: int | None = None
    splittable: tuple[int, ...] | None = None
    radial: bool = False
    faulted: tuple[int, ...] = ()
    energised: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.max_actions is not None and not (
            isinstance(self.max_actions, Integral) and self.max_actions >= 0
        ):
            raise UsageError(f"the cap on actions must be 0, 1, 2, ..., not {self.max_actions!r}")
        if self.splittable is not None and SPLIT not in self.kinds:
            raise UsageError("buses are listed as splittable, but split is not among the actions")
        if self.radial and SPLIT in self.kinds:
            raise UsageError("a radial grid has no loop for a split to break: allow open and close")

    def closable(self, network: Network) -> tuple[Indices, Indices]:
        """The 0-based rows that are out and could be modelled: between live buses, and the rest."""
        branch, live = (
            network.branch,
            np.r_[network.bus.id[service_of(network).bus], self.energised],
        )
        sound = branch.from_bus != branch.to_bus
        sound[np.array(self.faulted, np.intp) - 1] = False
        sound &= (branch.status <= 0) & (CLOSE in self.kinds)
        is_live = np.isin(branch.from_bus, live) & np.isin(branch.to_bus, live)
        return np.flatnonzero(sound & is_live), np.flatnonzero(sound & ~is_live)


def read_kinds(given: str | Iterable[str]) -> tuple[str, ...]:
    named = given.replace(",", " ").lower().split() if isinstance(given, str) else list(given)
    if not named or not set(named) <= set(KINDS):
        raise UsageError(f"the actions must be among open, close and split, not {given!r}")
    return tuple(kind for kind in KINDS if kind in named)
