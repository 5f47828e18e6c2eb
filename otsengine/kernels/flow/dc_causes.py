"""Outages as the DC model sees them: flows to cancel, and injections for the units to share."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.flow.model import shares
from otsengine.network.grid import Grid
from otsengine.network.outages import Draws, Outages
from otsengine.network.rules import Rules, share_out
from otsengine.support.arrays import Floats, Indices, Mask

NO_CHANGE = 1e-9  # p.u.


class Injections(NamedTuple):
    """In order of `outage`: a `bus` gets `size` times what a `cause` carried or made before.

    A cause is a branch, a unit, or the constant 1 that follows them.
    """

    outage: Indices
    cause: Indices
    bus: Indices
    size: Floats


def split_causes(
    grid: Grid, draws: Draws, out: Outages, parting: Outages
) -> tuple[Outages, Injections]:
    """The branches whose flow is to be cancelled, and the injections.

    A dead part hangs on by one of its `parting` branches, and with its inflow injected draws
    nothing through it. What happens within it does not matter.
    """
    owner, element, first_bus = out.owner, out.element, grid.branches + grid.units

    def is_dead(outage: Indices, bus: Indices) -> Mask:
        return out.includes(outage, first_bus + bus)

    at, branch = owner[element < grid.branches], element[element < grid.branches]
    ends = grid.service.branch_ends[:, branch]
    dead = np.array([is_dead(at, end) for end in ends])
    cancels = ~dead.all(axis=0) & ~parting.includes(at, branch)
    cut = dead[0] != dead[1]
    cuts = at[cut], branch[cut], np.where(dead[0], *ends)[cut], np.where(dead[0], -1.0, 1.0)[cut]

    is_unit = (grid.branches <= element) & (element < first_bus)
    bus = grid.unit.bus[element[is_unit] - grid.branches]
    live = ~is_dead(owner[is_unit], bus)
    units = owner[is_unit][live], element[is_unit][live], bus[live], np.full(live.sum(), -1.0)

    is_draw = element >= first_bus + grid.buses
    draw = element[is_draw] - first_bus - grid.buses
    drawn = (draws.load + draws.shunt).real[draw]
    loads = owner[is_draw], np.full(len(draw), first_bus), draws.bus[draw], drawn

    parts = [np.concatenate(column) for column in zip(cuts, units, loads, strict=True)]
    order = np.argsort(parts[0], kind="stable")
    cancelled = Outages.of(len(out.start) - 1, at[cancels], branch[cancels])
    return cancelled, Injections._make(part[order] for part in parts)


def unit_shares(
    grid: Grid,
    rules: Rules,
    slack: Indices,
    out: Outages,
    injections: Injections,
    before: Floats | None,
) -> Floats:
    """By injection and unit, its share. Given the causes `before`, it keeps to its limits."""
    island = slack[injections.bus]
    keys, which = np.unique(injections.outage << 32 | island, return_inverse=True)
    unit = out.element - grid.branches
    is_unit = (unit >= 0) & (unit < grid.units)
    running = np.ones((len(out.start) - 1, grid.units), bool)
    running[out.owner[is_unit], unit[is_unit]] = False
    running = running[keys >> 32] & (slack[grid.unit.bus] == (keys & 0xFFFFFFFF)[:, None])
    share = running * shares(grid, rules, slack, shared=True)
    if before is not None:
        p, (row, unit) = before[grid.branches : -1], np.nonzero(running)
        change = -np.bincount(which, injections.size * before[injections.cause])
        reach = tuple(part[unit] for part in rules.reach(p))
        outputs = share_out(running @ p + change, row, share[row, unit], reach)
        matters = np.abs(change[row]) > NO_CHANGE
        share[row[matters], unit[matters]] = (outputs - p[unit])[matters]
    total = share.sum(axis=1, keepdims=True)
    return np.asarray(share / np.where(total == 0, 1, total))[which]
