"""Small grids with all that has ever misled a bound, and every solution that they have."""

from itertools import combinations

import numpy as np

from otsengine.switching.bounds.region import Rules
from tests.grids import is_connected, random_network, solved


def awkward_network(seed, buses=4):
    """`random_network` has taps, a shift, a negative reactance and parallel lines.

    By the bits of the seed this adds squared costs, a negative price, a negative resistance, and
    branches with neither a rating nor angle limits.
    """
    network = random_network(seed, buses, chords=1, quadratic=bool(seed & 1))
    gencost, branch = network.gencost.copy(), network.branch
    if seed & 2:
        gencost[0, 5] *= -1
    r = np.where((np.arange(len(branch)) == 1) & bool(seed & 4), -0.3, 1) * branch.r
    free = (np.arange(len(branch)) % 3 == 0) & bool(seed & 8)
    limits = {
        "rate_a": np.where(free, 0, branch.rate_c),
        "angmin": np.where(free, -360, branch.angmin),
        "angmax": np.where(free, 360, branch.angmax),
    }
    return network.replace(gencost=gencost, branch={"r": r, **limits})


def some_rules(seed, branches):
    """A mask, a branch that the file has open, and either cap."""
    rng = np.random.default_rng(seed)
    may_open, as_filed = rng.random(branches) < 0.7, np.ones(branches, bool)
    if rng.random() < 0.4:
        may_open[-1], as_filed[-1] = True, False
    caps = [(None, None), (2, None), (1, None), (3, 1)]
    return Rules(as_filed, may_open, *caps[rng.integers(len(caps))])


def every_solution(network, formulation, rules):
    """The statuses and the result of each topology that the rules allow and that has a solution."""
    free, found = np.flatnonzero(rules.may_open), []
    for size in range(len(free) + 1 if rules.cap is None else rules.cap + 1):
        for flipped in combinations(free, size):
            closed = rules.as_filed ^ np.isin(np.arange(len(rules.as_filed)), flipped)
            too_many = (
                rules.max_open is not None and (rules.as_filed & ~closed).sum() > rules.max_open
            )
            if is_connected(network, closed) and not too_many:
                result = solved(
                    network.open(~closed), formulation, "newton" if formulation == "ac" else None
                )
                found += [(closed, result)] * (result.objective is not None)
    return found
