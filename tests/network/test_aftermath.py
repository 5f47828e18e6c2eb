"""One aftermath is kept for many topologies. It must be that of each."""

import numpy as np
import pytest
from hypothesis import given

from otsengine.network.contingencies import Contingencies
from tests.grids import examples, random_network, seeds


def arrays(after):
    return *after.outages, after.splits, after.left_out, *after.parting, after.island


@pytest.mark.parametrize("listed", ["all", (1, 4, "gen 1", "7+gen 2"), ("1+2", "3+9", 5)])
@examples(5)
@given(seed=seeds)
def test_a_kept_aftermath_equals_a_fresh_one(listed, seed):
    network, random = random_network(seed, 7, 6), np.random.default_rng(seed)
    study = Contingencies(network, listed)
    for closed in random.random((30, study.grid.branches)) < 0.8:
        kept, fresh = study.aftermath(closed), Contingencies(network, listed).aftermath(closed)
        assert all(map(np.array_equal, arrays(kept), arrays(fresh)))
