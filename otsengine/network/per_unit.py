"""From the file's rows, units and conventions to the arrays that the models read."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.network.case import Case
from otsengine.network.checks import refuse
from otsengine.network.costs import CostRows, Costs, read_costs
from otsengine.network.end_shunts import (
    by_bus,
    counted,
    ends_of,
    has_end_shunts,
    shifted,
    while_closed,
)
from otsengine.network.grid import Grid, Lines, Links, Nodes, Units
from otsengine.network.service import Service
from otsengine.network.ties import reactance, voltage_limits


def to_grid(network: Case, service: Service, *, priced: bool = True) -> Grid:
    if not service.bus.size:
        raise CaseError(f"{network.name} has no load or generation in service")
    units = _units(network, service)
    return Grid(
        base_mva=network.base_mva,
        bus=to_nodes(network, service),
        branch=_lines(network, service),
        unit=units,
        links=_links(network, service, len(units.bus)),
        costs=_costs(network, service, len(units.bus))
        if priced
        else read_costs(2 * len(units.bus), []),
        service=service,
    )


def to_nodes(network: Case, service: Service) -> Nodes:
    bus, rows = network.bus, service.bus
    iron = np.zeros(len(rows))
    if has_end_shunts(network):
        serves = np.isin(np.arange(len(network.branch)), service.branch)
        ends, own = ends_of(network), while_closed(network) * serves
        bus = shifted(bus, ends, -own)
        iron = by_bus(bus, ends, counted(network) - own).real[rows] / network.base_mva
    powers = (power[rows] / network.base_mva for power in (bus.pd, bus.qd, bus.gs, bus.bs))
    return Nodes._make([*powers, *(limit[rows] for limit in voltage_limits(network)), iron])


def _lines(network: Case, service: Service) -> Lines:
    branch, rows = network.branch, service.branch
    rating = getattr(branch, f"rate_{network.rating.lower()}")[rows]
    tap, low, high = branch.tap[rows], branch.angmin[rows], branch.angmax[rows]
    unlimited = (low == 0) & (high == 0)
    shunts = while_closed(network)[:, rows] / network.base_mva
    return Lines(
        f=service.branch_ends[0],
        t=service.branch_ends[1],
        r=branch.r[rows],
        x=reactance(network)[rows],
        charging=branch.b[rows],
        tap=np.where(tap == 0, 1.0, tap),
        shift=np.radians(branch.shift[rows]),
        rating=np.where(rating == 0, np.inf, rating / network.base_mva),
        angmin=np.where(unlimited | (low <= -360), -np.inf, np.radians(low)),
        angmax=np.where(unlimited | (high >= 360), np.inf, np.radians(high)),
        from_shunt=shunts[0],
        to_shunt=shunts[1],
    )


def _units(network: Case, service: Service) -> Units:
    gen, line, g, d = network.gen, network.dcline, service.gen, service.dcline
    free = np.full(len(d), np.inf)  # what a DC line delivers follows from what it takes
    limits = (
        [gen.pmin[g], -line.pmax[d], -free],
        [gen.pmax[g], -line.pmin[d], free],
        [gen.qmin[g], line.qminf[d], line.qmint[d]],
        [gen.qmax[g], line.qmaxf[d], line.qmaxt[d]],
    )
    bus = np.concatenate([service.gen_bus, *service.dcline_ends])
    return Units(bus, *(np.concatenate(limit) / network.base_mva for limit in limits))


def _links(network: Case, service: Service, units: int) -> Links:
    gen, line, g, d = network.gen, network.dcline, service.gen, service.dcline
    senders = len(g) + np.arange(len(d))

    # A dispatchable load draws reactive power in the ratio of its one nonzero Q limit to Pmin.
    is_load = network.fixed_power_factor & (gen.pmin[g] < 0) & (gen.pmax[g] == 0)
    loads = np.flatnonzero(is_load & ((gen.qmin[g] != 0) | (gen.qmax[g] != 0)))
    at = g[loads]
    vague = np.zeros(len(gen), bool)
    vague[at] = (gen.qmin[at] != 0) & (gen.qmax[at] != 0)
    vague[at] |= np.isinf(gen.qmin[at]) | np.isinf(gen.qmax[at]) | np.isinf(gen.pmin[at])
    refuse("gen", vague, "a fixed power factor needs finite limits, with qmin or qmax zero")
    return Links(
        leader=np.concatenate([senders, loads]),
        follower=np.concatenate([senders + len(d), units + loads]),
        gain=np.concatenate([line.loss1[d] - 1, (gen.qmin[at] + gen.qmax[at]) / gen.pmin[at]]),
        offset=np.concatenate([-line.loss0[d] / network.base_mva, np.zeros(len(loads))]),
    )


def _costs(network: Case, service: Service, units: int) -> Costs:
    if network.gencost is None:
        raise CaseError(f"{network.name} has no generator costs (gencost), so it cannot be solved")
    base, rows, gens = network.base_mva, service.gen, np.arange(len(service.gen))
    sources = [CostRows("gencost", network.gencost, rows, gens, base)]
    if len(network.gencost) > len(network.gen):
        reactive_rows = rows + len(network.gen)
        sources.append(CostRows("gencost", network.gencost, reactive_rows, units + gens, base))
    if network.dclinecost is not None:
        senders = len(gens) + np.arange(len(service.dcline))
        sources.append(CostRows("dclinecost", network.dclinecost, service.dcline, senders, -base))
    return read_costs(2 * units, sources)
