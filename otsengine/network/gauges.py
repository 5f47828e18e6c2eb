"""Limits in amperes and in megawatts, and limits at one end, on the scale of a branch's rating."""

from collections.abc import Iterable

import numpy as np

from otsengine.network.details import AMPERES, MVA
from otsengine.network.network import Network, service_of
from otsengine.network.tables import bus_rows
from otsengine.support.arrays import Complexes, Floats


def gauges_of(network: Network) -> tuple[Floats, Floats] | None:
    """For the normal and the emergency rating: factors by branch in service, end and kind.

    A flow in p.u. of its kind, times its factor, is at the rating when it is at its own limit.
    """
    if (limits := network.details.limits) is None:
        return None
    branch, row = network.branch, limits.branch - 1
    at = bus_rows(network.bus, np.where(limits.end, branch.to_bus[row], branch.from_bus[row]))
    scale = np.where(limits.kind == AMPERES, np.sqrt(3) * network.bus.base_kv[at] / 1000, 1)
    later = np.where(np.isfinite(limits.temporary), limits.temporary, limits.permanent)
    # Rate B has no limits of its own. It is in the units of rate A's, or with none of rate C's.
    has_a = np.isin(row, row[np.isfinite(limits.permanent)])
    normal = {"A": limits.permanent, "B": np.where(has_a, limits.permanent, later), "C": later}
    later = np.where(branch.rate_c[row] > 0, later, limits.permanent)

    def gauge(values: Floats) -> Floats:
        most = np.full((len(branch), 2, 3), np.inf)
        in_mva = np.where((values > 0) & (scale > 0), values, np.inf) * np.where(
            scale > 0, scale, 1
        )
        np.minimum.at(most, (row, limits.end, limits.kind), in_mva)
        most[np.isinf(most).all(axis=(1, 2)), :, MVA] = 1
        return np.asarray(most.min(axis=(1, 2), keepdims=True) / most)[service_of(network).branch]

    return gauge(normal[network.rating]), gauge(later)


def gauged(gauge: Floats, power: Complexes, vm: Floats) -> Floats:
    """By end and branch, what is held against the rating, from the power and voltage there."""
    sizes = np.abs([power, power / vm, power.real])
    return np.asarray((sizes * gauge.T).max(axis=0))


def loadings(network: Network, flows: Iterable[Floats], vm: Floats | None = None) -> Floats:
    """By row, from pf, qf, pt and qt in MW and MVAr: the share of its rating that is used.

    With the buses' `vm`, each limit is judged in its own unit. It is NaN with no rating.
    """
    pf, qf, pt, qt = flows
    power = np.array([pf, pt]) + 1j * np.nan_to_num([qf, qt])
    sizes = np.abs(power)
    if vm is not None and (gauges := gauges_of(network)):
        service = service_of(network)
        at_ends = vm[service.bus][service.branch_ends]
        sizes[:, service.branch] = gauged(gauges[0], power[:, service.branch], at_ends)
    rating = getattr(network.branch, f"rate_{network.rating.lower()}")
    return np.asarray(
        sizes.max(axis=0) / np.where((rating > 0) & (rating < np.inf), rating, np.nan)
    )
