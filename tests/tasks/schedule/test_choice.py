from itertools import product

import numpy as np
import pytest
from hypothesis import given

from otsengine.tasks.schedule.choice import cheapest_ways, runs
from tests.grids import examples, seeds


@examples(40)
@given(seeds)
def test_each_way_is_the_cheapest_with_so_many_changes(seed):
    random = np.random.default_rng(seed)
    rows, periods = random.integers(1, [4, 7])
    cost, fee = random.integers(0, 9, (rows, periods)).astype(float), random.choice([0, 1.5])

    def total(way):
        return cost[way, range(periods)].sum() + fee * (len(runs(way)) - 1)

    every = list(product(range(rows), repeat=periods))
    for most in (0, 2, None):
        ways = cheapest_ways(cost, fee, most).tolist()
        assert len(ways) == (periods if most is None else min(most + 1, periods))
        for changes, way in enumerate(ways):
            least = min(total(other) for other in every if len(runs(other)) <= changes + 1)
            assert len(runs(way)) <= changes + 1 and total(way) == pytest.approx(least)


def test_with_no_cap_the_last_way_changes_as_often_as_pays():
    cost = np.array([[0.0, 1] * 15, [1, 0] * 15])
    assert cheapest_ways(cost, 0.1, None)[-1].tolist() == [0, 1] * 15
