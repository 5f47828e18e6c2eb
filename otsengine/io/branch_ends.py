"""Admittance at the ends of a branch, for which MATPOWER's tables have only equal charging."""

import numpy as np

from otsengine.network import Network
from otsengine.network.end_shunts import added
from otsengine.network.ties import reactance
from otsengine.support.arrays import Complexes, Mask


@np.errstate(all="ignore")  # what overflows is refused as infinite
def with_end_admittances(network: Network, ends: Complexes, hanging: Mask | None = None) -> Network:
    """`ends` has what each branch's from end, behind the tap, and its to end have beside b/2.

    They are in p.u. `hanging` marks, by end and branch, where an open branch is still connected.
    """
    if not (ends.any() or (hanging is not None and hanging.any())):
        return network
    branch = network.branch
    legs = ends + 0.5j * branch.b
    common = np.median([np.zeros(len(branch)), *legs.imag], axis=0)
    # With its other end open, a branch is y_near + 1 / (z + 1 / y_far).
    alone = legs + legs[::-1] / (1 + (branch.r + 1j * reactance(network)) * legs[::-1])
    scale = np.full(ends.shape, network.base_mva)
    scale[0] /= np.where(branch.tap == 0, 1, branch.tap) ** 2
    opened = np.where(False if hanging is None else hanging, alone, 0) * scale
    return network.replace(
        branch={"b": 2 * common}, **added(network, (legs - 1j * common) * scale, opened)
    )
