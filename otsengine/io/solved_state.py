"""A check on the reading of a file: if it holds a solved state, our model must balance there."""

import numpy as np

from otsengine.network import Network
from otsengine.network.details import controls_of
from otsengine.network.service import some
from otsengine.network.tables import ISOLATED, REFERENCE, REGULATED, bus_rows
from otsengine.network.ties import reactance
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

JOINED = 1e-4  # p.u. Up to this impedance, PSS/E solves a branch's buses as one.
# What the program that solved the case may leave over: this much of a bus's power, and of the mean.
SLACK = 0.01
SHARP = 0.1  # of a bus's power: the widest tolerance within which its balance proves anything
MOST_DECIMALS = 8


def with_state_checked(network: Network) -> Network:
    notes = state_notes(network)
    return network.replace(notes=(*network.notes, *notes)) if notes else network


def state_notes(network: Network) -> list[str]:
    """A state counts as solved if half of the buses balance, which they do not by chance."""
    bus = network.bus
    listed = bus.kind != ISOLATED
    if not (listed.any() and np.ptp(bus.vm[listed]) and np.ptp(bus.va[listed])):
        return []
    with np.errstate(all="ignore"):
        node, mismatch, through, rounding = _balances(network, listed)
        tolerance = rounding + SLACK * (through + through.sum() / max(np.count_nonzero(through), 1))
        is_off = np.abs(mismatch) > tolerance
    tested = (through > 0) & ~np.isnan(mismatch)
    proves = tested & ~is_off & (tolerance <= SHARP * through)
    if not is_off.any() or proves.sum() < max(is_off.sum(), 1) or 2 * is_off.sum() > tested.sum():
        return []
    worst = np.flatnonzero(is_off)[np.argsort(-np.abs(mismatch[is_off]), kind="stable")]
    ids = bus.id[np.unique(node, return_index=True)[1]]
    return [
        f"the file's solved state does not balance in our model, by up to "
        f"{abs(mismatch[worst[0]]):.3g} MVA, so check what is at bus {some(ids[worst])}"
    ]


def _balances(network: Network, listed: Mask) -> tuple[Indices, Complexes, Floats, Floats]:
    """The node of each bus. By node, in MVA: its mismatch, its power, and what rounding explains.

    What a power flow leaves free is not tested, since many files keep no result for it.
    """
    bus, branch, gen, line = network.bus, network.branch, network.gen, network.dcline
    ends = bus_rows(bus, [branch.from_bus, branch.to_bus])
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
    closed = (branch.status > 0) & listed[ends].all(axis=0)
    joins = closed & (np.hypot(branch.r, branch.x) <= JOINED)
    node = label_islands(len(bus), *ends[:, joins])

    def by_node(rows: Indices, values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(node[rows], values, node.max() + 1), float)

    voltage = bus.vm * np.exp(1j * np.radians(bus.va))
    y = (closed & ~joins) / (branch.r + 1j * reactance(network)) * network.base_mva
    inner = np.array([voltage[ends[0]] / ratio, voltage[ends[1]]])
    current = y * (inner - inner[::-1]) + 0.5j * closed * branch.b * network.base_mva * inner
    running, linked = gen.status > 0, line.status > 0
    units = bus_rows(bus, np.r_[gen.bus[running], line.from_bus[linked], line.to_bus[linked]])
    delivered = line.pf - line.loss0 - line.loss1 * line.pf
    drawn = np.concatenate(
        [
            (inner * current.conj()).ravel(),
            bus.pd + 1j * bus.qd + (bus.gs - 1j * bus.bs) * bus.vm**2,
            -(gen.pg + 1j * gen.qg)[running],
            (line.pf - 1j * line.qf)[linked],
            -(delivered + 1j * line.qt)[linked],
        ]
    )
    at = np.r_[ends.ravel(), : len(bus), units]
    drawn *= listed[at]
    serving = np.r_[running, linked, linked]
    regulates = controls_of(network.details, len(serving)).regulates[serving] > 0
    holds_voltage = by_node(units, regulates & np.isin(bus.kind[units], (REGULATED, REFERENCE))) > 0
    mismatch = by_node(at, drawn.real).astype(complex)
    mismatch += 1j * by_node(at, drawn.imag) * ~holds_voltage
    mismatch[node[bus.kind == REFERENCE]] = np.nan
    step = _last_place(bus.vm) + np.radians(_last_place(bus.va))
    rounding = step * by_node(ends.ravel(), np.tile(np.abs(y), 2))
    return node, mismatch, by_node(at, np.abs(drawn)) / 2, rounding


def _last_place(values: Floats) -> float:
    """The unit of the last decimal to which most of the values are written."""
    sample = np.unique(values[:: len(values) // 1000 + 1])
    for decimals in range(2, MOST_DECIMALS):
        if np.mean(np.abs(sample - sample.round(decimals)) < 1e-12) > 0.5:
            return 10.0**-decimals
    return 10.0**-MOST_DECIMALS
