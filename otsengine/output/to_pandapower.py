"""A result's actions and set points, written into a copy of a pandapower net."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from otsengine.io.tools.frames import flags, numbers
from otsengine.io.tools.pandapower_branches import SWITCHED_BY
from otsengine.io.tools.pandapower_circuit import CONTROLLABLE, circuits
from otsengine.io.tools.pandapower_units import CONSUMERS, sends_forward
from otsengine.network import Network
from otsengine.network.actions import BusSplit
from otsengine.network.network import branch_names_of, service_of
from otsengine.result import Result
from otsengine.support.arrays import Indices
from otsengine.support.extras import require

Net = TypeVar("Net")
LOADS = ("motor", "asymmetric_load", "asymmetric_sgen", *CONTROLLABLE)
WARD_PARTS = {"load": ["ps_mw", "qs_mvar"], "shunt": ["pz_mw", "qz_mvar"]}
END_COLUMNS = ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "bus")


def applied_to_pandapower(
    original: Net,
    network: Network,
    result: Result | None,
    switched: dict[int, bool],
    splits: list[BusSplit],
) -> Net:
    pandapower = require("pandapower", "pandapower", "applying a plan")
    net: Any = copy.deepcopy(original)
    changed = [*switched, *(row - 1 for split in splits for row in split.branches)]
    branches = _unbundled(net, branch_names_of(network), changed)
    for row, closes in switched.items():
        _switch(pandapower, net, branches[row], closes)
    for split in splits:
        _split(pandapower, net, branches, network.gen_names or (), split)
    if result is not None:
        _dispatch(net, network, result)
    pandapower.reset_results(net)
    net["converged"] = net["OPF_converged"] = False
    applied: Net = net
    return applied


def _element(name: str) -> tuple[str, int, str]:
    """The table, the index, and a trafo3w's winding."""
    table, index, *winding = name.split()
    return table, int(index), "".join(winding)


def _switches_of(net: Any, table: str, index: int) -> Any:
    return (net.switch.et == SWITCHED_BY.get(table)) & (net.switch.element == index)


def _unbundled(net: Any, names: Sequence[str], changed: list[int]) -> list[str]:
    """Where one of an element's parallel circuits changes, each gets a row of its own in the net.

    Gives what each branch is then called.
    """
    renamed = {}
    for table, index in sorted({_element(names[row])[:2] for row in changed}):
        count = circuits(net[table].loc[[index]])[0]
        if count > 1 or numbers(net[table].loc[[index]], "parallel")[0] == 0:
            net[table].loc[index, "parallel"] = 1
        for circuit in range(2, count + 1):
            (new,) = _copied(net, table, [index])
            if isinstance(name := net[table].name[index], str):
                net[table].loc[new, "name"] = f"{name} ({circuit})"
            switches = _copied(net, "switch", net.switch.index[_switches_of(net, table, index)])
            net.switch.loc[switches, "element"] = new
            renamed[f"{table} {index} circuit {circuit}"] = f"{table} {new}"
    return [renamed.get(name, name) for name in names]


def _copied(net: Any, table: str, rows: Any) -> Indices:
    """Gives the indices of the copies, which follow the highest."""
    old = net[table].index
    new: Indices = max(old, default=0) + 1 + np.arange(len(rows))
    net[table] = net[table].loc[[*old, *rows]].set_axis(np.r_[old, new])
    return new


def _switch(pandapower: Any, net: Any, name: str, closes: bool) -> None:
    table, index, winding = _element(name)
    switches = _switches_of(net, table, index)
    if table == "switch":
        net.switch.loc[index, "closed"] = closes
    elif winding:
        bus = net.trafo3w.loc[index, f"{winding}_bus"]
        switches &= net.switch.bus == bus
        net.switch.loc[switches, "closed"] = closes
        if not (closes or switches.any()):
            pandapower.create_switch(net, bus, index, "t3", closed=False)
    else:
        net[table].loc[index, "in_service"] = closes
        if closes:
            net.switch.loc[switches, "closed"] = True


