"""Notes on what a PowSyBl network holds that is not modelled."""

from otsengine.io.powsybl.source import Source, flags

BY_DEFAULT = "as in PowSyBl by default, "


def note_omissions(source: Source) -> None:
    for table in ("ratio_tap_changers", "phase_tap_changers"):
        changers = source[table]
        text = f"{BY_DEFAULT}regulating {table.replace('_', ' ')} stay at their tap"
        source.note(text, changers.index, flags(changers, "regulating"))
    shunts = source["shunt_compensators"]
    switched = flags(shunts, "regulating") & flags(shunts, "connected")
    source.note(f"{BY_DEFAULT}regulating shunts stay at their section", shunts.index, switched)
    units = source["generators"]
    remote = flags(units, "regulating") & (units["regulation_mode"] == "REACTIVE_POWER").to_numpy()
    text = f"{BY_DEFAULT}units that regulate a reactive flow keep their own set point"
    source.note(text, units.index, remote & (units["regulated_element_id"] != units.index))
    systems = source["overload_management_systems"]
    text = f"{BY_DEFAULT}overload management systems do not act"
    source.note(text, systems.index, flags(systems, "enabled"))
    source.note("not modelled: limits on voltage angles", source["voltage_angle_limits"].index)
    source.note(
        "not modelled: the converters of DC grids", source["voltage_source_converters"].index
    )
    source.note("not modelled: the nodes of DC grids", source["dc_nodes"].index)
