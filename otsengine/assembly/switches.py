"""Branch statuses: which may open, how many, and that no island forms."""

import numpy as np

from otsengine.assembly.big_m import scaled_range
from otsengine.assembly.builder import NO_OWNER, Builder
from otsengine.assembly.terms import Variables
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.support.arrays import Mask


def may_open(network: Network, options: Options) -> Mask:
    """By branch in service: is it in the user's mask, and would the grid stay whole without it?"""
    grid = grid_of(network)
    allowed = np.ones(grid.branches, bool) if options.allow_islands else ~grid.bridges
    if options.switchable is not None:
        allowed &= np.isin(grid.service.branch + 1, options.switchable)
    return allowed & (options.max_open != 0)


def statuses(model: Builder) -> Variables:
    """z by branch, 1 if closed. A branch that may not open has z fixed by its bounds."""
    options, count = model.options, model.grid.branches
    least = np.where(may_open(model.network, options), 0.0, 1.0)
    z = model.variables("z", least, 1.0, integer=True)
    if options.max_open is not None:
        closed = z.into(np.zeros(count, np.intp))
        model.at_least("max_open", closed, count - options.max_open, of=NO_OWNER)
    if not options.allow_islands:
        _connectivity(model, z)
    return z


def no_lone_bus(model: Builder, z: Variables) -> None:
    """Σ z ≥ 1 over the branches of each bus that has two or more: a part of connectivity."""
    graph = model.grid.adjacency
    degree = np.diff(graph.start)
    meshed = degree > 1
    row = np.repeat(np.arange(meshed.sum()), degree[meshed])
    closed = z[graph.branch[np.repeat(meshed, degree)]].into(row)
    model.at_least("degree", closed, 1.0, of=model.buses.only(meshed))


def _connectivity(model: Builder, z: Variables) -> None:
    """Each reference sends a token to every bus of its island, over closed branches alone."""
    grid = model.grid
    token = model.variables("token", -1.0, 1.0)
    received = token.into(grid.branch.t) - token.into(grid.branch.f)
    demand = np.full(grid.buses, 1 / grid.buses)
    demand[grid.service.reference] -= np.bincount(grid.service.island) / grid.buses
    model.equal("token_balance", received, demand, of=model.buses)
    scaled_range(model, "token", -1.0, token, 1.0, z)
