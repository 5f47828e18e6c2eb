"""The slacks s and multipliers z of the limits c + s = 0. A limit not in force has s = 1, z = 0.

Each limit gives way by `give` for each unit that its multiplier moves in a step. That leaves the
solution where it is, but caps the weights z / s, and with them the rounding error.
"""

import math

from otsengine.kernels.blocks.quads import in_place, vectorised
from otsengine.kernels.newton.state import Iterate, System
from otsengine.support.arrays import Floats

# A pair whose product falls below this share of mu is put back on the central path.
OFF_CENTRE = 1e-3


@vectorised
def soften(point: Iterate, softness: Floats, limit: Floats) -> float:
    """Move each limit out by softness · z, which prices its excess e at e² / (2 softness)."""
    penalty = 0.0
    for k in range(len(softness)):
        limit[k] -= softness[k] * point.dual[k]
        penalty += 0.5 * softness[k] * point.dual[k] ** 2
    return penalty


@vectorised
def match_slacks(point: Iterate, active: Floats, limit: Floats) -> None:
    """Set s = -c unless that halves s: curvature then leaves no residual on a loose limit."""
    for k in range(len(limit)):
        room, slack = -active[k] * limit[k], point.slack[k]
        point.slack[k] = room if room > 0.5 * slack else slack


@vectorised
def weigh(point: Iterate, give: Floats, weight: Floats) -> None:
    for k in range(len(weight)):
        weight[k] = point.dual[k] / (point.slack[k] + give[k] * point.dual[k])


@vectorised
def aim(
    point: Iterate,
    step: Iterate,
    active: Floats,
    limit: Floats,
    give: Floats,
    mu: float,
    cross: float,
    push: Floats,
) -> None:
    """Aim each s z at `mu`, less the share `cross` of the second-order term of the last step."""
    for k in range(len(limit)):
        s, z = point.slack[k], point.dual[k]
        target = active[k] * (mu - cross * step.slack[k] * step.dual[k])
        push[k] = (target + z * limit[k]) / (s + give[k] * z)


@vectorised
def complete(
    point: Iterate, active: Floats, limit: Floats, give: Floats, system: System, step: Iterate
) -> tuple[float, float]:
    """The step of s and z, and for each the longest share of it, up to 1, that stays positive."""
    primal = dual = 1.0
    for k in range(len(limit)):
        step.dual[k] = system.push[k] + system.weight[k] * system.change[k]
    for k in range(len(limit)):
        residual = limit[k] + point.slack[k] + system.change[k]
        step.slack[k] = active[k] * (give[k] * step.dual[k] - residual)
    for k in range(len(limit)):
        if point.slack[k] + primal * step.slack[k] < 0:
            primal = -point.slack[k] / step.slack[k]
        if point.dual[k] + dual * step.dual[k] < 0:
            dual = -point.dual[k] / step.dual[k]
    return primal, dual


@vectorised
def gap_after(point: Iterate, step: Iterate, primal: float, dual: float) -> float:
    gap = 0.0
    for k in range(len(point.dual)):
        gap += (point.slack[k] + primal * step.slack[k]) * (point.dual[k] + dual * step.dual[k])
    return gap


@in_place
def centred_slack(lead: float, mu: float) -> float:
    """The positive s with s - z = `lead` and s z = `mu`."""
    larger = 0.5 * (abs(lead) + math.sqrt(lead * lead + 4 * mu))
    return larger if lead > 0 else mu / larger


@in_place
def recentre(point: Iterate, active: Floats, mu: float) -> None:
    """Bring back each pair that a step took up to or across the boundary."""
    for k in range(len(active)):
        s, z = point.slack[k], point.dual[k]
        if active[k] and (s <= 0 or s * z < OFF_CENTRE * mu):
            point.slack[k] = centred_slack(s - z, mu)
            point.dual[k] = mu / point.slack[k]
