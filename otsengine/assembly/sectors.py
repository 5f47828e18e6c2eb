"""The sector that V_f conj(V_t) of a closed branch lies in, whatever the file assumes or omits."""

from typing import NamedTuple

import numpy as np

from otsengine.network import Grid
from otsengine.problem import Options
from otsengine.support.arrays import Floats, Mask

TURN = 2 * np.pi
# Radians. The envelopes of a narrower sector leave a solver no interior to speak of.
NARROWEST, WIDEST = 1e-3, np.radians(89.0)


class Sectors(NamedTuple):
    """By branch, in radians: θ_f - θ_t lies within ±half of `centre`, up to whole turns.

    Where no acute sector is `known`, they give the whole turn around the phase shift.
    """

    centre: Floats
    half: Floats
    known: Mask

    @property
    def acute_half(self) -> Floats:
        """`half`, with a stand-in where the sector is not known and its rows are left out."""
        return np.where(self.known, self.half, 1.0)


def sectors(grid: Grid) -> Sectors:
    """What the angle limits and the rating both allow."""
    branch, reach = grid.branch, _rated_angle(grid)
    limited = branch.angmax - branch.angmin <= np.pi
    low, high = np.where(
        np.isfinite(branch.angmax - branch.angmin), [branch.angmin, branch.angmax], 0.0
    )
    idle = branch.shift + TURN * np.round(((low + high) / 2 - branch.shift) / TURN)
    low = np.maximum(np.where(limited, low, -np.inf), idle - reach)
    high = np.minimum(np.where(limited, high, np.inf), idle + reach)
    known = high - low <= 2 * WIDEST
    low, high = np.where(known, low, idle - np.pi), np.where(known, high, idle + np.pi)
    return Sectors((low + high) / 2, ((high - low) / 2).clip(min=NARROWEST), known)


def turnless(grid: Grid, options: Options) -> Mask:
    """By branch, whether its limits hold θ_f - θ_t itself in its sector, with no whole turns.

    Tightened limits do not, as tightening knows an angle only up to those.
    """
    acute: Mask = grid.branch.angmax - grid.branch.angmin <= 2 * WIDEST
    return acute & (not options.tightened)


def _rated_angle(grid: Grid) -> Floats:
    """By branch, the most that the angle can differ from the phase shift: infinite unless acute.

    The impedance has |z| |I| ≥ 2 sqrt(v_f v_t) sin(angle / 2) across it, v_f behind the tap.
    """
    branch, bus = grid.branch, grid.bus
    ends, taps = np.array([branch.f, branch.t]), np.array([branch.tap, np.ones(grid.branches)])
    least, most = bus.vmin[ends].clip(min=0) / np.abs(taps), bus.vmax[ends] / np.abs(taps)
    with np.errstate(divide="ignore", invalid="ignore"):
        current = (branch.rating / least + np.abs(grid.legs) * most).min(axis=0)
        sine = np.hypot(branch.r, branch.x) * current / (2 * np.sqrt(least.prod(axis=0)))
    acute = (sine < np.sin(np.pi / 4)) & (branch.tap > 0)
    return np.where(acute, 2 * np.arcsin(np.where(acute, sine, 0)), np.inf)
