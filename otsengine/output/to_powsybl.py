"""A result's actions and set points, written into a copy of a pypowsybl network."""

from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.io.powsybl.branches import branch_list
from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.dc_lines import converters_of
from otsengine.io.powsybl.files import powsybl
from otsengine.io.powsybl.source import Frame, Source, flags, numbers, positions
from otsengine.io.powsybl.units import voltage_control
from otsengine.io.powsybl.wiring import terminal_keys
from otsengine.network import Network
from otsengine.network.actions import BusSplit
from otsengine.network.details import SHUNT
from otsengine.network.network import name_of, service_of
from otsengine.network.topology import label_islands
from otsengine.output.switchgear import positions_for
from otsengine.result import Result, is_power_flow
from otsengine.support.arrays import Floats, Indices, Mask

# Breakers are used first, and last the fictitious switches, which only a model has.
EFFORT = {"BREAKER": 2, "LOAD_BREAK_SWITCH": 3, "DISCONNECTOR": 4}
FICTITIOUS_EFFORT = 3
UNITS = ("generators", "batteries", "static_var_compensators", "vsc_converter_stations")


def applied_to_powsybl(
    original: Any,
    network: Network,
    result: Result | None,
    switched: dict[int, bool],
    splits: list[BusSplit],
) -> Any:
    net = powsybl().network.load_from_string("copy.xiidm", original.save_to_string("XIIDM"))
    source = Source(original)
    buses = BusMap(source)
    listed = branch_list(source, buses)
    status = network.branch.status > 0
    status[list(switched)] = list(switched.values())
    changed = status != (network.branch.status > 0)

    feeders = _feeders(buses, listed, network, status, changed, splits)
    moved = feeders[feeders["changes"] & (feeders["node"] < 0)]
    for table, sides in (("branches", "12"), ("3_windings_transformers", "123")):
        for side in sides:
            ends = moved[moved["id"].isin(source[table].index) & (moved["side"] == side)]
            _update(net, table, ends["id"], **{f"connected{side}": ends["on"]})
    ends = moved[moved["side"] == ""]
    _update(net, "boundary_lines", ends["id"], connected=ends["on"])

    group = _groups(feeders, network, status, listed, splits)
    operated = changed & flags(listed, "is_breaker")
    is_open = _switch_positions(buses, feeders, group, listed.index[operated], network, splits)
    differs = is_open != buses.wiring.is_open
    _update(net, "switches", source["switches"].index[differs], open=is_open[differs])

    if result is not None:
        if not is_power_flow(result):
            _dispatch(net, source, buses, feeders, network, result)
        _store_state(net, source, feeders, network, result)
    net.per_unit, net.nominal_apparent_power = original.per_unit, original.nominal_apparent_power
    return net


def _feeders(
    buses: BusMap,
    listed: Frame,
    network: Network,
    status: Mask,
    changed: Mask,
    splits: list[BusSplit],
) -> Frame:
    """The terminals of all but busbars, with the id of the `bus` that the plan leaves each at.

    `on` says whether it is connected there, and `changes` whether its branch is switched.
    """
    feeders = buses.wiring.feeders()
    bus = buses.of_point[feeders["point"].to_numpy(np.intp)] + 1
    on, changes = flags(feeders, "attached"), np.zeros(len(feeders), bool)
    row = np.full(len(feeders), -1)
    for end in "ft":
        at = positions(feeders.index, listed[f"terminal_{end}"])
        row[at[at >= 0]] = np.flatnonzero(at >= 0)
        acts = changed & (at >= 0)
        changes[at[acts]], on[at[acts]] = True, status[acts]
        bus[at[acts & status]] = listed[end].to_numpy()[acts & status] + 1

    devices, names = network.details.devices, np.array(network.details.device_names or (), object)
    is_shunt = np.zeros(0, bool) if devices is None else devices.kind == SHUNT
    for split in splits:
        units = [(network.gen_names or ())[unit - 1] for unit in split.generators]
        moved = [*units, *names[np.where(is_shunt, split.shunt, split.load)]]
        moves = feeders["id"].isin(moved).to_numpy() | np.isin(row + 1, split.branches)
        bus[moves & (bus == split.bus)] = split.new_bus
    return feeders.assign(bus=bus, on=on, changes=changes)


def _groups(
    feeders: Frame, network: Network, status: Mask, listed: Frame, splits: list[BusSplit]
) -> Indices:
    """By feeder, those that are to be joined. One that is opened is alone."""
    ends = np.array([network.branch.from_bus, network.branch.to_bus])
    for split in splits:
        rows = np.array(split.branches, np.intp) - 1
        ends[:, rows] = np.where(ends[:, rows] == split.bus, split.new_bus, ends[:, rows])
    count = max([len(network.bus), *(split.new_bus for split in splits)]) + 1
    node = label_islands(count, *ends[:, status & flags(listed, "is_breaker")])
    alone = count + np.arange(len(feeders))
    return np.where(feeders["on"], node[feeders["bus"].to_numpy(np.intp)], alone)


