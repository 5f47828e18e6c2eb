"""One topology, solved, and what the search needs from a power flow model."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from otsengine.network import Network
from otsengine.problem import Options, Problem
from otsengine.solvers.base import Solution
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget


@dataclass(frozen=True, eq=False)
class Trial:
    """`cost` is infinite if no solution was found. `state` is the model's own, for warm starts."""

    closed: Mask
    cost: float = math.inf
    state: Any = None

    @property
    def solved(self) -> bool:
        return self.cost < math.inf

    @cached_property
    def count(self) -> int:
        """Of open branches."""
        return len(self.closed) - int(np.count_nonzero(self.closed))


class Model(Protocol):
    """Optimal power flow under any statuses. One thread may use it at a time."""

    name: str
    network: Network
    options: Options

    def __init__(self, network: Network, options: Options) -> None: ...

    def copy(self) -> Self: ...

    def solve(
        self,
        closed: Mask,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        """It may give up once the cost will end above `cutoff`, and be rough unless `exact`."""

    def slopes(self, trial: Trial) -> Floats:
        """By branch, the first-order change in cost from flipping its status, in $/h."""

    def real_flows(self, trial: Trial) -> Floats:
        """By branch, per unit, from its from end to its to end."""

    def solution(self, trial: Trial, problem: Problem) -> Solution:
        """An exact trial, in the columns of the problem that has its open branches taken out."""


def flipped(closed: Mask, branches: Any) -> Mask:
    changed = closed.copy()
    changed[branches] ^= True
    return changed
