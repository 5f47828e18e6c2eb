"""One space of topologies for all periods, though some lack a branch, a unit or a load."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.switching.actions import Actions, Flip
from otsengine.switching.search.model import Topology
from otsengine.switching.substations import Split
from otsengine.switching.terms import Criteria, Freedom, Goal, plan_space
from otsengine.tasks.schedule.horizon import Horizon


def common_space(horizon: Horizon, goal: Goal, freedom: Freedom, criteria: Criteria) -> Actions:
    """On a network with every element that is ever in service, and every load that is ever on."""

    def most(table: str, column: str) -> Any:
        tables = (getattr(network, table) for network in horizon.networks)
        return np.max([getattr(one, column) for one in tables], axis=0)

    first, statuses = horizon.networks[0], [one.branch.status > 0 for one in horizon.networks]
    ever = np.any(statuses, axis=0) | (horizon.case.branch.status > 0)
    if freedom.radial and (ever != statuses).any():
        raise UsageError("a radial schedule needs the same branches in service in every period")
    loads = np.max([np.hypot(one.bus.pd, one.bus.qd) for one in horizon.networks], axis=0)
    is_off = (first.bus.pd == 0) & (first.bus.qd == 0)
    network = first.replace(
        bus={"pd": np.where(is_off, loads, first.bus.pd)},
        gen={"status": most("gen", "status")},
        branch={"status": ever},
    )
    return plan_space(network, goal, freedom, criteria)


def own_space(
    network: Network, common: Actions, goal: Goal, freedom: Freedom, criteria: Criteria
) -> Actions:
    """With the lists as they have been read. A branch that only this period lacks has failed."""
    failed = np.flatnonzero((common.network.branch.status > 0) & (network.branch.status <= 0)) + 1
    options, scope = common.options, common.scope
    freedom = replace(
        freedom,
        actions=scope.kinds,
        switchable=options.switchable,
        splittable=scope.splittable,
        open=[*scope.faulted, *failed.tolist()],
    )
    criteria = replace(criteria, outages=options.outages, monitor=options.monitor)
    return plan_space(network, goal, freedom, criteria)


class Translation:
    """Between the common space and a period's own, which numbers only what it has."""

    def __init__(self, common: Actions, own: Actions) -> None:
        self._own = own
        self._inward = cache(lambda action: _same(action, common, own))
        self._outward = cache(lambda action: _same(action, own, common))

    def own(self, topology: Topology) -> Topology | None:
        """None if the period does not allow it. To open a branch that is out does nothing."""
        actions = {action: self._inward(action) for action in topology}
        if any(isinstance(action, Split) and own is None for action, own in actions.items()):
            return None
        found = frozenset(actions.values()) - {None}
        return found if self._own.allows(found) else None

    def after(self, topology: Topology, move: Topology) -> Topology:
        """A common topology, after one of the period's own moves."""
        undone = {action for action in topology if self._inward(action) in move}
        taken = move - set(map(self._inward, undone))
        return topology - undone | set(map(self._outward, taken)) - {None}


def _same(action: Flip | Split, source: Actions, target: Actions) -> Flip | Split | None:
    """The action on those of its elements that the target has."""
    theirs, ours = target.grid.service, source.grid.service
    if isinstance(action, Flip):
        branch = np.flatnonzero(theirs.branch == ours.branch[action.branch])
        return Flip(int(branch[0])) if branch.size else None
    bus = ours.bus[source.substations.buses[action.substation]]
    for substation in np.flatnonzero(theirs.bus[target.substations.buses] == bus).tolist():
        moved = {one for bit, one in _elements(source, action.substation) if bit & action.moved}
        bits = sum(bit for bit, one in _elements(target, substation) if one in moved)
        return Split(substation, bits)
    return None


def _elements(space: Actions, substation: int) -> list[tuple[int, Hashable]]:
    """Each one's bit, and the split that moves it alone, which names it by the file's rows."""
    bits = (1 << k for k in range(len(space.substations.moved(Split(substation, -1)))))
    return [
        (bit, space.substations.record(Split(substation, bit), 0)) for bit in bits if bit < 1 << 63
    ]
