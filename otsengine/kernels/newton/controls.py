"""The variables that a border reads, in the kernel's columns and magnitudes."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.inverse import Inverse, empty_inverse, multiply, solve_forward
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.newton.columns import Columns
from otsengine.kernels.newton.model import VM, P, Q
from otsengine.kernels.newton.state import System
from otsengine.network.grid import Grid
from otsengine.support.arrays import Floats, Indices


class Controls(NamedTuple):
    """`chosen` counts the injections, and then the magnitudes of the `buses`, in rising order.

    A chosen injection is `factor` times its `source`, plus a `constant`. The source is the sum of
    the columns that `feed` it. A link's follower has none: it moves with its leader's, and those
    feed two balances. So the `linked` controls have a second unknown in the `inverse`, at a `gain`.
    `by_injection` and `scale`, by control, are room to work in.
    """

    chosen: Indices
    buses: Indices
    source: Indices
    factor: Floats
    constant: Floats
    feed: Indices
    linked: Indices
    gain: Floats
    inverse: Inverse
    by_injection: Floats
    scale: Floats


def controls_of(grid: Grid, columns: Columns, pattern: Pattern, chosen: Indices) -> Controls:
    (leader, follower, gain, offset), every = grid.links, np.arange(2 * grid.units)
    own, buses = chosen[chosen < len(every)], chosen[chosen >= len(every)] - len(every)
    source, factor, constant = every.copy(), np.ones(len(every)), np.zeros(len(every))
    source[follower], factor[follower], constant[follower] = leader, gain, offset
    partner, partner_gain = every.copy(), np.zeros(len(every))
    partner[leader], partner_gain[leader] = follower, gain
    source = source[own]
    linked = np.flatnonzero(partner_gain[source])
    row = 4 * np.tile(grid.unit.bus, 2) + np.repeat([P, Q], grid.units)
    unknowns = np.r_[row[source], 4 * buses + VM, row[partner[source[linked]]]]
    return Controls(
        chosen=chosen.copy(),
        buses=buses,
        source=source,
        factor=factor[own],
        constant=constant[own],
        feed=columns.injection,
        linked=linked,
        gain=partner_gain[source[linked]],
        inverse=empty_inverse(pattern, unknowns),
        by_injection=np.zeros(len(every)),
        scale=np.ones(len(chosen)),
    )


@in_place
def read_controls(controls: Controls, bus: Floats, column: Floats, found: Floats) -> None:
    """From the buses' quads and the columns, the controls less their constants."""
    summed, count = controls.by_injection, len(controls.source)
    for k in range(len(summed)):
        summed[k] = 0.0
    for k in range(len(column)):
        summed[controls.feed[k]] += column[k]
    for k in range(count):
        found[k] = controls.factor[k] * summed[controls.source[k]]
    for k in range(len(controls.buses)):
        found[count + k] = bus[controls.buses[k], VM]


@in_place
def push_controls(controls: Controls, force: Floats, bus: Floats, column: Floats) -> None:
    """Add a gradient by the controls to one by the buses and the columns."""
    summed, count = controls.by_injection, len(controls.source)
    for k in range(len(summed)):
        summed[k] = 0.0
    for k in range(count):
        summed[controls.source[k]] += controls.factor[k] * force[k]
    for k in range(len(column)):
        column[k] += summed[controls.feed[k]]
    for k in range(len(controls.buses)):
        bus[controls.buses[k], VM] += force[count + k]


@in_place
def find_compliance(controls: Controls, pattern: Pattern, system: System) -> None:
    """In `inverse.entries`, how far the factored system lets each control yield to each's force."""
    entries, scale, count = controls.inverse.entries, controls.scale, len(controls.chosen)
    solve_forward(pattern, system.factor, controls.inverse)
    multiply(controls.inverse)
    for k in range(len(controls.linked)):
        for other in range(len(entries)):
            entries[controls.linked[k], other] += controls.gain[k] * entries[count + k, other]
        for other in range(len(entries)):
            entries[other, controls.linked[k]] += controls.gain[k] * entries[other, count + k]
    read_controls(controls, system.rhs, system.give, scale)
    for a in range(len(controls.source), count):
        scale[a] = 1.0
    for a in range(count):
        for b in range(count):
            entries[a, b] *= scale[a] * scale[b]
    for a in range(len(controls.source)):
        for b in range(len(controls.source)):
            if controls.source[a] == controls.source[b]:
                entries[a, b] += scale[a] * controls.factor[b]
