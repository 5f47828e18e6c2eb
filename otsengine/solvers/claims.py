"""What a lower bound may claim beside the cost of a verified point."""

from typing import NamedTuple

from otsengine.result import relative_gap
from otsengine.solvers.base import DEFAULT_GAP

# A verified point may break a limit by 1e-6 p.u., which can lower its cost by about this share.
ROUNDING = 1e-5


class Vetted(NamedTuple):
    """`notes` is empty unless the bound was dropped."""

    bound: float | None
    notes: tuple[str, ...] = ()


def vet(bound: float | None, cost: float | None) -> Vetted:
    """Within rounding, a bound above the cost is clipped to it. Beyond that it is wrong."""
    if bound is None or cost is None or bound <= cost:
        return Vetted(bound)
    if bound - cost <= ROUNDING * max(abs(cost), 1.0):
        return Vetted(cost)
    note = f"a lower bound of {bound:.8g} was dropped, since a solution costs only {cost:.8g}"
    return Vetted(None, (note,))


def gap_to_prove(asked: float | None) -> float:
    return DEFAULT_GAP if asked is None else asked


def is_proven(objective: float | None, bound: float | None, gap: float | None) -> bool:
    left = relative_gap(objective, vet(bound, objective).bound)
    return left is not None and left <= gap_to_prove(gap)
