"""A bound on radial plans. On a tree the cone is usually exact, so branching can prove one."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from otsengine.assembly.builder import NO_OWNER, Builder
from otsengine.assembly.currents import current_limits
from otsengine.assembly.radial import highest_voltage, spanning_forest
from otsengine.errors import OtsError, UsageError
from otsengine.formulations.relaxations import switched_cone
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.network.topology import adjacency, find_bridges, island_roots
from otsengine.problem import Options, Problem
from otsengine.solvers.base import DEFAULT_GAP, INFEASIBLE, Request, finite
from otsengine.solvers.retry import solve_conic
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.switching.bounds.best_first import BestFirst
from otsengine.switching.bounds.feeders import Feeders, can_sweep, least_cost, seconds_to_sweep

NODES_WORTH_TRYING = 100
MOST_SWEEPING = 120.0  # seconds


class Node(NamedTuple):
    """The plans in which only the `kept` branches are closed, the `fixed` ones for sure."""

    bound: float
    kept: Mask
    fixed: Mask
    z: Floats | None = None


class RadialBound:
    """As `Bound`, from every tree if that is quick, and else by best-first branch and bound.

    Each node's bound is checked from its dual.
    """

    def __init__(self, network: Network, feeders: Feeders) -> None:
        highest = highest_voltage(grid_of(network), feeders.references)
        vmax = np.maximum(network.bus.vmax.clip(max=highest), network.bus.vmin)
        self._network, self._feeders = network.replace(bus={"vmax": vmax}), feeders
        self._nodes: BestFirst[Node] | None = None
        self._node_seconds = math.inf
        self.value: float | None = None
        self.infeasible = False
        self.obstacle = "there was no time for a lower bound"
        self.notes: list[str] = []
        self.gap: float | None = None

    def solve_root(self, budget: Budget) -> None:
        grid, feeders = grid_of(self._network), self._feeders
        if can_sweep(grid, feeders.references) and seconds_to_sweep(grid, feeders) < min(
            budget.remaining / 2, MOST_SWEEPING
        ):
            least = least_cost(grid, feeders, budget)
            self.infeasible = least == math.inf
            self.value = None if least is None else finite(least)
            return
        started, free = now(), feeders.flippable
        try:
            root = self._solved(-math.inf, np.ones_like(free), ~free, budget)
        except OtsError as error:
            self.obstacle = f"there is no lower bound: {error}"
            return
        self._nodes, self._node_seconds = BestFirst(root), now() - started
        self.infeasible = root.bound == math.inf
        self.value = root.bound if math.isfinite(root.bound) else None

    def can_improve(self, seconds: float) -> bool:
        return NODES_WORTH_TRYING * self._node_seconds < seconds

    def improve(self, cost: float, budget: Budget, workers: int | None = None) -> None:
        """Branch until the least bound of all nodes proves this `cost` of a plan."""
        if self._nodes is None:
            return
        gap = DEFAULT_GAP / 2 if self.gap is None else self.gap
        budget, enough = budget.silent(), cost - gap * abs(cost)
        for bound in self._nodes.bounds(partial(self._branch, budget=budget), enough, budget):
            if math.isfinite(bound):
                self.value = bound

    def _branch(self, node: Node, budget: Budget) -> tuple[Node, Node] | None:
        """With the most fractional branch open, and with it closed."""
        if not (free := np.flatnonzero(node.kept & ~node.fixed)).size:
            return None  # one topology, whose cone is cheaper than the plan
        branch = free[0 if node.z is None else np.abs(node.z[free] - 0.5).argmin()]
        kept, fixed = node.kept.copy(), node.fixed.copy()
        kept[branch], fixed[branch] = False, True
        try:
            opened = self._solved(node.bound, kept, node.fixed, budget)
            return opened, self._solved(node.bound, node.kept, fixed, budget)
        except OtsError:
            return None

    def _solved(self, parent: float, kept: Mask, fixed: Mask, budget: Budget) -> Node:
        """A node whose solve fails keeps its `parent`'s bound."""
        kept, fixed = self._implied(kept, fixed)
        if (problem := self._relaxation(kept, fixed)) is None:
            return Node(math.inf, kept, fixed)
        solution = solve_conic(problem, Request(budget, wants_bound=True))
        if solution.status == INFEASIBLE:
            return Node(math.inf, kept, fixed)
        bound, z = parent if solution.bound is None else max(parent, solution.bound), None
        if solution.x is not None:
            z = np.zeros(len(kept))
            z[kept] = solution.x[problem.columns["z"]]
        return Node(bound, kept, fixed, z)

    def _implied(self, kept: Mask, fixed: Mask) -> tuple[Mask, Mask]:
        """A bridge must be closed, and a branch that would close a loop of fixed ones open."""
        ends, buses = self._feeders.ends, grid_of(self._network).buses
        roots = island_roots(buses, ends, fixed)
        kept = kept & (fixed | (roots[ends[0]] != roots[ends[1]]))
        return kept, fixed | find_bridges(adjacency(buses, *ends), kept)

    def _relaxation(self, kept: Mask, fixed: Mask) -> Problem | None:
        """None if these statuses leave no radial plan."""
        (references, ends, _, as_filed, cap), grid = self._feeders, grid_of(self._network)
        roots, rows = island_roots(grid.buses, ends, kept), grid.service.branch + 1
        fed = roots == roots[references[0]]
        if fed.sum() <= grid.buses - len(references):
            return None
        options = Options(
            switchable=tuple(rows[kept & ~fixed].tolist()),
            allow_islands=True,
            variables="branch-flow",
        )
        model = Builder(self._network.open(rows[~kept]), options)
        if model.grid.buses < grid.buses:  # in a grid with no unit at any bus of type 3
            raise UsageError("a reference bus has neither a unit nor load")
        z, products = switched_cone(model)
        current_limits(model, products, z)
        spanning_forest(model, z, products, references)
        if cap < len(kept):
            changed = (z * np.where(as_filed[kept], -1.0, 1.0)).into(np.zeros(kept.sum(), np.intp))
            model.at_most("max_actions", changed, float(cap - as_filed.sum()), of=NO_OWNER)
        return model.finish("soc-ots").relaxed()
