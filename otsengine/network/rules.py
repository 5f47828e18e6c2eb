"""What the units do in a power flow: which voltages they hold, and how they share a mismatch."""

from typing import NamedTuple

import numpy as np

from otsengine.network.case import POWSYBL
from otsengine.network.details import Controls
from otsengine.network.network import Network, service_of, unpriced_grid_of
from otsengine.network.set_points import (
    file_outputs,
    regulated_buses,
    regulating,
    tied_nodes,
    unit_controls,
    voltage_set_points,
)
from otsengine.support.arrays import Floats, Indices, Mask

# p.u.: what an infinite limit counts as, and the share of a unit with no capacity, which matters
# only in an island that has no other.
UNLIMITED, LAST_RESORT = 1e9, 1e-12
# As in PowSyBl, in MW and MVAr: an output that counts as none, and what it finds plausible.
IDLE, MOST_PMAX, LEAST_RANGE, MOST_RANGE = 1e-4, 1e4, 1.0, 1e4


class Curves(NamedTuple):
    """Unit u's capability curve is points[start[u]:start[u + 1]].

    Each is a p, a qmin, a qmax, and 1 if those limits go with the square of the voltage.
    """

    start: Indices
    points: Floats


class Rules(NamedTuple):
    """By unit in service, in p.u.

    One that `regulates` holds the `regulated` bus, and shares that work by its `key`. It takes a
    share of a mismatch by its `weight`, between `low` and `high`. One that `holds_angle` is one of
    several slacks of its island.

    At a file's own set points, the shares count from the outputs in `origin`, and `set_point` has
    the voltage of each regulated bus. Where these are None, an operating point gives them.
    """

    regulates: Mask
    regulated: Indices
    key: Floats
    holds_angle: Mask
    weight: Floats
    low: Floats
    high: Floats
    curves: Curves
    origin: Floats | None
    set_point: Floats | None
    q_limits: bool
    is_powsybl: bool

    def reach(self, p: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs that shares count from, and the least and the most that they lead to."""
        origin = p if self.origin is None else self.origin
        return origin, np.minimum(self.low, origin), np.maximum(self.high, origin)


def rules_of(network: Network, *, q_limits: bool = False, at_set_points: bool = False) -> Rules:
    """For a dispatch, unless the study is `at_set_points`.

    A dispatch may start any unit, and keeps to the reactive range in the generator table.
    """
    grid, controls = unpriced_grid_of(network), unit_controls(network)
    is_powsybl, generators = network.rules == POWSYBL, len(grid.service.gen)
    weight = np.where(np.arange(grid.units) < generators, grid.unit.pmax.clip(max=UNLIMITED), 0)
    weight *= controls.takes_share > 0
    low, high = np.full(grid.units, -np.inf), np.full(grid.units, np.inf)
    origin = file_outputs(network).real if is_powsybl and at_set_points else None
    if is_powsybl:
        weight, low, high = _by_droop(network, controls, weight, origin)
    holds_angle = (controls.holds_angle > 0) & at_set_points & (not is_powsybl)
    island, at = grid.service.island[grid.unit.bus], grid.unit.bus
    holds_angle |= np.isin(at, grid.service.reference) & np.isin(island, island[holds_angle])
    curves = _curves(network, grid.units, is_used=is_powsybl and at_set_points)
    return Rules(
        regulates=regulating(network),
        regulated=regulated_buses(network),
        key=_keys(network, controls, curves),
        holds_angle=holds_angle & (weight > 0),
        weight=weight.clip(min=LAST_RESORT),
        low=low,
        high=high,
        curves=curves,
        origin=origin,
        set_point=voltage_set_points(network) if at_set_points else None,
        q_limits=q_limits or is_powsybl,
        is_powsybl=is_powsybl,
    )


def share_out(total: Floats, group: Indices, weight: Floats, reach: tuple[Floats, ...]) -> Floats:
    """Outputs that sum to each group's `total`: from an origin, by weight, between two limits.

    What is beyond all the limits is shared by weight alone.
    """
    origin, low, high = reach
    output, moves = origin.clip(low, high), weight > 0

    def parts(weight: Floats) -> Floats:
        gap = (total - np.bincount(group, output, len(total)))[group]
        whole = np.bincount(group, weight, len(total))[group]
        return np.asarray(gap * weight / np.where(whole > 0, whole, 1))

    while True:
        wanted = output + parts(weight * moves)
        output = wanted.clip(low, high)
        if not (is_stopped := moves & ((wanted < low) | (wanted > high))).any():
            return np.asarray(output + parts(weight * ~np.isin(group, group[moves])))
        moves &= ~is_stopped


def _by_droop(
    network: Network, controls: Controls, pmax: Floats, origin: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """PowSyBl's weights and limits. A unit that takes no part has no room either way."""
    unit, base = unpriced_grid_of(network).unit, network.base_mva
    low = np.where(np.isnan(controls.p_low), unit.pmin, controls.p_low / base)
    high = np.where(np.isnan(controls.p_high), unit.pmax, controls.p_high / base)
    takes_part = (pmax > 0) & (pmax <= MOST_PMAX / base) & (high - low >= IDLE / base)
    takes_part &= (controls.droop > 0) & np.isfinite(controls.droop)
    if origin is not None:
        takes_part &= (np.abs(origin) >= IDLE / base) & (low <= origin) & (origin <= high)
        low, high = np.where(origin > 0, [low.clip(min=0), high], [low, high.clip(max=0)])
    weight = np.divide(pmax, controls.droop, out=np.zeros(len(pmax)), where=takes_part)
    return weight, np.where(takes_part, low, np.inf), np.where(takes_part, high, -np.inf)


def _curves(network: Network, units: int, *, is_used: bool) -> Curves:
    table, rows = network.details.capability, service_of(network).gen + 1
    if table is None or not is_used:
        return Curves(np.zeros(units + 1, np.intp), np.zeros((0, 4)))
    order = np.lexsort((table.p, table.gen))
    table = table.only(order[np.isin(table.gen[order], rows)])
    start = np.searchsorted(np.searchsorted(rows, table.gen), np.arange(units + 1))
    powers = np.array([table.p, table.qmin, table.qmax]) / network.base_mva
    return Curves(start, np.column_stack([*powers, table.is_susceptance > 0]))


def _keys(network: Network, controls: Controls, curves: Curves) -> Floats:
    """The stated keys if all that hold a bus have one, else their widest ranges, else 1."""
    grid, regulates = unpriced_grid_of(network), regulating(network)
    node = tied_nodes(network)[regulated_buses(network)]
    width = np.where(np.diff(curves.start) > 0, 0, grid.unit.qmax - grid.unit.qmin)
    owner = np.repeat(np.arange(grid.units), np.diff(curves.start))
    np.maximum.at(width, owner, curves.points[:, 2] - curves.points[:, 1])
    width *= network.base_mva

    def of_all(has: Mask) -> Mask:
        return ~np.isin(node, node[regulates & ~has])

    plausible = of_all((width >= LEAST_RANGE) & (width <= MOST_RANGE))
    key = np.where(of_all(controls.q_key >= 0), controls.q_key, np.where(plausible, width, 1))
    return np.asarray(np.where(regulates, key.clip(min=1e-6), 0))
