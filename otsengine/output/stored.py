"""Results as strict JSON and back, and as solved MATPOWER cases."""

import json
import math
import types
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from otsengine.errors import CaseError, UsageError
from otsengine.io import read_text, write_case
from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.network.tables import bus_rows
from otsengine.output.report import remedies, schedule
from otsengine.output.schedules import SCHEDULE_SCHEMA, Schedule
from otsengine.result import SCHEMA, Condition, Result, network_after
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.files import PathLike, atomic
from otsengine.support.spreadsheet import write_csv
from otsengine.switching.remedies.records import REMEDIES_SCHEMA, Remedies

# By a key that only its JSON has: each other kind of result, and the latest version of its format.
KINDS: dict[str, tuple[type, int]] = {
    "remedies": (Remedies, REMEDIES_SCHEMA),
    "blocks": (Schedule, SCHEDULE_SCHEMA),
}
DTYPES: dict[object, type] = {Floats: np.float64, Indices: np.intp, Mask: np.bool_}


def plain(value: Any) -> Any:
    """Dicts, lists and scalars for any of our results, with None in place of NaN."""
    if isinstance(value, Result):
        condition = plain(value.condition)  # first, so that its seconds are counted
        return {"schema": value.schema, **_stored_fields(value), "condition": condition}
    if is_dataclass(value):
        return _stored_fields(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.item()) if value.ndim == 0 else value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON for a result."""
    return json.dumps(plain(value), allow_nan=False)


def write_result(result: Result | Remedies | Schedule, path: PathLike) -> None:
    """Write the JSON that `--json` prints. Remedies and schedules also go to a table, in .csv."""
    is_table = Path(path).suffix.lower() == ".csv"
    if is_table and isinstance(result, Remedies):
        write_csv(path, remedies.CSV_HEADERS, remedies.csv_rows(result))
    elif is_table and isinstance(result, Schedule):
        write_csv(path, schedule.CSV_HEADERS, schedule.csv_rows(result))
    else:
        with atomic(path) as draft:
            draft.write_text(to_json(result) + "\n", encoding="utf-8")


def read_result(path: PathLike) -> Any:
    """Open a `Result`, remedies or a schedule that this or an earlier release wrote."""
    try:
        stored = json.loads(read_text(path))
        kind, latest = next(
            (known for key, known in KINDS.items() if key in stored), (Result, SCHEMA)
        )
        if stored["schema"] > latest:
            raise CaseError(f"{path} has schema {stored['schema']}: it needs a later otsengine")
        if kind is not Result:
            return _rebuild(kind, stored)
        # Results from before there were other objectives have no cost beside theirs.
        result: Result = _rebuild(Result, {"cost": stored["objective"], **stored})
        return replace(result, _condition=_rebuild(Condition, stored["condition"]))
    except (ValueError, KeyError, TypeError, RecursionError, StopIteration) as error:
        raise CaseError(f"{path} is not an otsengine result: {error!r}") from None


def write_solved_case(network: Network, result: Result, path: PathLike) -> None:
    """Write the case with the result's statuses, voltages, dispatch, flows and prices."""
    if not result.solved:
        raise UsageError(f"there is no solution to write to {path}")

    def known(table: Any, **columns: Floats) -> dict[str, Floats]:
        return {
            name: np.where(np.isnan(values), getattr(table, name), values)
            for name, values in columns.items()
        }

    def vm_at(ids: Indices) -> Floats:
        return result.bus.vm[bus_rows(network.bus, ids)]

    network = network_after(network, result)
    # Those that were taken out before the solve are no part of its plan, but they are open too.
    serving = service_of(network).branch
    network = network.open(serving[~result.branch.closed[serving]] + 1)
    gen, line, branch = network.gen, network.dcline, result.branch
    solved = network.replace(
        bus=known(network.bus, vm=result.bus.vm, va=result.bus.va),
        gen=known(gen, pg=result.gen.pg, qg=result.gen.qg, vg=vm_at(gen.bus)),
        dcline=known(line, **vars(result.dcline), vf=vm_at(line.from_bus), vt=vm_at(line.to_bus)),
    )
    qf, qt = np.nan_to_num(branch.qf), np.nan_to_num(branch.qt)
    at_from = np.hypot(branch.pf, qf) >= np.hypot(branch.pt, qt)
    columns = {"lmp": result.bus.lmp, "lmp_q": result.bus.lmp_q}
    columns |= {"pf": branch.pf, "qf": qf, "pt": branch.pt, "qt": qt}
    columns |= {"mu_sf": branch.fmp * at_from, "mu_st": branch.fmp * ~at_from}
    figure = "" if result.cost is None else f"{result.cost:.6f} $/h, "
    write_case(
        solved,
        path,
        comment=f"Solved as {result.formulation}: {figure}{result.meaning}.",
        solution={name: np.nan_to_num(values) for name, values in columns.items()},
    )


def _stored_fields(value: Any) -> dict[str, Any]:
    names = [entry.name for entry in fields(value) if entry.metadata.get("stored", True)]
    return {name: plain(getattr(value, name)) for name in names}


def _fits(kind: Any, stored: Any) -> bool:
    """Whether `stored` has all that a member of a union requires."""
    required = (
        (entry.name for entry in fields(kind) if entry.default is MISSING)
        if is_dataclass(kind)
        else ()
    )
    return all(name in stored for name in required)


def _rebuild(kind: Any, stored: Any) -> Any:
    """Undo `plain`, led by the type annotations."""
    if stored is None:
        return None
    if kind in DTYPES:
        return np.array(stored, dtype=DTYPES[kind])
    if isinstance(kind, types.UnionType):
        return _rebuild(next(one for one in get_args(kind) if _fits(one, stored)), stored)
    if get_origin(kind) is tuple:
        return tuple(_rebuild(get_args(kind)[0], item) for item in stored)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{key: _rebuild(hints[key], stored[key]) for key in hints if key in stored})
    return stored
