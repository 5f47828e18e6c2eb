"""pandapower's JSON, read as data alone.

Its own `from_json` imports whatever module a file names and builds that module's objects. Here
tables and plain values are taken. Of objects, only the points of a tap's curve are.
"""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.tools.frames import flags, numbers
from otsengine.support.extras import require

PLAIN_DTYPE = re.compile(r"bool|boolean|(u?int|U?Int|[fF]loat)(8|16|32|64)")
SETTINGS = ("name", "version", "format_version", "f_hz", "sn_mva", "sn_kva", "user_pf_options")
# They hold only objects or drawings.
UNREAD = re.compile(r"_.*|.*geodata|controller|output_writer|protection|group|.*_spline")
CURVES = ("Characteristic", "SplineCharacteristic")
CURVE_DATA = ("x_vals", "y_vals", "interpolator_kind", "kwargs", "kind", "fill_value")


def parse_pandapower(text: str) -> tuple[Any, list[str]]:
    """The net, in the format of the installed pandapower, and notes."""
    stored = json.loads(text)
    if isinstance(stored, dict) and stored.get("_class") == "pandapowerNet":
        stored = stored["_object"]
    if isinstance(stored, str):  # as pandapower 2.0 wrote it
        stored = json.loads(stored)
    if not (isinstance(stored, dict) and _is_table(stored.get("bus"))):
        raise CaseError("this is not one pandapower net: it has no bus table")
    pandapower = require("pandapower", "pandapower", "reading a pandapower net")
    net, notes = pandapower.create_empty_network(add_stdtypes=False), []
    for key, value in stored.items():
        if key in SETTINGS:
            net[key] = _plain(value)
        elif _is_table(value) and not UNREAD.fullmatch(key):
            net[key] = _table(key, value, _curve if key == "characteristic" else _plain)
    net["format_version"] = _plain(stored.get("format_version", net["version"]))
    if _is_table(stored.get("controller")) and _split("controller", stored["controller"])["index"]:
        notes.append("not modelled: controllers")
    pandapower.convert_format(net)
    _check_curves(net)
    return net, notes


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _split(key: str, stored: dict[str, Any]) -> dict[str, Any]:
    """As pandas' "split" layout: columns, index and data."""
    table: dict[str, Any] = json.loads(stored["_object"])
    if stored.get("orient") == "columns":
        index = list(next(iter(table.values()), ()))
        data = [[column[row] for column in table.values()] for row in index]
        return {"columns": list(table), "index": list(map(int, index)), "data": data}
    if not table.keys() >= {"columns", "index", "data"}:
        raise CaseError(f"the {key} table is in a layout that pandapower does not write")
    return table


def _table(key: str, stored: dict[str, Any], read: Callable[[Any], Any]) -> Any:
    pandas = require("pandas", "pandapower", "reading a pandapower net")
    split = _split(key, stored)
    table = pandas.DataFrame(split["data"], split["index"], split["columns"], dtype=object)
    if not len(table):
        table.index = table.index.astype("int64")
    dtypes = stored.get("dtype") or {}
    for name in table.columns:
        column, dtype = table[name], str(dtypes.get(name))
        if not PLAIN_DTYPE.fullmatch(dtype):
            table[name] = None if name == "geo" else column.map(read).astype(object)
        elif dtype.islower() and dtype != "boolean" and column.isna().any():
            table[name] = column.astype(float)
        else:
            table[name] = column.astype(dtype)
    return table


def _curve(value: Any) -> Any:
    """pandapower 2's impedance by tap position, made anew from its points."""
    if not (isinstance(value, dict) and value.get("_class") in CURVES):
        return _plain(value)
    stored = value["_object"]
    stored = _plain(json.loads(stored) if isinstance(stored, str) else stored)
    if not all(isinstance(stored.get(axis), list) for axis in CURVE_DATA[:2]):
        return None
    curves = require("pandapower.control", "pandapower", "reading a pandapower net")
    curve = object.__new__(getattr(curves, value["_class"]))
    vars(curve).update(interpolator_kind="interp1d", kwargs={}, _interpolator=None)
    vars(curve).update({name: stored[name] for name in CURVE_DATA if name in stored})
    return curve


def _check_curves(net: Any) -> None:
    curves = net["characteristic"]["object"] if "characteristic" in net else {}
    known = [index for index, curve in curves.items() if callable(curve)]
    for name in ("trafo", "trafo3w"):
        table = net[name][flags(net[name], "tap_dependent_impedance")]
        for column in (column for column in table if str(column).endswith("_characteristic")):
            named = numbers(table, column)
            if (unread := ~np.isnan(named) & ~np.isin(named, known)).any():
                raise CaseError(
                    f"{name} {table.index[unread][0]}: its {column} is missing, or is neither a "
                    f"{' nor a '.join(CURVES)} of plain numbers"
                )


def _plain(value: Any) -> Any:
    """A tagged number, tuple or array gives its content. Any other object gives None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value:
        return _plain(value.get("_object")) if value["_module"] in ("numpy", "builtins") else None
    return {key: _plain(item) for key, item in value.items()}
