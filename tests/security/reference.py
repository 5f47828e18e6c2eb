"""The outage model by dense algebra and general solvers, which share nothing with the kernels."""

import numpy as np
from scipy import optimize

from tests.grids import end_powers, incidence, injections, is_connected, random_network, rows
from tests.security.plain_flow import going_on


def tight_network(seed, buses=6, chords=3, share=0.75):
    """A random grid whose units hold their voltages, and whose emergency ratings bind."""
    network = random_network(seed, buses, chords)
    bus, gen = network.bus, network.gen
    kind = np.maximum(bus.kind, 2 * np.isin(bus.id, gen.bus))
    return network.replace(
        bus={"kind": kind},
        gen={"vg": bus.vm[rows(bus, gen.bus)]},
        branch={"rate_c": share * network.branch.rate_c},
    )


def ac_flow(network, vm, pg, branches=(), units=()):
    """MVA by branch at the worse end, and the voltages, with these 1-based rows failed.

    Each unit holds its bus at `vm`, and they share the change in the balance by Pmax.
    """
    bus, gen, count = network.bus, network.gen, len(network.bus)
    branch = network.open(list(branches)).branch
    running = ~np.isin(np.arange(len(gen)) + 1, units)
    at = rows(bus, gen.bus)[running]
    made, share = (np.bincount(at, part[running], count) for part in (pg, gen.pmax))
    free = np.bincount(at, minlength=count) == 0

    def state(x):
        sizes = vm.copy()
        sizes[free] = x[count:]
        return bus.replace(vm=sizes, va=np.r_[0, x[1:count]])

    def mismatch(x):
        short = injections(state(x), branch) + bus.pd + 1j * bus.qd - made - x[0] * share
        return np.r_[short.real, short.imag[free]]

    x = optimize.root(mismatch, np.r_[np.zeros(count), np.ones(free.sum())], tol=1e-12).x
    assert np.abs(mismatch(x)).max() < 1e-6
    return np.abs(end_powers(state(x), branch)).max(axis=0), state(x).vm


def single_outages(network):
    """The rows whose loss leaves the grid whole."""
    closed, numbers = network.branch.status > 0, np.arange(len(network.branch)) + 1
    return [row for row in numbers[closed] if is_connected(network, closed & (numbers != row))]


def ac_excess(network, vm, pg, outages=None):
    """MVA by branch. `outages` holds pairs of branch rows and unit rows."""
    listed = [([row], []) for row in single_outages(network)] if outages is None else outages
    before = ac_flow(network, vm, pg)[0] - network.branch.rate_a
    after = [ac_flow(network, vm, pg, *one)[0] - network.branch.rate_c for one in listed]
    return np.max([before, *after], axis=0).clip(min=0)


def dc_flow_law(network, branches=(), units=()):
    """(slopes, constants): MW by branch is slopes @ pg + constants, with the balance shared.

    Of the pieces that are left, that with the most Pmax goes on.
    """
    bus, gen, after = network.bus, network.gen, network.open(list(branches))
    arcs, running = incidence(network), ~np.isin(np.arange(len(gen)) + 1, units)
    live, branch = going_on(after, running), after.branch
    bus, running = (
        bus.replace(pd=bus.pd * live, gs=bus.gs * live),
        running & live[rows(bus, gen.bus)],
    )
    branch = branch.replace(status=branch.status * live[rows(bus, branch.from_bus)])
    b = 100 * branch.status / (branch.x * np.where(branch.tap == 0, 1, branch.tap))
    factors = b[:, None] * arcs @ np.linalg.pinv(arcs.T @ (b[:, None] * arcs))
    at, shifted = (bus.id[:, None] == gen.bus) * running, -b * np.radians(branch.shift)
    factors = factors - (factors @ at @ gen.pmax / (running @ gen.pmax))[:, None]
    return factors @ at, shifted - factors @ (bus.pd + bus.gs + arcs.T @ shifted)


def dc_secure_cost(network, price, outages=None):
    """The least cost plus priced overload, as one LP with every row. None if it is infeasible."""
    listed = [([row], []) for row in single_outages(network)] if outages is None else outages
    gen, branch, count = network.gen, network.branch, len(network.branch)
    blocks, sides = [], []
    for outage in [None, *listed]:
        slopes, constants = dc_flow_law(network, *(outage or ()))
        rating, soft = (branch.rate_c, 1) if outage else (branch.rate_a, 0)
        blocks += [np.c_[sign * slopes, -soft * np.eye(count)] for sign in (1, -1)]
        sides += [rating - constants, rating + constants]
    hard = np.isinf(price)
    found = optimize.linprog(
        np.r_[network.gencost[:, 5], np.full(count, 0 if hard else price)],
        np.vstack(blocks),
        np.concatenate(sides),
        [np.r_[np.ones(len(gen)), np.zeros(count)]],
        [network.bus.pd.sum() + network.bus.gs.sum()],
        [*zip(gen.pmin, gen.pmax, strict=True), *[(0, 0 if hard else None)] * count],
    )
    return found.fun + network.gencost[:, 6].sum() if found.success else None


def by_branch(network, security):
    """The excess that a result reports, by branch."""
    excess = np.zeros(len(network.branch))
    for violation in security.violations:
        excess[violation.branch - 1] = violation.flow - violation.rating
    return excess
