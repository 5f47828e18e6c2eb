from itertools import combinations

import numpy as np
from hypothesis import given, strategies
from scipy.sparse import csgraph

from otsengine.assembly.builder import Builder
from otsengine.assembly.gaps import open_angle_gap
from otsengine.assembly.switches import statuses
from otsengine.problem import Options
from tests.grids import examples, random_network, seeds


def longest_detours(grid, span, switchable, max_open, allow_islands):
    """By branch, the worst shortest path between its ends over all plans that open it."""
    f, t, worst = grid.branch.f, grid.branch.t, np.zeros(grid.branches)
    for count in range(1, 1 + (len(switchable) if max_open is None else max_open)):
        for opened in map(list, combinations(switchable, count)):
            lengths = np.full((grid.buses, grid.buses), np.inf)
            np.minimum.at(
                lengths, (np.delete(f, opened), np.delete(t, opened)), np.delete(span, opened)
            )
            distance = csgraph.floyd_warshall(lengths, directed=False)
            if allow_islands or np.isfinite(distance).all():
                detour = np.nan_to_num(distance[f[opened], t[opened]], posinf=0)
                worst[opened] = np.maximum(worst[opened], detour)
    return worst


def gaps(seed, max_open, masked, allow_islands):
    network, rng = random_network(seed, buses=5, chords=1), np.random.default_rng(seed)
    count = len(network.branch)
    span = rng.uniform(0.1, 1, count)
    switchable = rng.permutation(count)[: 4 if masked else count]
    rows = tuple(switchable + 1) if masked else None
    model = Builder(network, Options("auto", max_open, rows, allow_islands))
    found = open_angle_gap(model, statuses(model), span)
    return found, longest_detours(model.grid, span, switchable, max_open, allow_islands)


@examples(40)
@given(
    seeds, strategies.sampled_from([None, 1, 2, 3]), strategies.booleans(), strategies.booleans()
)
def test_no_allowed_plan_has_a_longer_detour(seed, max_open, masked, allow_islands):
    found, enumerated = gaps(seed, max_open, masked, allow_islands)
    assert (found >= enumerated - 1e-12).all()


@examples(10)
@given(seeds, strategies.booleans())
def test_the_gap_is_exact_for_one_opening(seed, masked):
    np.testing.assert_allclose(*gaps(seed, 1, masked, allow_islands=False))
