"""A network on which any load can be served, at a price."""

import numpy as np

from otsengine.network import Generators, Network
from otsengine.network.network import service_of


def elastic_network(network: Network) -> Network:
    """A free source and sink at each bus, whose use is the only cost: 1 + Σ |p| + |q| per unit.

    The constant keeps relative tolerances meaningful as the rest goes to zero.
    """
    buses = network.bus.id[service_of(network).bus]
    slack = Generators(buses, pmin=np.full(len(buses), -np.inf))
    columns = {
        name: np.concatenate([values, slack.columns()[name]])
        for name, values in network.gen.columns().items()
    }
    base, count = network.base_mva, len(network.gen)
    costs = np.zeros((2, count + len(buses), 10))
    costs[:, :count, 0] = 2
    costs[:, count:] = 1, 0, 0, 3, -base, 1, 0, 0, base, 1
    costs[0, -1, 5::2] += 1
    gen = Generators(**columns)  # type: ignore[arg-type]
    return network.replace(gen=gen, gencost=costs.reshape(-1, 10), dclinecost=None)
