"""The arguments and flags that commands share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from otsengine.errors import UsageError
from otsengine.support.clock import now
from otsengine.support.files import check_writable

if TYPE_CHECKING:
    from otsengine.network import Network

# Spelt out, since the formulations bring numba with them, and --help should not wait for that.
FORMULATION_NAMES = (
    "dc, ac, soc-angle, soc-mccormick, dc-ots, ac-ots, soc-ots-bilinear, soc-ots-bigm, "
    "soc-ots-mccormick, soc, qc, sdp, soc-ots"
)


def formulation_flag(metavar: str, names: str, default: str) -> Any:
    """Its help is wrapped already, as \\b says: the parser would break a name at its hyphens."""
    lines = textwrap.wrap(f"{names}. By default {default}.", 42, break_on_hyphens=False)
    text = "\n".join(["\b", *lines])
    return Option("--formulation", "-f", metavar=metavar, help=text, show_default=False)


Case = Annotated[
    str, Argument(metavar="CASE", help="A file, or the name of a bundled or installed case.")
]
Snapshot = Annotated[
    str | None, Option(metavar="LABEL|N", help="A PyPSA network's snapshot; by default the first.")
]
Formulation = Annotated[str, formulation_flag("NAME|1..9", FORMULATION_NAMES, "ac")]
Solver = Annotated[
    str | None, Option(metavar="NAME", help="highs, scip, ipopt, clarabel, newton or cone.")
]
BigM = Annotated[str, Option(metavar="auto|NUMBER", help="A valid M for each row, or one for all.")]
MaxOpen = Annotated[int | None, Option(metavar="N", help="Open at most N branches.")]
Switchable = Annotated[
    str | None,
    Option(metavar="ROWS|FILE", help="The switchable set of branches; by default all."),
]
Open = Annotated[
    str | None,
    Option("--open", metavar="ROWS", help="Take these branches out first, by row or name."),
]
AllowIslands = Annotated[bool, Option("--allow-islands", help="Let switching make islands.")]
DcModel = Annotated[str, Option(metavar="matpower|admittance", help="The DC susceptance.")]
AngleLimit = Annotated[
    float, Option(metavar="DEG", help="For formulations 3, 4, 7, 8 and 9, where the file has none.")
]
Variables = Annotated[
    str | None, Option(metavar="ecs|branch-flow", help="The variables that the cone is written in.")
]
Pieces = Annotated[
    int, Option(metavar="N", help="For formulations 4 and 9: N envelopes for each angle range.")
]
Rating = Annotated[str, Option(metavar="A|B|C", help="The rating that limits flows.")]
FixedPowerFactor = Annotated[
    bool, Option("--fixed-power-factor", help="Dispatchable loads keep their power factor.")
]
Outages = Annotated[
    str | None,
    Option(metavar="all|ROWS|FILE", help="Contingencies: all for N-1, or such as 3,7-9,4+5,gen2."),
]
Monitor = Annotated[
    str | None,
    Option(metavar="ROWS|FILE", help="The branches whose overload counts; by default all."),
]
OverloadPrice = Annotated[
    float, Option(metavar="PRICE", help="$/MVAh of overload after a contingency; inf forbids any.")
]
Islanding = Annotated[
    str, Option(metavar="solve|skip", help="What to do with a contingency that cuts buses off.")
]
QLimits = Annotated[bool, Option("--q-limits", help="Enforce reactive limits, by PV-PQ switching.")]
Rules = Annotated[
    str | None,
    Option(metavar="matpower|powsybl", help="The power flow's rules; by default the file's."),
]
Objective = Annotated[str, Option(metavar="cost|losses|overload", help="What a plan minimises.")]
Actions = Annotated[
    str, Option(metavar="LIST", help="The allowed actions: any of open,close,split.")
]
MaxActions = Annotated[int | None, Option(metavar="N", help="Take at most N actions in all.")]
Splittable = Annotated[
    str | None, Option(metavar="BUSES|FILE", help="The buses with two busbars, which may be split.")
]
Radial = Annotated[bool, Option("--radial", help="Feed each bus by one path from a reference.")]
TimeLimit = Annotated[float | None, Option(metavar="S", help="Stop after S seconds.")]
Gap = Annotated[float | None, Option(metavar="FRACTION", help="Stop at this relative gap.")]
Secure = Annotated[bool, Option("--secure", help="Accept only plans that pass a DC N-1 screen.")]
Tighten = Annotated[bool, Option("--tighten", help="First tighten the voltage and angle bounds.")]
Seed = Annotated[int, Option(metavar="N", help="The seed of random choices.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]


def big_m_value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def read_case(
    case: str,
    rating: str = "A",
    fixed_power_factor: bool = False,
    snapshot: str | None = None,
) -> tuple[Network, float]:
    """The network, and the seconds that it took to read."""
    from otsengine.io import load

    started = now()
    network = load(
        case, rating=rating.upper(), fixed_power_factor=fixed_power_factor, snapshot=snapshot
    )
    return network, now() - started


def check_output(path: Path | None, suffixes: Sequence[str]) -> None:
    """Find a bad output path before the work, not after."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    check_writable(path)