def _switch_positions(
    buses: BusMap,
    feeders: Frame,
    group: Indices,
    operated: Any,
    network: Network,
    splits: list[BusSplit],
) -> Mask:
    """By switch, whether it is open: those that the plan operates, and those that carry it out."""
    wiring, switches = buses.wiring, buses.wiring.switches
    is_operated = switches.index.isin(operated)
    effort = switches["kind"].map(EFFORT).to_numpy(float)
    effort = effort + FICTITIOUS_EFFORT * flags(switches, "fictitious")
    effort[is_operated] = np.inf
    ends = np.hstack([wiring.ends, wiring.wires])
    closed = np.r_[wiring.is_open == is_operated, np.ones(wiring.wires.shape[1], bool)]
    effort = np.r_[effort, np.full(wiring.wires.shape[1], np.inf)]

    point, at_node = feeders["point"].to_numpy(np.intp), numbers(feeders, "node") >= 0
    wanted: dict[int, list[str]] = {}
    for k in np.flatnonzero(flags(feeders, "changes") & at_node):
        verb = "close" if feeders["on"].iloc[k] else "open"
        wanted.setdefault(wiring.level[point[k]], []).append(f"{verb} {feeders['id'].iloc[k]}")
    for split in splits:
        for level in np.unique(wiring.level[buses.of_point == split.bus - 1]):
            wanted.setdefault(level, []).append(f"split bus {name_of(network, split)}")
    for level, actions in wanted.items():
        here = wiring.level[ends[0]] == level
        fed = (wiring.level[point] == level) & (at_node | flags(feeders, "on"))
        found = positions_for(ends[:, here], closed[here], effort[here], point[fed], group[fed])
        if found is None:
            raise UsageError(
                f"voltage level {wiring.levels.index[level]} has no switches that can "
                f"{' and '.join(dict.fromkeys(actions))} as the plan does"
            )
        closed[here] = found
    return np.asarray(~closed[: len(switches)])


def _dispatch(
    net: Any, source: Source, buses: BusMap, feeders: Frame, network: Network, result: Result
) -> None:
    """A DC result has no voltages or reactive power, and leaves those as they are."""
    names, output = _outputs(source, network, result)
    vm = np.append(result.bus.vm, np.nan)
    for table in UNITS:
        frame = source[table]
        power = output[positions(names, frame.index)]
        held = voltage_control(source, buses, frame)["regulated"]
        # A unit's own terminal may have gone to the other side of a split.
        own = feeders["bus"].loc[terminal_keys(frame)]
        at = np.where(held == buses.at(frame), positions(result.bus.id, own), held)
        target = np.where(frame["regulation_mode"] == "VOLTAGE", vm[at] * buses.kv[held], np.nan)
        is_remote = frame["regulation_value"].notna().to_numpy()
        _put(net, table, frame.index, regulation_value=np.where(is_remote, target, np.nan))
        _put(net, table, frame.index, local_target_v=np.where(is_remote, np.nan, target))
        if "target_p" in frame:
            _put(net, table, frame.index, target_p=power.real)
        if table != "static_var_compensators":
            _put(net, table, frame.index, local_target_q=power.imag)

    lines = source["boundary_lines_generation"].index
    rows = positions(names, lines)
    far = np.append(network.gen.bus - 1, -1)[rows]
    target = vm[far] * buses.kv[far]
    _put(net, "boundary_lines_generation", lines, target_p=output[rows].real, target_v=target)
    running = service_of(network).dcline
    sent = result.dcline.pf[running].clip(min=0)
    _put(net, "hvdc_lines", source["hvdc_lines"].index[running], target_p=sent)


def _outputs(source: Source, network: Network, result: Result) -> tuple[list[str], Any]:
    """The names of the running units and their MW + j MVAr, with a NaN at the end for the rest."""
    service, line = service_of(network), result.dcline
    names = [(network.gen_names or ())[row] for row in service.gen]
    names += list(converters_of(source)[:, service.dcline].ravel())
    output = np.full(len(names) + 1, complex(np.nan, np.nan))
    for part, of_gen, of_ends in (
        (output.real, result.gen.pg, [-line.pf, line.pt]),
        (output.imag, result.gen.qg, [line.qf, line.qt]),
    ):
        part[:-1] = np.r_[of_gen[service.gen], np.array(of_ends)[:, service.dcline].ravel()]
    return names, output


def _store_state(
    net: Any, source: Source, feeders: Frame, network: Network, result: Result
) -> None:
    """The result's voltages, outputs and flows take the place of those that the source held."""
    now = Source(net)
    terminals = now["terminals"]
    terminals = terminals[terminals["bus_id"] != ""]
    keys = terminals.index + " " + terminals["element_side"].replace("", "NONE")
    at = positions(result.bus.id, feeders["bus"].reindex(keys))
    ids, first = np.unique(terminals["bus_id"].to_numpy(object)[at >= 0], return_index=True)
    rows, levels = at[at >= 0][first], now["buses"]["voltage_level_id"].loc[ids]
    kv = numbers(now["voltage_levels"].loc[levels], "nominal_v")
    _update(net, "buses", ids, v_mag=result.bus.vm[rows] * kv, v_angle=result.bus.va[rows])

    names, output = _outputs(source, network, result)
    for table in UNITS:
        drawn = -output[positions(names, source[table].index)]
        _update(net, table, source[table].index, p=drawn.real, q=drawn.imag)
    flows = result.branch
    for table in ("lines", "2_windings_transformers"):
        ids = source[table].index
        rows = positions(network.branch_names, ids)
        ends = {"p1": flows.pf, "q1": flows.qf, "p2": flows.pt, "q2": flows.qt}
        _update(net, table, ids, **{name: values[rows] for name, values in ends.items()})


def _put(net: Any, table: str, ids: Any, **columns: Floats) -> None:
    """Where there is a value."""
    for name, values in columns.items():
        _update(net, table, ids[~np.isnan(values)], **{name: values[~np.isnan(values)]})


def _update(net: Any, table: str, ids: Any, **columns: Any) -> None:
    if len(ids):
        lists = {name: np.asarray(values).tolist() for name, values in columns.items()}
        getattr(net, f"update_{table}")(id=list(ids), **lists)
