"""The slacks s and multipliers z of the limits c + s = 0. A limit not in force has s = 1, z = 0."""

from otsengine.arrays import Floats
from otsengine.solvers.newton.quads import vectorised
from otsengine.solvers.newton.state import Iterate, System

# A proximal term on the multipliers. It caps the weights, and with them the rounding error.
LIMIT_GIVE = 1e-11
TINY = 1e-100


@vectorised
def weigh(point: Iterate, system: System) -> None:
    for k in range(len(point.dual)):
        system.weight[k] = point.dual[k] / (point.slack[k] + LIMIT_GIVE * point.dual[k])


@vectorised
def aim(
    point: Iterate,
    step: Iterate,
    active: Floats,
    limit: Floats,
    mu: float,
    cross: float,
    system: System,
) -> None:
    """Aim each s z at `mu`, less the share `cross` of the second-order term of the last step."""
    for k in range(len(limit)):
        s, z = point.slack[k], point.dual[k]
        target = active[k] * (mu - cross * step.slack[k] * step.dual[k])
        system.push[k] = (target + z * limit[k]) / (s + LIMIT_GIVE * z)


@vectorised
def complete(
    point: Iterate, active: Floats, limit: Floats, system: System, step: Iterate
) -> tuple[float, float]:
    """The step of s and z, and for each the longest share of it, up to 2, that stays positive."""
    primal = dual = 0.5
    for k in range(len(limit)):
        dz = system.push[k] + system.weight[k] * system.change[k]
        ds = active[k] * (LIMIT_GIVE * dz - limit[k] - point.slack[k] - system.change[k])
        step.slack[k], step.dual[k] = ds, dz
        primal = max(primal, -ds / point.slack[k])
        dual = max(dual, -dz / (point.dual[k] + TINY))
    return 1 / primal, 1 / dual


@vectorised
def gap_after(point: Iterate, step: Iterate, primal: float, dual: float) -> float:
    gap = 0.0
    for k in range(len(point.dual)):
        gap += (point.slack[k] + primal * step.slack[k]) * (point.dual[k] + dual * step.dual[k])
    return gap
