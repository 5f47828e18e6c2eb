"""Answers by brute force, which share nothing with the search."""

from itertools import combinations

import numpy as np

from tests.grids import cost_of, incidence, is_connected


def every_cost(network, formulation, most_open, solver=None, rows=None):
    """By tuple of 1-based rows opened, the cost of each connected topology that has a solution."""
    count, costs = len(network.branch), {}
    for size in range(most_open + 1):
        for opened in combinations(rows or range(1, count + 1), size):
            if is_connected(network, ~np.isin(np.arange(1, count + 1), opened)):
                cost = cost_of(network.open(list(opened)), formulation, solver)
                costs |= {} if cost is None else {opened: cost}
    return costs


def outage_overloads(network, closed, flows):
    """MW above rate C by outage and branch, from a dense DC power flow for each outage."""
    branch, arcs = network.branch, incidence(network)
    b = 1 / (branch.x * np.where(branch.tap == 0, 1, branch.tap))
    overloads = np.zeros((len(branch), len(branch)))
    for outage in np.flatnonzero(closed):
        left = closed & (np.arange(len(branch)) != outage)
        if is_connected(network, left):
            laplacian = arcs.T @ ((b * left)[:, None] * arcs)
            shift = np.linalg.pinv(laplacian) @ (arcs[outage] * flows[outage])
            after = (flows + b * (arcs @ shift)) * left
            overloads[outage] = (np.abs(after) - branch.rate_c).clip(min=0)
    return overloads
