"""`apply_plan`: a result carried out on a copy of the user's own network from another tool."""

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from otsengine.errors import UsageError
from otsengine.io.loader import load
from otsengine.io.tools.pypsa_snapshot import label_text
from otsengine.io.tools.sources import PYPOWSYBL, PYPSA, tool_of
from otsengine.network import Network
from otsengine.network.actions import CLOSE, BusSplit, Switching
from otsengine.network.network import name_of, service_of
from otsengine.network.tables import bus_rows
from otsengine.output.schedules import Block
from otsengine.output.to_pandapower import applied_to_pandapower
from otsengine.output.to_pypsa import applied_to_pypsa
from otsengine.result import Names, Result
from otsengine.support.arrays import Indices
from otsengine.switching.remedies.records import Option

Net = TypeVar("Net")


def apply_plan(net: Net, result: Result | Option | Block) -> Net:
    """A copy of the net with the result's switching, splits, dispatch and voltage set points.

    Any solved result of `load(net)` will do. A PyPSA network changes at the result's snapshot.
    After a power flow, a pypowsybl network keeps its own set points. An option of `remedy` brings
    its actions alone: no set point changes, and its outage is left to you. So does a block of a
    schedule, whose actions then hold at every snapshot.
    """
    if (tool := tool_of(net)) is None or not isinstance(result, Result | Option | Block):
        raise UsageError(
            "a plan is applied to a pandapower, PyPSA or pypowsybl network, given before its "
            "Result, a remedy's option or a schedule's block"
        )
    if isinstance(result, Result) and not result.solved:
        raise UsageError(f"there is no solution to apply: the result is {result.status}")
    snapshot = (
        _snapshot(net, result.case) if tool == PYPSA and not isinstance(result, Block) else None
    )
    network = load(cast(Any, net), snapshot=snapshot)
    if isinstance(result, Option | Block):
        state, actions, switched = None, result.actions, _switched_by(network, result.actions)
    else:
        rows = _rows_in_result(network, result)
        state, switched = result, _switched(network, result, rows)
        actions = tuple(_on_rows(one, rows) for one in (result.plan.actions if result.plan else ()))
    splits = sorted(
        (one for one in actions if isinstance(one, BusSplit)), key=lambda one: one.new_bus
    )
    if tool == PYPSA:
        return applied_to_pypsa(net, snapshot, network, state, switched, splits)
    if tool == PYPOWSYBL:
        from otsengine.output.to_powsybl import applied_to_powsybl  # it imports pandas

        return cast(Net, applied_to_powsybl(net, network, state, switched, splits))
    return applied_to_pandapower(net, network, state, switched, splits)


def _snapshot(n: object, case: str) -> object:
    labels = list(getattr(n, "snapshots", ()))
    found = [label for label in labels if case.endswith(f" at {label_text(label)}")]
    if len(labels) > 1 and not found:
        raise UsageError(f"the result is of {case}, which names no snapshot of this network")
    return max(found or labels, key=lambda label: len(label_text(label)))  # one may end in another


def _rows_in_result(network: Network, result: Result) -> Indices:
    """By branch, its 0-based row there. Results of earlier releases have one for all circuits."""
    names, own = result.names, Names.of(network)
    if (
        names
        and (names.branch, names.gen) == (own.branch[: len(names.branch)], own.gen)
        and np.array_equal(result.bus.id[: len(network.bus)], network.bus.id)
    ):
        row = {name: k for k, name in enumerate(names.branch)}
        later = [
            row.get(name.rpartition(" circuit ")[0], -1) for name in own.branch[len(names.branch) :]
        ]
        if -1 not in later:
            return np.array([*range(len(names.branch)), *later], np.intp)
    raise UsageError(f"this result is not of {network.name}: their elements differ")


def _on_rows(action: Switching | BusSplit, rows: Indices) -> Switching | BusSplit:
    if not isinstance(action, BusSplit):
        return action
    moved = np.flatnonzero(np.isin(rows + 1, action.branches)) + 1
    return replace(action, branches=tuple(moved.tolist()))


def _switched(network: Network, result: Result, rows: Indices) -> dict[int, bool]:
    """By 0-based row, whether a branch closes or opens. Those that failed beforehand open too.

    A branch that is merely left dead stays as it is.
    """
    branch, closed = network.branch, result.branch.closed[rows]
    was_closed = np.isin(np.arange(len(branch)), service_of(network).branch)
    is_dark = np.isnan(result.bus.va)[bus_rows(network.bus, [branch.from_bus, branch.to_bus])]
    is_named = np.isin(rows + 1, [*result.opened_first, *result.opened])
    changed = np.flatnonzero((was_closed != closed) & (is_named | ~is_dark.all(axis=0)))
    return dict(zip(changed.tolist(), closed[changed].tolist(), strict=True))


def _switched_by(network: Network, actions: tuple[Switching | BusSplit, ...]) -> dict[int, bool]:
    network.apply(actions)  # which refuses what cannot be done on this network
    if any(one.name != name_of(network, one) for one in actions):
        raise UsageError(f"these actions are not of {network.name}: their elements differ")
    return {one.row - 1: one.kind == CLOSE for one in actions if isinstance(one, Switching)}
