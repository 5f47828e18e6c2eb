from itertools import combinations

import numpy as np
from hypothesis import given

from otsengine.assembly.parallel import parallel_branches
from otsengine.network.network import grid_of
from tests.grids import examples, random_network, seeds


@examples(20)
@given(seeds)
def test_pairs_equal_a_comparison_of_all_branches(seed):
    grid = grid_of(random_network(seed, buses=4, chords=9))
    ends = list(map(frozenset, np.transpose([grid.branch.f, grid.branch.t])))
    every = [(j, k) for j, k in combinations(range(len(ends)), 2) if ends[j] == ends[k]]
    chain = [(j, k) for j, k in every if ends[j] not in ends[j + 1 : k]]

    assert sorted(zip(*parallel_branches(grid, every=True), strict=True)) == every
    assert sorted(zip(*parallel_branches(grid, every=False), strict=True)) == chain
