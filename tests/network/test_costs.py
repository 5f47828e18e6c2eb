import numpy as np
import pytest

from otsengine.errors import CaseError
from otsengine.network.network import grid_of

FREE = [2, 0, 0, 0]


def costs_of(network, rows):
    padded = [row + [0] * (12 - len(row)) for row in rows]
    return grid_of(network.replace(gencost=padded)).costs


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[2, 0, 0, 3, 0.1, 20, 5], [2, 0, 0, 2, 30, 1, 999]], 250 + 1000 + 5 + 1200 + 1),
        ([[2, 0, 0, 4, 0, 0.1, 0, 0], [2, 0, 0, 1, 7]], 250 + 7),
        ([[1, 0, 0, 3, 0, 0, 20, 200, 100, 1800], [2, 0, 0, 2, 1, 0]], 800 + 40),
        ([FREE, [1, 0, 0, 2, 0, 10, 10, 30]], 90),
        ([FREE, [1, 0, 0, 4, 0, 0, 0, 0, 40, 80, 60, 200]], 80),
        ([FREE, FREE, [2, 0, 0, 2, 3, 0], FREE], 30),
    ],
    ids=["padded", "zero cubic", "mixed", "one segment", "repeated point", "reactive"],
)
def test_total(triangle, rows, expected):
    injections = np.array([50, 40, 10, 0]) / 100
    assert costs_of(triangle, rows).total(injections) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([2, 0, 0, 4, 1, 0, 0, 0], "above degree 2"),
        ([2, 0, 0, 3, -1, 0, 0], "non-convex"),
        ([1, 0, 0, 3, 0, 0, 10, 100, 20, 150], "non-convex"),
        ([1, 0, 0, 2, 10, 0, 5, 100], "must increase"),
    ],
)
def test_costs_that_are_not_modelled(triangle, row, cause):
    with pytest.raises(CaseError, match=f"gencost row 2: .*{cause}"):
        costs_of(triangle, [FREE, row])
