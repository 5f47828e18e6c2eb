"""What `runopp` dispatches, as generators and DC lines."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from otsengine.io.tools.frames import bus_places, flags, numbers, stacked
from otsengine.io.tools.pandapower_circuit import CONTROLLABLE, option
from otsengine.support.arrays import Floats

CONSUMERS = ("load", "storage")  # pandapower counts what they draw as positive
# p.u.: what pandapower fills in for an element that is made with no voltage limits.
NO_LIMITS = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}


class UnitRows(NamedTuple):
    """`columns` has those of `Generators`, with 0-based bus rows, and `VOLTAGE_COLUMNS`."""

    columns: dict[str, Any]
    names: list[str]


# Whether a unit holds its bus's voltage, and is a reference; and the limits that it puts on it.
VOLTAGE_COLUMNS = ("regulates", "slack", "va", "vmin", "vmax", "fixes_voltage")


def read_units(net: Any) -> UnitRows:
    tables = {name: net[name] for name in ("ext_grid", "gen")}
    tables |= {name: net[name][flags(net[name], "controllable")] for name in CONTROLLABLE}
    parts = {name: _columns(net, name, table) for name, table in tables.items()}
    grid, gen = parts["ext_grid"], parts["gen"]
    grid["slack"] = np.ones(len(net.ext_grid), bool)
    grid["fixes_voltage"] = ~flags(net.ext_grid, "controllable")
    grid["pg"] = numbers(net.res_ext_grid.reindex(net.ext_grid.index), "p_mw", 0)
    grid["va"] = grid["va"] * bool(option(net, "calculate_voltage_angles"))
    gen["fixes_voltage"] = fixed = ~flags(net.gen, "controllable", default=True)
    gen |= {limit: np.where(fixed, gen["pg"], gen[limit]) for limit in ("pmin", "pmax")}

    tables["xward"], count = net.xward, len(net.xward)
    parts["xward"] = _columns(net, "xward", net.xward) | {
        "bus": len(net.bus) + np.arange(count),
        "pmin": np.zeros(count),
        "pmax": np.zeros(count),
        "fixes_voltage": np.ones(count, bool),
    }
    names = [f"{name} {index}" for name, table in tables.items() for index in table.index]
    return UnitRows(stacked(list(parts.values())), names)


def voltage_limits(table: Any) -> list[Floats]:
    """The lower and the upper, with NaN for none."""
    given = {column: numbers(table, column) for column in NO_LIMITS}
    return [
        np.where(given[column] == none, np.nan, given[column]) for column, none in NO_LIMITS.items()
    ]


def _columns(net: Any, name: str, table: Any) -> dict[str, Any]:
    sign = -1 if name in CONSUMERS else 1
    columns = {
        "bus": bus_places(net.bus, table, "bus", name),
        "status": flags(table, "in_service"),
        "vg": numbers(table, "vm_pu", 1),
        "regulates": np.full(len(table), name not in CONTROLLABLE),
        "slack": flags(table, "slack"),
        "va": numbers(table, "va_degree", 0),
        **dict(zip(("vmin", "vmax"), voltage_limits(table), strict=True)),
        "fixes_voltage": np.zeros(len(table), bool),
    }
    for power, column in (("p", "p_mw"), ("q", "q_mvar")):
        limits = numbers(table, f"min_{column}", -np.inf), numbers(table, f"max_{column}", np.inf)
        columns[f"{power}min"], columns[f"{power}max"] = (sign * limit for limit in limits[::sign])
        columns[f"{power}g"] = sign * numbers(table, column, 0) * numbers(table, "scaling", 1)
    return columns


def sends_forward(dcline: Any) -> Any:
    """pandapower lets a DC line carry power only in the direction of its set point."""
    return numbers(dcline, "p_mw") > 0


def read_dc_lines(net: Any) -> dict[str, Any]:
    """The columns of `DcLines`, with 0-based bus rows. The from end is the one that sends."""
    table, forward = net.dcline, sends_forward(net.dcline)
    columns = {
        "status": flags(table, "in_service"),
        "pf": np.abs(numbers(table, "p_mw")),
        "pmin": np.zeros(len(table)),
        "pmax": numbers(table, "max_p_mw", np.inf),
        "loss0": numbers(table, "loss_mw", 0),
        "loss1": numbers(table, "loss_percent", 0) / 100,
    }
    by_end: dict[tuple[str, str], Callable[[str], Any]] = {
        ("from_bus", "to_bus"): lambda end: bus_places(net.bus, table, f"{end}_bus", "dcline"),
        ("vf", "vt"): lambda end: numbers(table, f"vm_{end}_pu", 1),
        ("qminf", "qmint"): lambda end: numbers(table, f"min_q_{end}_mvar", -np.inf),
        ("qmaxf", "qmaxt"): lambda end: numbers(table, f"max_q_{end}_mvar", np.inf),
    }
    for names, read in by_end.items():
        ends = np.array([read("from"), read("to")])
        columns |= dict(zip(names, np.where(forward, ends, ends[::-1]), strict=True))
    return columns
