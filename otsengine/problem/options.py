"""The choices that shape a formulation."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from otsengine.errors import UsageError


@dataclass(frozen=True)
class Options:
    """See `assemble`. `switchable` holds 1-based branch rows, and `angle_limit` is in degrees."""

    big_m: float | str = "auto"
    max_open: int | None = None
    switchable: tuple[int, ...] | None = None
    allow_islands: bool = False
    dc_model: str = "matpower"
    angle_limit: float = 60.0
    variables: str | None = None

    def __post_init__(self) -> None:
        if self.big_m != "auto" and not _between(0, self.big_m, math.inf):
            raise UsageError(f"big-M must be 'auto' or a positive number, not {self.big_m!r}")
        if self.max_open is not None and not _count(self.max_open):
            raise UsageError(f"the cap on openings must be 0, 1, 2, ..., not {self.max_open!r}")
        if self.dc_model not in ("matpower", "admittance"):
            raise UsageError(f"the DC model must be matpower or admittance, not {self.dc_model!r}")
        if not _between(0, self.angle_limit, 90):
            raise UsageError(
                f"the angle limit must lie between 0 and 90 degrees, not {self.angle_limit!r}"
            )
        if self.variables not in (None, "ecs", "branch-flow"):
            raise UsageError(f"the variables must be ecs or branch-flow, not {self.variables!r}")

    def big_m_is_below(self, valid: float | None) -> bool:
        """Whether M is fixed, and at less than this."""
        return not isinstance(self.big_m, str) and self.big_m < (valid or 0)


def _between(low: float, value: object, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high


def _count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 0
