"""Branch and tighten: prove that no plan costs less than a ceiling."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from otsengine.solvers import run
from otsengine.solvers.base import INFEASIBLE, Request
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.bounds.best_first import BestFirst
from otsengine.switching.bounds.extremes import SHARP, Extremes
from otsengine.switching.bounds.region import Region
from otsengine.switching.bounds.regional import AcRelaxation, Relaxation
from otsengine.switching.bounds.tightening import Tightener

LEAST_GAIN = 0.06  # of the ranges, for another round of tightening to follow
TIGHTEN_EVERY = 3  # levels of the tree
SEMIDEFINITE_SHARE = 0.2  # of the time left, for one solve
REMEMBERED = 5  # of a split's gains, the last few
CANDIDATES = 4  # splits that are tried at a node


class Node(NamedTuple):
    """`status` is the relaxation's, by branch. `age` counts the splits since a tightening."""

    bound: float
    region: Region
    status: Floats
    age: int


class Split(NamedTuple):
    """One side has the range up to `below`, and the other from `above`."""

    field: str
    element: int
    below: float
    above: float

    def sides(self, region: Region) -> tuple[Region, Region]:
        field, element, below, above = self
        return region.narrowed(field, element, 1, below), region.narrowed(field, element, 0, above)


def relaxed(relaxation: Relaxation, region: Region, budget: Budget) -> tuple[float, Floats]:
    """A bound on the cost in the region, and the statuses that come with it."""
    problem, readings = relaxation.model(region)
    bound, x = Extremes(problem, SHARP).least(budget)
    return bound, np.nan_to_num(x[readings["status"].column]).clip(*region.status)


class Tree:
    """What it learns of which splits pay is kept from one ceiling to the next."""

    def __init__(self, relaxation: AcRelaxation, workers: int | None = None) -> None:
        self._relaxation, self._workers = relaxation, workers
        self._gains: dict[tuple[str, int], list[Floats]] = defaultdict(list)
        self._topologies: dict[bytes, float] = {}

    def bounds(
        self, region: Region, known: float, ceiling: float, budget: Budget
    ) -> Iterator[float]:
        """After each node, a bound on every plan in the region. It ends at the ceiling at best.

        `known` is a bound to start from.
        """
        tightener = Tightener(self._relaxation, ceiling, self._workers)

        def children(node: Node) -> Iterable[Node]:
            is_leaf = not node.region.undecided.any()
            if is_leaf and (bound := self._on_topology(node.region, budget)) > node.bound:
                return [node._replace(bound=bound)]
            if node.age >= TIGHTEN_EVERY or (node.age and is_leaf):
                narrower = tightener.rounds(node.region, budget, LEAST_GAIN)
                return filter(None, [self._node(narrower, node.bound, 0, budget)])
            return filter(None, self._branch(node, ceiling, budget))

        nodes = BestFirst(Node(known, region, region.status[1], TIGHTEN_EVERY))
        return (min(bound, ceiling) for bound in nodes.bounds(children, ceiling, budget))

    def _on_topology(self, region: Region, budget: Budget) -> float:
        """The semidefinite bound, which is mostly exact where ranges would need many splits."""
        key = region.kept.tobytes()
        if key not in self._topologies:
            # It is kept for other nodes and ceilings, so it takes none of this one's ranges.
            whole = self._relaxation.whole
            assert whole is not None
            problem = self._relaxation.semidefinite(whole._replace(status=region.status))
            solution = run("clarabel", problem, Request(budget.share(SEMIDEFINITE_SHARE).silent()))
            bound = -np.inf if solution.bound is None else solution.bound
            self._topologies[key] = np.inf if solution.status == INFEASIBLE else bound
        return self._topologies[key]

    def _node(self, region: Region | None, known: float, age: int, budget: Budget) -> Node | None:
        if region is None or (region := self._relaxation.settled(region)) is None:
            return None
        bound, status = relaxed(self._relaxation, region, budget)
        return Node(max(bound, known), region, status, age)

    def _branch(self, node: Node, ceiling: float, budget: Budget) -> list[Node | None]:
        """Strong branching: the split whose two sides both gain most."""
        best, most = list[Node | None]([node]), -np.inf
        for split in self._candidates(node):
            parts = split.sides(node.region)
            sides = [self._node(part, node.bound, node.age + 1, budget) for part in parts]
            bounds = np.array([side.bound if side else np.inf for side in sides])
            with np.errstate(invalid="ignore"):  # where the node itself has no bound
                gains = np.nan_to_num((bounds - node.bound) / (ceiling - node.bound)).clip(0, 1)
            self._gains[split.field, split.element].append(gains)
            if (score := _score(gains)) > most:
                best, most = sides, score
            if budget.spent or gains.min() == 1:
                break
        return best

    def _candidates(self, node: Node) -> list[Split]:
        """The splits that have paid before, or are new: of statuses, and else of ranges."""
        offers = _status_splits(node) or _range_splits(node.region)

        def promise(split: Split) -> float:
            gains = self._gains[split.field, split.element][-REMEMBERED:]
            return offers[split] * (_score(np.mean(gains, axis=0)) if gains else 1.0)

        return heapq.nlargest(CANDIDATES, offers, promise)


def _status_splits(node: Node) -> dict[Split, float]:
    """Each with how fractional it is, up to the little that frees a loop."""
    fraction = np.minimum(node.status, 1 - node.status).clip(1e-3, 0.1)
    free = np.flatnonzero(node.region.undecided).tolist()
    return {Split("status", k, 0, 1): fraction[k] for k in free}


def _range_splits(region: Region) -> dict[Split, float]:
    """In the middle, each with its width."""
    offers: dict[Split, float] = {}
    for field, elements in (("angle", region.kept), ("square", np.arange(len(region.square[0])))):
        low, high = getattr(region, field)
        middle = (low + high) / 2
        offers |= {
            Split(field, k, middle[k], middle[k]): high[k] - low[k] for k in elements.tolist()
        }
    return offers


def _score(gains: Floats) -> float:
    return float((gains + 1e-3).prod())
