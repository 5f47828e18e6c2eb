"""Angles to start a power flow from, for a network that holds no solved state."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from otsengine.network import Network
from otsengine.network.details import controls_of
from otsengine.network.network import service_of


def with_unloaded_angles(network: Network) -> Network:
    """Those that the references and the phase shifts alone give.

    From level angles, Newton's method finds a collapsed voltage behind a Dy5's 150°.
    """
    service, branch = service_of(network), network.branch
    rows, va = service.branch, network.bus.va[service.bus]
    if not (branch.shift[rows].any() or va.any()):
        return network
    # The least Σ (θ_f - θ_t - shift)² / |z|, with each reference tied to its own angle.
    units = len(network.gen) + 2 * len(network.dcline)
    holds_angle = controls_of(network.details, units).holds_angle[service.gen] > 0
    count, reference = len(service.bus), np.union1d(service.reference, service.gen_bus[holds_angle])
    weight = np.r_[1 / np.hypot(branch.r, branch.x)[rows].clip(1e-4), np.ones(len(reference))]
    buses = sparse.eye_array(count, format="csr")
    across = sparse.vstack(
        [buses[service.branch_ends[0]] - buses[service.branch_ends[1]], buses[reference]]
    )
    weighted = across.T @ sparse.diags_array(weight)
    found = spsolve(
        sparse.csc_array(weighted @ across), weighted @ np.r_[branch.shift[rows], va[reference]]
    )
    angles, is_free = network.bus.va.copy(), ~np.isin(np.arange(count), reference)
    angles[service.bus[is_free]] = found[is_free]
    return network.replace(bus={"va": angles})
