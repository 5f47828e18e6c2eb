"""A network as named arrays, with the rest as data that JSON can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otsengine.io.fields import as_matlab
from otsengine.io.written_details import detail_names, detail_tables, rebuild_details
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.case import MATPOWER
from otsengine.network.tables import Table

Arrays = dict[str, NDArray[Any]]

TABLES: dict[str, type[Table]] = {
    "bus": Buses,
    "gen": Generators,
    "branch": Branches,
    "dcline": DcLines,
}
OPTIONAL = ("gencost", "dclinecost", "iron_losses")
DETAILS = "network/details/"
NAMES = ("branch_names", "gen_names")


def network_arrays(network: Network) -> Arrays:
    arrays = {
        f"network/{table}/{name}": values
        for table in TABLES
        for name, values in getattr(network, table).columns().items()
    }
    others = {f"network/{name}": getattr(network, name) for name in OPTIONAL}
    others |= {f"{DETAILS}{name}": table for name, table in detail_tables(network.details).items()}
    return arrays | {key: table for key, table in others.items() if table is not None}


def network_settings(network: Network) -> dict[str, Any]:
    """All that the arrays leave out, and a result depends on."""
    return {
        "name": network.name,
        "base_mva": float(network.base_mva),
        "rating": network.rating,
        "fixed_power_factor": bool(network.fixed_power_factor),
        "notes": network.notes,
        **({} if network.rules == MATPOWER else {"rules": network.rules}),
    }


def network_labels(network: Network) -> dict[str, Any]:
    """What no model reads. Of the extras, those that a case file could hold."""
    extras = {name: as_matlab(value) for name, value in network.extras.items()}
    held = {name: value for name, value in extras.items() if value is not None}
    names = {key: getattr(network, key) for key in NAMES if getattr(network, key) is not None}
    if named := detail_names(network.details):
        names["details"] = named
    return {"bus_names": network.bus_names, "extras": _listed(held), **names}


def rebuild_network(arrays: Arrays, stored: Mapping[str, Any]) -> Network:
    """From the arrays, and the settings and labels together."""
    tables: dict[str, Any] = {
        table: kind(*(arrays[f"network/{table}/{name}"] for name in kind.column_names()))
        for table, kind in TABLES.items()
    }
    tables |= {name: arrays.get(f"network/{name}") for name in OPTIONAL}
    named = (key for key in ("bus_names", *NAMES) if stored.get(key) is not None)
    details = {key.removeprefix(DETAILS): arrays[key] for key in arrays if key.startswith(DETAILS)}
    restored = {
        **{key: tuple(stored[key]) for key in named},
        "details": rebuild_details(details | stored.get("details", {})),
        "notes": tuple(stored["notes"]),
        "extras": _unlisted(stored["extras"]),
    }
    return Network(**{**stored, **tables, **restored})


def _listed(value: Any) -> Any:
    """An array becomes [dtype, shape, entries]. Numbers are text, as JSON has no NaN."""
    if isinstance(value, np.ndarray):
        entries = value.ravel() if value.dtype == object else value.ravel().astype(str)
        return [value.dtype.name, value.shape, entries.tolist()]
    return {key: _listed(item) for key, item in value.items()} if isinstance(value, dict) else value


def _unlisted(value: Any) -> Any:
    if isinstance(value, list):
        dtype, shape, entries = value
        return as_matlab(np.array(entries, object if dtype == "object" else float).reshape(shape))
    return {k: _unlisted(item) for k, item in value.items()} if isinstance(value, dict) else value
