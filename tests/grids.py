"""Small meshed grids, made at random around an AC point, so that each is feasible."""

import numpy as np
from hypothesis import settings, strategies
from scipy.sparse import csgraph

import otsengine as ots
from otsengine import Branches, Buses, Generators, Network
from otsengine.opf.continuous import best_continuous
from otsengine.solvers.base import Request

seeds = strategies.integers(0, 10_000)


def examples(count):
    """Hypothesis settings that draw the same examples on every run."""
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def solved(network, formulation, solver=None, **options):
    problem = ots.assemble(network, formulation, **options)
    return ots.solve(problem, solver=solver, condition=False)


def cost_of(network, formulation, solver=None):
    """As `solved(...).objective`, but it spends no time on explaining why there is none."""
    return best_continuous(ots.assemble(network, formulation), solver, Request()).objective


def random_network(seed, buses=5, chords=2, *, quadratic=False, negative_reactance=True):
    """A ring with `chords` more branches, then a parallel and an antiparallel one.

    It has taps, a phase shifter and shunts. The bus and generator tables hold an AC-feasible
    point, and the ratings stand a little above the larger of its AC and DC flows. Bus ids are
    scattered, and the first row is the reference.
    """
    rng = np.random.default_rng(seed)
    ring = np.arange(buses)
    starts, (twin, reverse) = rng.integers(buses, size=chords), rng.choice(buses, 2, replace=False)
    ends = (starts + rng.integers(1, buses, chords)) % buses
    f = np.r_[ring, starts, twin, (reverse + 1) % buses]
    t = np.r_[(ring + 1) % buses, ends, (twin + 1) % buses, reverse]
    count = len(f)
    x = rng.uniform(0.05, 0.25, count)
    r = x * rng.uniform(0.02, 0.2, count)
    if negative_reactance:
        x[-2] = -rng.uniform(1.5, 3)  # weaker than its twin, so that the pair stays inductive
    tap = np.where(rng.random(count) < 0.3, rng.uniform(0.97, 1.03, count), 0)
    shift = np.where(np.arange(count) == rng.integers(count), rng.uniform(-2, 2), 0)
    ids = rng.permutation(3 * buses)[:buses] + 1
    limit = rng.uniform(20, 40, (2, count))
    charging = rng.uniform(0, 0.05, count)
    branch = Branches(
        ids[f], ids[t], r, x, charging, tap=tap, shift=shift, angmin=-limit[0], angmax=limit[1]
    )

    va = np.r_[0, rng.uniform(-4, 4, buses - 1)]
    shunt = (rng.random(buses) < 0.4) * (rng.uniform(0, 2, buses) + 1j * rng.uniform(-5, 9, buses))
    kind = np.where(ring == 0, 3, 1)
    vm = rng.uniform(0.99, 1.02, buses)
    bus = Buses(ids, kind, gs=shunt.real, bs=shunt.imag, vm=vm, va=va, base_kv=230)
    s_from, s_to = end_powers(bus, branch)
    sent = injections(bus, branch)

    # Whoever exports has a generator, so that no load is negative, and so has half of the rest.
    at = np.flatnonzero((sent.real > 0) | (rng.random(buses) < 0.5) | (ring == 0))
    made = np.zeros(buses, complex)
    made[at] = sent.real[at].clip(min=0) + rng.uniform(30, 90, len(at)) + 1j * sent.imag[at]
    pg, qg = made.real[at], made.imag[at]
    gen = Generators(ids[at], pg, qg, qmax=qg + 150, qmin=qg - 150, pmax=pg + 200)
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(at), 1))
    gencost[:, 4:] = rng.uniform([0.005, 10, 0], [0.05, 60, 50], (len(at), 3)) * [quadratic, 1, 1]

    dc_flow = 100 * np.radians(va[f] - va[t] - shift) / (x * np.where(tap == 0, 1, tap))
    rating = np.abs([s_from, s_to, dc_flow]).max(axis=0) * rng.uniform(1.1, 1.6, count) + 8
    return Network(
        bus.replace(pd=(made - sent).real, qd=(made - sent).imag),
        gen,
        branch.replace(rate_a=rating, rate_b=1.2 * rating, rate_c=1.5 * rating),
        gencost,
        name=f"random{seed}",
    )


def random_topology(network, rng, most_open, allow_islands=False):
    """Which branches are closed, after opening up to `most_open` of them at random."""
    closed = np.ones(len(network.branch), bool)
    for branch in rng.permutation(len(closed))[:most_open]:
        closed[branch] = False
        closed[branch] = not (allow_islands or is_connected(network, closed))
    return closed


def is_connected(network, closed):
    joined = np.abs(incidence(network)[closed])
    return csgraph.connected_components(joined.T @ joined)[0] == 1


def incidence(network):
    """Dense, branches by buses: +1 at the from end, -1 at the to end."""
    branch, ids = network.branch, network.bus.id
    return 1.0 * (branch.from_bus[:, None] == ids) - (branch.to_bus[:, None] == ids)


def end_powers(bus, branch):
    """MVA on a base of 100 into each end of each branch, at the voltages in the bus table."""
    voltage = bus.vm * np.exp(1j * np.radians(bus.va))
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
    near, far = voltage[rows(bus, branch.from_bus)] / ratio, voltage[rows(bus, branch.to_bus)]
    series = (near - far) / (branch.r + 1j * branch.x)
    base = 100 * (branch.status > 0)
    return (
        base * near * (series + 0.5j * branch.b * near).conj(),
        base * far * (0.5j * branch.b * far - series).conj(),
    )


def injections(bus, branch):
    """The MVA that each bus must supply to its shunt and branches."""
    sent = (bus.gs - 1j * bus.bs) * bus.vm**2
    for ids, power in zip((branch.from_bus, branch.to_bus), end_powers(bus, branch), strict=True):
        np.add.at(sent, rows(bus, ids), power)
    return sent


def rows(bus, ids):
    """The 0-based rows of these bus ids."""
    return (np.asarray(ids)[:, None] == bus.id).argmax(axis=1)