def _split(
    pandapower: Any, net: Any, branches: Sequence[str], units: Sequence[str], split: BusSplit
) -> None:
    old, new = split.bus, split.new_bus
    pandapower.create_bus(net, net.bus.vn_kv[old], index=new)
    for column in net.bus:
        net.bus.at[new, column] = net.bus.at[old, column]
    if isinstance(name := net.bus.name[old], str):
        net.bus.at[new, "name"] = f"{name} (2)"

    def move(table: str, rows: Any, columns: tuple[str, ...] = ("bus",)) -> None:
        for column in (column for column in columns if column in net[table]):
            net[table].loc[rows & (net[table][column] == old), column] = new

    for table in ("ward", "xward"):
        _part_wards(pandapower, net, table, split)
    moved = [branches[row - 1] for row in split.branches]
    moved += [units[row - 1] for row in split.generators]
    for table, index, winding in map(_element, moved):
        columns = ("bus", "element") if table == "switch" else END_COLUMNS
        move(table, net[table].index == index, (f"{winding}_bus",) if winding else columns)
        move("switch", _switches_of(net, table, index))
    for table in LOADS:
        is_unit = flags(net[table], "controllable") & (table in CONTROLLABLE)
        move(table, split.load & ~is_unit)
    move("shunt", split.shunt)


def _part_wards(pandapower: Any, net: Any, table: str, split: BusSplit) -> None:
    """A ward's load and its shunt may go to different sides, so each becomes a ward of its own."""
    for index in net[table].index[(net[table].bus == split.bus) & flags(net[table], "in_service")]:
        for part, columns in WARD_PARTS.items():
            values = net[table].loc[index, columns].to_dict()
            if any(values.values()) and (table == "xward" or getattr(split, part)):
                bus = split.new_bus if getattr(split, part) else split.bus
                nothing = dict.fromkeys((*WARD_PARTS["load"], *WARD_PARTS["shunt"]), 0.0)
                pandapower.create_ward(net, bus, **nothing | values, name=f"of {table} {index}")
                net[table].loc[index, columns] = 0.0


def _dispatch(net: Any, network: Network, result: Result) -> None:
    """A DC result has no voltages or reactive power, and leaves those as they are."""
    vm = dict(zip(result.bus.id.tolist(), result.bus.vm.tolist(), strict=True))
    running = service_of(network).gen
    units = [_element((network.gen_names or ())[row]) for row in running]
    for table in ("ext_grid", "gen", *CONTROLLABLE):
        rows = running[np.array([unit[0] == table for unit in units], bool)]
        index = [unit[1] for unit in units if unit[0] == table]
        if table not in CONTROLLABLE:
            _put(net[table], index, "vm_pu", net[table].bus[index].map(vm))
        if table == "ext_grid":
            angles = dict(zip(vm, result.bus.va.tolist(), strict=True))
            _put(net[table], index, "va_degree", net[table].bus[index].map(angles))
            continue
        net[table].loc[net[table].index.isin(index) & (net[table].scaling == 0), "scaling"] = 1.0
        scale = (-1 if table in CONSUMERS else 1) * numbers(net[table].loc[index], "scaling", 1)
        _put(net[table], index, "p_mw", result.gen.pg[rows] / scale)
        if table in CONTROLLABLE:
            _put(net[table], index, "q_mvar", result.gen.qg[rows] / scale)
    line, rows = net.dcline, service_of(network).dcline
    # At exactly 0 pandapower would turn the line round, and take its fixed loss at the other end.
    sent = np.where(sends_forward(line), 1, -1) * result.dcline.pf.clip(np.finfo(float).tiny)
    _put(line, line.index[rows], "p_mw", sent[rows])
    for end in ("from", "to"):
        _put(line, line.index[rows], f"vm_{end}_pu", line[f"{end}_bus"].iloc[rows].map(vm))


def _put(table: Any, index: Any, column: str, values: Any) -> None:
    values = np.asarray(values, float)
    table.loc[np.asarray(index)[~np.isnan(values)], column] = values[~np.isnan(values)]
