"""A power flow with every rule, by dense algebra and a general root finder.

Limits enter as the complementarity conditions that they are, with no switching of bus types.
"""

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from tests.grids import end_powers, incidence, injections, rows


def going_on(network, running):
    """By bus, whether it is in the piece with the most Pmax."""
    arcs = incidence(network)[network.branch.status > 0]
    piece = connected_components(arcs.T @ arcs != 0)[1]
    supply = np.bincount(piece[rows(network.bus, network.gen.bus)], running * network.gen.pmax)
    return piece == supply.argmax()


def lost_load(network, branches=(), units=()):
    running = ~np.isin(np.arange(len(network.gen)) + 1, units)
    live, pd = going_on(network.open(list(branches)), running), network.bus.pd
    left = network.gen.pmax @ (running & live[rows(network.bus, network.gen.bus)])
    return pd[~live].sum() + max(pd[live].sum() - left, 0)


def plain_flow(
    network, pg, set_point, branches=(), units=(), regulated=None, q_limits=False, near=None
):
    """MVA by branch at the worse end, and the voltages, NaN where dead. None with no solution.

    Each unit has a bus of its own, and holds the `regulated` row at its `set_point`. The start
    is flat, or `near` a result: at the units' limits there may be a second solution at low voltage.
    """
    network = network.open(list(branches))
    bus, gen, count = network.bus, network.gen, len(network.bus)
    at, running = rows(bus, gen.bus), ~np.isin(np.arange(len(gen)) + 1, units)
    live = going_on(network, running)
    running &= live[at]
    regulated, powsybl = at if regulated is None else regulated, network.rules == "powsybl"
    low, high = (gen.pmin, gen.pmax) if powsybl else (-np.inf, np.inf)
    is_bound = (q_limits & (bus.kind[at] != 3)) | powsybl
    qmin, qmax = np.where(is_bound, [gen.qmin, gen.qmax], [[-np.inf], [np.inf]])
    first = live.argmax()

    def state(x):
        return bus.replace(vm=x[count : 2 * count], va=np.degrees(x[:count]))

    def mismatch(x):
        p, q = (pg + x[-1] * gen.pmax).clip(low, high), 100 * x[2 * count : -1]
        made = np.bincount(at, running * p, count) + 1j * np.bincount(at, running * q, count)
        short = (injections(state(x), network.branch) + bus.pd + 1j * bus.qd - made) / 100
        wish = q + 1e3 * (set_point - x[count + regulated])
        return np.r_[
            np.where(live, short.real, x[:count]),
            np.where(live, short.imag, x[count : 2 * count] - 1),
            np.where(running, q - wish.clip(qmin, qmax), q) / 100,
            x[first],
        ]

    start = np.r_[np.zeros(count), np.ones(count), np.zeros(len(gen) + 1)]
    if near:
        start = np.r_[
            np.radians(near.bus.va - near.bus.va[first]), near.bus.vm, near.gen.qg / 100, 0
        ]
    x = optimize.root(mismatch, start, method="lm", tol=1e-14).x
    if np.abs(mismatch(x)).max() > 1e-8 or x[count : 2 * count].min() < 0.6:
        return None
    flows = np.abs(end_powers(state(x), network.branch)).max(axis=0)
    ends = rows(bus, network.branch.from_bus)
    return flows * live[ends], np.where(live, state(x).vm, np.nan)
