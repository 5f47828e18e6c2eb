"""How far to lower the barrier, and how far to follow a direction."""

from typing import NamedTuple

from otsengine.kernels.blocks.quads import in_place, load, quad, store
from otsengine.kernels.newton.model import VA, VM, Branches
from otsengine.kernels.newton.progress import Measures
from otsengine.kernels.newton.state import Iterate

# The longest trusted move of an angle difference in radians, and of a magnitude as a share of it.
ANGLE_REACH, MAGNITUDE_REACH = 0.7, 0.3
TO_BOUNDARY = 0.995
# On a problem that has shown negative curvature, mu stays above this share of the residuals.
RESIDUAL_SHARE = 1e-2


class Pace(NamedTuple):
    """How much an attempt risks, and the `patience`, in iterations, that it is given.

    While mu is above `near`, the multipliers step no further than the variables. Below it, steps
    go `overshoot` times the way to the boundary. The gap aimed at is at least `centring` times
    the present one, and `lag` times the drift. Once mu is under `mend_below`, negative curvature
    is taken to be local, so that a shift of all buses would only slow them.
    """

    near: float
    overshoot: float
    centring: float
    lag: float
    patience: int
    mend_below: float = 1e-3


@in_place
def next_mu(now: Measures, predicted_gap: float, wanted: float, pace: Pace, curved: bool) -> float:
    """Mehrotra's rule, held back where a small mu would leave the iterate creeping along limits."""
    floor = max(pace.centring * now.gap, pace.lag * now.drift)
    if curved:
        floor = max(floor, RESIDUAL_SHARE * min(now.stationarity, now.violation) * now.limits)
    gap = min(max(predicted_gap**2 / max(now.gap, 0.1 * wanted), floor), now.gap)
    return max(gap, 0.1 * wanted) / now.limits


@in_place
def trusted_share(branch: Branches, point: Iterate, step: Iterate) -> float:
    """The share of the step, up to 1, over which the linearised flows mean something."""
    dx, angle, magnitude = step.bus, ANGLE_REACH, MAGNITUDE_REACH
    for b in range(len(branch.f)):
        angle = max(angle, abs(dx[branch.f[b], VA] - dx[branch.t[b], VA]))
    for i in range(len(dx)):
        magnitude = max(magnitude, abs(dx[i, VM]) / point.bus[i, VM])
    return min(ANGLE_REACH / angle, MAGNITUDE_REACH / magnitude)


@in_place
def step_lengths(
    primal: float, dual: float, trusted: float, mu: float, pace: Pace
) -> tuple[float, float]:
    """The shares of the step to take, given those at which a slack and a multiplier reach zero."""
    if mu < pace.near:
        return min(pace.overshoot * primal, trusted), min(pace.overshoot * dual, 1.0)
    primal = min(TO_BOUNDARY * primal, trusted)
    return primal, min(TO_BOUNDARY * dual, primal)


@in_place
def advance(point: Iterate, step: Iterate, primal: float, dual: float) -> None:
    shares = quad(primal, primal, dual, dual)
    for i in range(len(point.bus)):
        store(point.bus, i, load(point.bus, i) + shares * load(step.bus, i))
    for k in range(len(point.column)):
        point.column[k] += primal * step.column[k]
    for k in range(len(point.dual)):
        point.slack[k] += primal * step.slack[k]
        point.dual[k] += dual * step.dual[k]
