"""Prices from duals, and what they say about the market."""

from typing import NamedTuple

import numpy as np

from otsengine.network import Grid
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.problem.editing import OUTAGE_ROWS
from otsengine.result import Market
from otsengine.solvers.base import Duals, Solution
from otsengine.support.arrays import Floats

# An interior-point solver leaves a trace of a price on every limit.
CONGESTED_ABOVE = 1e-3  # $/MVAh
SWITCHED_LIMITS = {
    f"{flow}_{side}"
    for flow in ("pf", "qf", "pt", "qt", "p_series", "q_series")
    for side in ("min", "max")
}


class Prices(NamedTuple):
    """$/MWh and $/MVArh by bus, and $/MVAh by branch in service. NaN where unknown."""

    lmp: Floats
    lmp_q: Floats
    fmp: Floats


def read_prices(problem: Problem, solution: Solution) -> Prices:
    grid, x, duals = grid_of(problem.network), solution.x, solution.duals
    unknown = np.full(grid.buses, np.nan)
    if x is None or duals is None:
        return Prices(unknown, unknown, np.full(grid.branches, np.nan))
    lmp = duals.rows[problem.rows["p_balance"]]
    lmp_q = duals.rows[problem.rows["q_balance"]] if "q_balance" in problem.rows else unknown
    fmp = _rating_prices(problem, x, duals)
    return Prices(lmp / grid.base_mva, lmp_q / grid.base_mva, fmp / grid.base_mva)


def _rating_prices(problem: Problem, x: Floats, duals: Duals) -> Floats:
    """By branch, the saving from one more p.u. of rating, wherever it stands. M is held."""
    grid = grid_of(problem.network)
    price = np.zeros(grid.branches)
    for end in {"rating_from", "rating_to"} & set(duals.radii):
        price[problem.owners[end].elements] += duals.radii[end]
    for end in {"current_from", "current_to"} & set(problem.rows):
        # Each is |I|² / rating² ≤ a chord of 1 / w.
        rows, k = problem.rows[end], problem.owners[end].elements
        at = (grid.branch.f if end == "current_from" else grid.branch.t)[k]
        low, high, e = grid.bus.vmin[at] ** 2, grid.bus.vmax[at] ** 2, x[problem.columns["e"]][at]
        chord = (
            (low + high - e)
            / (low * high)
            * (grid.branch.tap[k] ** 2 if end == "current_from" else 1)
        )
        price[k] += 2 * np.abs(duals.rows[rows]) * chord / grid.branch.rating[k]
    if statuses := problem.columns.get("z"):
        # With switching, those radii are z × rating, and so are the sides of these rows.
        for name in sorted(SWITCHED_LIMITS & problem.rows.keys()):
            rows = problem.rows[name]
            by_rating = np.abs(problem.A[rows, statuses].diagonal()) >= grid.branch.rating
            price += np.where(by_rating, np.abs(duals.rows[rows]), 0)
        price *= x[statuses].clip(min=0)
    if "q_balance" not in problem.rows:  # a DC rating is also a bound on the flow
        price += np.abs(duals.columns[problem.columns["pf"]])
    if problem.options.outages is not None and OUTAGE_ROWS in problem.rows:
        np.add.at(
            price,
            problem.owners[OUTAGE_ROWS].elements,
            np.abs(duals.rows[problem.rows[OUTAGE_ROWS]]),
        )
    return price


def summarise(grid: Grid, prices: Prices, point: OperatingPoint) -> Market:
    """The rent is what load and shunts pay less what generators earn: what the branches collect."""
    if np.isnan(prices.lmp).any():
        return Market()
    generators = len(grid.service.gen)
    earned = prices.lmp[grid.unit.bus[:generators]] @ point.p[:generators]
    # DC has no magnitudes, and its shunts draw their power at 1 p.u.
    drawn = grid.bus.pd + (grid.bus.gs - grid.bus.iron) * np.nan_to_num(point.vm**2, nan=1.0)
    return Market(
        congestion_rent=float(prices.lmp @ drawn - earned) * grid.base_mva,
        mean_lmp=float(prices.lmp.mean()),
        std_lmp=float(prices.lmp.std()),
        mean_abs_fmp=float(np.abs(prices.fmp).sum() / max(grid.branches, 1)),
        congested=int((prices.fmp > CONGESTED_ABOVE).sum()),
    )
