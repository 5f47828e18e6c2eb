"""The choices that shape a formulation."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.contingencies import Contingencies
from otsengine.network.islanding import ISLANDING, SKIP

NEEDS_AC = "reactive limits need the ac model"
MOST_PIECES = 1000


@dataclass(frozen=True)
class Options:
    """See `assemble`. `switchable` and `monitor` hold 1-based branch rows, and `outages` is "all"
    or their labels. `angle_limit` is in degrees, and `overload_price` in $/MVAh. With
    `dc_losses` the DC models add r f², in MW, to their cost.

    Only tightening sets the next two. `open_angles` bounds, by branch in service, the radians
    across it while it is open. `tightened` says that the network's limits are its work.
    """

    big_m: float | str = "auto"
    max_open: int | None = None
    switchable: tuple[int, ...] | None = None
    allow_islands: bool = False
    dc_model: str = "matpower"
    angle_limit: float = 60.0
    variables: str | None = None
    outages: str | tuple[int | str, ...] | None = None
    monitor: tuple[int, ...] | None = None
    overload_price: float = 2000.0
    dc_losses: bool = False
    open_angles: tuple[float, ...] | None = None
    tightened: bool = False
    islanding: str = SKIP  # as in every problem that was stored before there was a choice
    q_limits: bool = False
    pieces: int = 1

    def __post_init__(self) -> None:
        if self.big_m != "auto" and not _between(0, self.big_m, math.inf):
            raise UsageError(f"big-M must be 'auto' or a positive number, not {self.big_m!r}")
        if self.max_open is not None and not _count(self.max_open):
            raise UsageError(f"the limit on openings must be 0, 1, 2, ..., not {self.max_open!r}")
        if self.dc_model not in ("matpower", "admittance"):
            raise UsageError(f"the DC model must be matpower or admittance, not {self.dc_model!r}")
        if not _between(0, self.angle_limit, 90):
            raise UsageError(
                f"the angle limit must lie between 0 and 90 degrees, not {self.angle_limit!r}"
            )
        if self.variables not in (None, "ecs", "branch-flow"):
            raise UsageError(f"the variables must be ecs or branch-flow, not {self.variables!r}")
        if not (_count(self.pieces) and 1 <= self.pieces <= MOST_PIECES):
            raise UsageError(f"the pieces must number 1 to {MOST_PIECES}, not {self.pieces!r}")
        if not (self.overload_price == math.inf or _between(0, self.overload_price, math.inf)):
            raise UsageError(
                f"the overload price must be positive or inf, not {self.overload_price!r}"
            )
        if self.islanding not in ISLANDING:
            raise UsageError(f"islanding must be solve or skip, not {self.islanding!r}")

    def study(self, network: Network, *, at_set_points: bool = False) -> Contingencies:
        listed, q_limits = self.outages or (), bool(self.q_limits)
        return Contingencies(network, listed, self.monitor, self.islanding, q_limits, at_set_points)

    def big_m_is_below(self, valid: float | None) -> bool:
        """Whether M is fixed, and at less than this."""
        return not isinstance(self.big_m, str) and self.big_m < (valid or 0)


def _between(low: float, value: object, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high


def _count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 0
