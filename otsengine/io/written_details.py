"""A network's rules and details as named tables, which a case file or an archive can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.network import Network
from otsengine.network.case import MATPOWER
from otsengine.network.details import NAMES, TABLES, Details
from otsengine.support.arrays import Floats

DETAILS_FIELD = "otsengine"


def detail_tables(details: Details) -> dict[str, Floats]:
    return {
        name: np.column_stack(list(part.columns().values())).astype(float)
        for name, part in details.parts()
        if name in TABLES
    }


def detail_names(details: Details) -> dict[str, tuple[str, ...]]:
    return {name: part for name, part in details.parts() if name in NAMES}


def rebuild_details(stored: Mapping[str, Any]) -> Details:
    """From those tables and names, among whatever else."""
    parts: dict[str, Any] = {}
    for name, kind in TABLES.items():
        if (table := stored.get(name)) is not None:
            if np.ndim(table) != 2 or table.shape[1] != len(kind.column_names()):
                raise CaseError(f"{name} needs the columns {', '.join(kind.column_names())}")
            parts[name] = kind(*table.T)
    parts |= {name: _texts(stored[name]) for name in NAMES if name in stored}
    return Details(**parts)


def details_field(network: Network) -> dict[str, Any]:
    """The struct for a case file. It is empty where MATPOWER's own tables say all."""
    field: dict[str, Any] = detail_tables(network.details)
    if network.iron_losses is not None and field:
        field["iron_losses"] = network.iron_losses.T
    if network.rules != MATPOWER:
        field["rules"] = network.rules
    if field:
        names = {"branch_names": network.branch_names, "gen_names": network.gen_names}
        names |= detail_names(network.details)
        field |= {key: np.array(text, object)[:, None] for key, text in names.items() if text}
    return field


def with_details(network: Network, field: Any) -> Network:
    """Undo `details_field`."""
    if field is None:
        return network
    if not isinstance(field, dict):
        raise CaseError(f"{DETAILS_FIELD} must be a struct")
    iron = field.get("iron_losses")
    return network.replace(
        details=rebuild_details(field),
        rules=str(field.get("rules", MATPOWER)),
        iron_losses=None if iron is None else np.transpose(iron),
        **{key: _texts(field[key]) for key in ("branch_names", "gen_names") if key in field},
    )


def _texts(stored: Any) -> tuple[str, ...]:
    return tuple(map(str, np.ravel(np.array(stored, object))))
