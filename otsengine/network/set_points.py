"""What a case says its units do, as opposed to what they may do."""

import numpy as np
from scipy.sparse.linalg import spsolve

from otsengine.network.case import POWSYBL
from otsengine.network.details import Controls, controls_of
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import Network, service_of, unpriced_grid_of
from otsengine.network.tables import REFERENCE, REGULATED, bus_rows
from otsengine.network.ties import is_level
from otsengine.network.topology import island_roots
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

ASTRAY = 0.5  # radians between a reference at 0° and its neighbours, if that was never solved for


def unit_controls(network: Network) -> Controls:
    """A row for each unit in service."""
    service, gens, lines = service_of(network), len(network.gen), len(network.dcline)
    rows = np.r_[service.gen, gens + service.dcline, gens + lines + service.dcline]
    if network.details.controls is None:
        return Controls(rows + 1)
    return controls_of(network.details, gens + 2 * lines).only(rows)


def regulating(network: Network) -> Mask:
    """By unit in service, whether it holds a voltage, or else its reactive output.

    An island needs one that does. If it has none, those at its first bus with a unit do.
    """
    service, at = service_of(network), _unit_buses(network)
    regulates = np.isin(network.bus.kind[service.bus[at]], (REGULATED, REFERENCE))
    if network.details.controls is not None:
        regulates &= (unit_controls(network).regulates > 0) & (_wanted_buses(network) >= 0)
    island = service.island[at]
    first = np.full(len(service.reference), len(service.bus))
    np.minimum.at(first, island, at)
    regulates |= ~np.isin(island, island[regulates]) & (at == first[island])
    return regulates


def regulated_buses(network: Network) -> Indices:
    """By unit in service, the bus that it would hold. Those at one bus follow their first."""
    at = _unit_buses(network)
    if network.details.controls is None:
        return at
    wanted, regulated = _wanted_buses(network), np.arange(len(service_of(network).bus))
    units = np.flatnonzero(regulating(network) & (wanted >= 0))[::-1]
    regulated[at[units]] = wanted[units]
    return regulated[at]


def by_precedence(network: Network) -> Indices:
    """The units that regulate. Where they disagree on a voltage, the earliest here has its way.

    That is the last generator in MATPOWER, and the first in PowSyBl.
    """
    units = np.arange(len(_unit_buses(network)))
    if network.rules != POWSYBL:
        units = np.roll(units, -len(service_of(network).gen))[::-1]
    return units[regulating(network)[units]]


def voltage_set_points(network: Network, node: Indices | None = None) -> Floats:
    """By bus in service, or by its `node`. One that no unit holds has its stored voltage."""
    service, line = service_of(network), network.dcline
    vm = network.bus.vm[service.bus]
    vm = np.where(vm > 0, vm, 1.0)
    units = by_precedence(network)[::-1]
    held = regulated_buses(network)[units]
    wanted = np.r_[network.gen.vg[service.gen], line.vf[service.dcline], line.vt[service.dcline]]
    vm[held if node is None else node[held]] = wanted[units]
    return vm


def file_outputs(network: Network) -> Complexes:
    """By unit in service, in p.u."""
    service, gen, line = service_of(network), network.gen, network.dcline
    g, d = service.gen, service.dcline
    delivered = line.pf[d] - line.loss0[d] - line.loss1[d] * line.pf[d]
    p, q = np.r_[gen.pg[g], -line.pf[d], delivered], np.r_[gen.qg[g], line.qf[d], line.qt[d]]
    return np.asarray(p / network.base_mva + 1j * (q / network.base_mva))


def file_point(network: Network) -> OperatingPoint:
    """The file's outputs and voltage set points, with its voltages elsewhere as a first guess.

    Buses that ties join count as one.
    """
    service, node, power = service_of(network), tied_nodes(network), file_outputs(network)
    vm, va = _stored_voltages(network)
    held = node[regulated_buses(network)[regulating(network)]]
    vm[held] = voltage_set_points(network, node)[held]
    closed = np.ones(len(service.branch), bool)
    return OperatingPoint(vm[node], va[node], power.real.copy(), power.imag.copy(), closed)


def tied_nodes(network: Network) -> Indices:
    """By bus in service, the one whose voltage it shares over ties: a reference, or the first."""
    service, level = service_of(network), is_level(network.branch)
    root = island_roots(len(service.bus), service.branch_ends, level[service.branch])
    leader = np.arange(len(root))
    leader[root[service.reference]] = service.reference
    return leader[root]


def _stored_voltages(network: Network) -> tuple[Floats, Floats]:
    """A bus left at 1 p.u. and 0° among solved ones takes the voltage of its neighbours."""
    grid, service = unpriced_grid_of(network), service_of(network)
    vm, va = network.bus.vm[service.bus], np.radians(network.bus.va[service.bus])
    vm = np.where(vm > 0, vm, 1.0)
    unknown = (vm == 1) & (va == 0)
    unknown &= np.isin(service.island, service.island[va != 0])
    if not unknown.any():
        return vm, va
    branch, weight = grid.branch, np.abs(grid.admittances.ft)
    pull = np.bincount(
        np.r_[branch.f, branch.t], np.r_[weight, -weight] * np.tile(branch.shift, 2), grid.buses
    )
    rows = grid.laplacian(weight, service.reference[:0]).tocsr()[unknown]
    sides = np.c_[0 * pull, pull][unknown] - rows[:, ~unknown] @ np.c_[vm, va][~unknown]
    guess = np.c_[vm, va]
    guess[unknown] = spsolve(rows[:, unknown].tocsc(), sides).reshape(-1, 2)
    # A reference is usually at 0° in earnest.
    stands = service.reference[np.abs(guess[service.reference, 1]) < ASTRAY]
    guess[stands] = np.c_[vm, va][stands]
    return guess[:, 0], guess[:, 1]


def _wanted_buses(network: Network) -> Indices:
    """By unit in service, the bus that its source names, or -1 if that is not in its island."""
    service, at, named = service_of(network), _unit_buses(network), unit_controls(network).regulated
    number = np.full(len(network.bus), -1)
    number[service.bus[::-1]] = np.arange(len(service.bus))[::-1]  # the first, if it is rewired
    wanted, is_remote = at.copy(), ~np.isnan(named)
    wanted[is_remote] = number[bus_rows(network.bus, named[is_remote])]
    return np.where(service.island[wanted] == service.island[at], wanted, -1)


def _unit_buses(network: Network) -> Indices:
    service = service_of(network)
    return np.concatenate([service.gen_bus, *service.dcline_ends])
