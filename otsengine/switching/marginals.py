"""What a model knows of a solved topology that helps to rank the moves from it."""

from typing import NamedTuple

import numpy as np

from otsengine.network.grid import Grid
from otsengine.support.arrays import Complexes, Floats, Mask


class PricedFlows(NamedTuple):
    """One state of the grid, per unit, with the Lagrangian's derivatives in it.

    By end and branch: the `flow` into it, and that branch's part in the derivative by the angle
    there, `turn`, and by the logarithm of the magnitude, `grow`. By bus: the `price` of load.
    """

    flow: Complexes
    turn: Floats
    grow: Floats
    price: Complexes


def ac_priced(
    grid: Grid, voltage: Complexes, closed: Mask, price: Complexes, on_size: Floats
) -> PricedFlows:
    """`on_size`, by end and branch, is the price of the apparent power there."""
    ends, y = grid.service.branch_ends, grid.admittances
    own = np.array([y.ff, y.tt]).conj() * np.abs(voltage[ends]) ** 2 * closed
    mutual = np.array([y.ft, y.tf]).conj() * voltage[ends] * voltage[ends[::-1]].conj() * closed
    flow = own + mutual
    worth = (price[ends] + on_size * flow / (np.abs(flow) + 1e-300)).conj()
    along = worth * mutual
    turn, grow = along[::-1].imag - along.imag, 2 * (worth * own).real + along.real.sum(axis=0)
    return PricedFlows(flow, turn, grow, price)


def dc_priced(flow: Floats, turn: Floats, price: Floats) -> PricedFlows:
    """`flow` and `turn` are those at the from ends."""
    return PricedFlows(
        np.array([flow, -flow], complex),
        np.array([turn, -turn]),
        np.zeros((2, len(flow))),
        price.astype(complex),
    )
