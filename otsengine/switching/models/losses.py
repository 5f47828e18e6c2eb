"""Real losses as the objective: a cost of 1 for each MW that is generated and reaches no load."""

from dataclasses import replace
from typing import Any

import numpy as np

from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.result import LOSSES, PENALISED_PRICES, Market, Result
from otsengine.security.flow import generation_cost


def priced_by_losses(network: Network) -> Network:
    service, gencost = service_of(network), np.tile([2.0, 0, 0, 2, 1, 0], (len(network.gen), 1))
    gencost[service.gen[:1], 5] = -network.bus.pd[service.bus].sum()
    return network.replace(gencost=gencost, dclinecost=None)


def in_megawatts(result: Result, network: Network) -> Result:
    """Of a search on `network` for the least losses. Its multipliers are no prices, so they go."""
    after = result.plan.network if result.plan else network
    by_bus: dict[str, Any] = dict.fromkeys(
        ("lmp", "lmp_q", "lmp_energy", "lmp_loss", "lmp_congestion"), result.bus.va * np.nan
    )
    return replace(
        result,
        goal=LOSSES,
        cost=_cost(result, after) if after and result.solved else None,
        losses=result.cost,
        bus=replace(result.bus, **by_bus),
        branch=replace(result.branch, fmp=result.branch.pf * np.nan),
        market=Market(),
        notes=tuple(note for note in result.notes if note != PENALISED_PRICES),
        before=result.before and in_megawatts(result.before, network),
    )


def _cost(result: Result, network: Network) -> float | None:
    service, gen, line = service_of(network), result.gen, result.dcline
    p = np.r_[gen.pg[service.gen], -line.pf[service.dcline], line.pt[service.dcline]]
    q = np.r_[gen.qg[service.gen], line.qf[service.dcline], line.qt[service.dcline]]
    return generation_cost(network, p / network.base_mva, q / network.base_mva)
