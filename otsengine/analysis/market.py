"""Prices from duals, and what they say about the market."""

from typing import NamedTuple

import numpy as np

from otsengine.network import Grid
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.result import Market
from otsengine.solvers.base import Duals
from otsengine.support.arrays import Floats

# An interior-point solver leaves a trace of a price on every limit.
CONGESTED_ABOVE = 1e-3  # $/MVAh


class Prices(NamedTuple):
    """$/MWh and $/MVArh by bus, and $/MVAh by branch in service. NaN where unknown."""

    lmp: Floats
    lmp_q: Floats
    fmp: Floats


def read_prices(problem: Problem, duals: Duals | None) -> Prices:
    grid = grid_of(problem.network)
    unknown = np.full(grid.buses, np.nan)
    if duals is None:
        return Prices(unknown, unknown, np.full(grid.branches, np.nan))
    lmp = duals.rows[problem.rows["p_balance"]]
    lmp_q = duals.rows[problem.rows["q_balance"]] if "q_balance" in problem.rows else unknown
    fmp = np.zeros(grid.branches)
    if "q_balance" not in problem.rows:  # a DC rating is a bound on the flow
        fmp += np.abs(duals.columns[problem.columns["pf"]])
    for end in {"rating_from", "rating_to"} & set(duals.radii):
        fmp[problem.owners[end].elements] += duals.radii[end]
    return Prices(lmp / grid.base_mva, lmp_q / grid.base_mva, fmp / grid.base_mva)


def summarise(grid: Grid, prices: Prices, p: Floats) -> Market:
    """The rent is what load pays less what generators earn, so it includes the loss surplus."""
    if np.isnan(prices.lmp).any():
        return Market()
    generators = len(grid.service.gen)
    earned = prices.lmp[grid.unit.bus[:generators]] @ p[:generators]
    return Market(
        congestion_rent=float(prices.lmp @ grid.bus.pd - earned) * grid.base_mva,
        mean_lmp=float(prices.lmp.mean()),
        std_lmp=float(prices.lmp.std()),
        mean_abs_fmp=float(np.abs(prices.fmp).sum() / max(grid.branches, 1)),
        congested=int((prices.fmp > CONGESTED_ABOVE).sum()),
    )
