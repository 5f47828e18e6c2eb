"""Annealing on the DC model under soft ratings that harden as it cools.

On a congested grid nearly every flip overloads something, which walls a search in. While overloads
merely cost a little it can move freely, and it is steered away from them as their price rises.
"""

import numpy as np

from otsengine.support.arrays import Mask
from otsengine.switching.board import Board
from otsengine.switching.dc_model import DcModel
from otsengine.switching.trial import Trial, flipped

STAGES = 40
TRIALS = 80  # for each switchable branch
PRICES = (0.7, 10)  # of an overload, first and last, in typical LMPs
HEATS = (0.015, 0.0015)  # first and last, as shares of the saving so far
OPENING_COSTS = 0.5  # in heats, or the plan would fill with openings that do nothing


def anneal(board: Board, model: DcModel, root: Trial, random: np.random.Generator) -> Mask:
    """Statuses that keep to the rules, and that likely keep to the ratings."""
    closed, steps = root.closed, int(TRIALS * board.allowed.sum() / STAGES) + 1
    prices = np.geomspace(*PRICES, STAGES) * model.typical_price(root)
    for price, heat in zip(prices, np.geomspace(*HEATS, STAGES) * board.scale, strict=True):
        soft = model.softened(price)
        here = soft.solve(closed, None, board.budget)
        if board.over or not here.solved:
            break
        closed = _at_one_heat(board, soft, here, heat, steps, random).closed
    return closed


def _at_one_heat(
    board: Board, soft: DcModel, here: Trial, heat: float, steps: int, random: np.random.Generator
) -> Trial:
    """Metropolis steps. The allowed rise is drawn first, so hopeless flips are never solved."""
    known = None
    for _ in range(steps):
        if board.over:
            break
        if known is not here:
            known, slopes = here, soft.slopes(here)
            legal = board.can_open(here.closed) | ~here.closed
            fee = np.where(here.closed, 1, -1) * OPENING_COSTS * heat
        rise = heat * random.exponential() - fee
        hopeful = np.flatnonzero(legal & (slopes < rise))
        if hopeful.size:
            weight = np.sqrt(np.abs(slopes[hopeful])) + 0.1 * np.sqrt(heat)
            branch = hopeful[(random.exponential(size=len(hopeful)) / weight).argmin()]
            board.count_trial()
            cutoff = here.cost + rise[branch]
            there = soft.solve(flipped(here.closed, branch), here, board.budget, cutoff)
            here = there if there.cost < cutoff else here
    return here
