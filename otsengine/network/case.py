"""What a case holds, before it is checked and before anything is derived from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from otsengine.network.details import NO_DETAILS, Details
from otsengine.network.tables import NO_DC_LINES, Branches, Buses, DcLines, Generators
from otsengine.support.arrays import Floats

MATPOWER, POWSYBL = RULES = "matpower", "powsybl"


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """The fields of a `Network`, which describes them."""

    bus: Buses
    gen: Generators
    branch: Branches
    gencost: Floats | None = None
    dcline: DcLines = NO_DC_LINES
    dclinecost: Floats | None = None
    base_mva: float = 100.0
    name: str = "network"
    bus_names: tuple[str, ...] | None = None
    rating: str = "A"
    fixed_power_factor: bool = False
    notes: tuple[str, ...] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    branch_names: tuple[str, ...] | None = None
    gen_names: tuple[str, ...] | None = None
    iron_losses: Floats | None = None
    rules: str = MATPOWER
    details: Details = NO_DETAILS
