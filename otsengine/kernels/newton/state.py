"""The arrays that one solve writes to."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.factor import Factor, aligned, empty_factor
from otsengine.kernels.blocks.pattern import Pattern, Places
from otsengine.kernels.newton.model import Model
from otsengine.support.arrays import Floats, Mask


class Iterate(NamedTuple):
    """A quad by bus, a value by column, and a slack and a multiplier by limit. Also a step."""

    bus: Floats
    column: Floats
    slack: Floats
    dual: Floats


class Switches(NamedTuple):
    """Statuses by branch; by limit, 1 if it is in force and else 0; by bus, its island's anchor.

    The anchor is the bus that is eliminated last. Its angle does not move.
    """

    closed: Mask
    active: Floats
    anchor: Places


class Values(NamedTuple):
    """The equations at an iterate, in p.u. and scaled costs.

    `flows` has five quads a branch: see equations.py. `limit` is c by limit. `bus` and `column`
    are the gradient of the Lagrangian, so the last two entries of a bus are its imbalance.
    `phasor` is each bus's cosine and sine.
    """

    phasor: Floats
    flows: Floats
    limit: Floats
    bus: Floats
    column: Floats


class System(NamedTuple):
    """The condensed Newton system: the multipliers move by `push` + `weight` · (change of c).

    By limit: `weight`, `push` and the `change` of c.
    By column: `give`, its move for each unit of price. `rhs` is a quad by bus.
    """

    matrix: Floats
    factor: Factor
    rhs: Floats
    weight: Floats
    push: Floats
    change: Floats
    give: Floats


class Work(NamedTuple):
    switches: Switches
    point: Iterate
    step: Iterate
    values: Values
    system: System


def empty_work(model: Model, pattern: Pattern) -> Work:
    buses, branches = len(pattern.order), len(model.branch.f)
    columns, limits = len(model.supply.row), len(model.finite)
    point, step = (
        Iterate(aligned(buses, 4), np.zeros(columns), np.zeros(limits), np.zeros(limits))
        for _ in range(2)
    )
    return Work(
        Switches(np.ones(branches, bool), np.zeros(limits), np.zeros(buses, np.uint32)),
        point,
        step,
        Values(
            phasor=np.zeros((buses, 2)),
            flows=aligned(branches, 5, 4),
            limit=np.zeros(limits),
            bus=aligned(buses, 4),
            column=np.zeros(columns),
        ),
        System(
            matrix=aligned(len(pattern.slot), 4, 4),
            factor=empty_factor(pattern),
            rhs=aligned(buses, 4),
            weight=np.zeros(limits),
            push=np.zeros(limits),
            change=np.zeros(limits),
            give=np.zeros(columns),
        ),
    )


def with_limits(work: Work, count: int) -> Work:
    """The same room for buses, branches and columns, and new room for so many limits."""
    (closed, _, anchor), point, step, values, system = work
    active, limit, weight, push, change, *pairs = np.zeros((9, count))
    return Work(
        Switches(closed, active, anchor),
        Iterate(point.bus, point.column, *pairs[:2]),
        Iterate(step.bus, step.column, *pairs[2:]),
        values._replace(limit=limit),
        system._replace(weight=weight, push=push, change=change),
    )
