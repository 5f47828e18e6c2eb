import numpy as np
import pytest

import otsengine as ots
from otsengine.kernels.newton import Kernel
from otsengine.network.network import grid_of


@pytest.fixture(scope="module")
def grid():
    """With quadratic costs and no ratings, so that few limits come or go."""
    return grid_of(ots.load("case118"))


def flipped(closed, branches):
    return closed ^ np.isin(np.arange(len(closed)), branches)


@pytest.mark.parametrize("opened", [[], [3, 40, 75, 100, 150]])
def test_it_foretells_a_flip_far_better_than_a_slope(grid, opened):
    kernel, closed = Kernel(grid), flipped(np.ones(grid.branches, bool), opened)
    base = kernel.solve(closed)
    branches = opened or np.flatnonzero(~grid.bridges)[::6]
    true = [kernel.solve(flipped(closed, [b]), base).cost - base.cost for b in branches]
    first, second = (
        np.median(np.abs(estimates[branches] / true - 1))
        for estimates in (
            kernel.slopes(base, closed),
            kernel.screen().look(base.memory.iterate, closed),
        )
    )
    assert second < 0.05
    assert first > 0.5


def test_flips_that_it_puts_together_pay_together():
    grid = grid_of(ots.load("pglib_opf_case588_sdet"))
    kernel, closed = Kernel(grid), np.ones(grid.branches, bool)
    base, screen = kernel.solve(), kernel.screen()
    changes = np.where(grid.bridges, 0, screen.look(base.memory.iterate, closed))
    ranked = np.argsort(changes)[: np.count_nonzero(changes < -1)]
    groups = (screen.together(ranked[first:], 6) for first in range(len(ranked)))
    chosen = next(group for group in groups if len(group) == 6)
    ends = grid.service.branch_ends[:, chosen]
    assert len(np.unique(ends)) == ends.size
    both, alone = (kernel.solve(flipped(closed, some), base).cost for some in (chosen, chosen[:1]))
    assert both < alone < base.cost
