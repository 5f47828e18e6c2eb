"""A whole problem as an .npz archive, which plain numpy opens without pickle."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otsengine.errors import CaseError, UsageError
from otsengine.formulations import FORMULATIONS, formulate
from otsengine.io.outages import checked_labels
from otsengine.io.text import MAX_FILE_BYTES, read_bytes
from otsengine.network.case import MATPOWER
from otsengine.network.contingencies import ALL, parts_of
from otsengine.network.islanding import SKIP
from otsengine.output.network import (
    Arrays,
    network_arrays,
    network_labels,
    network_settings,
    rebuild_network,
)
from otsengine.problem import ONE, Cones, Options, Owners, Problem, Semidefinite
from otsengine.problem.curves import Arctangent, PolarFlow, Product
from otsengine.support.files import PathLike

# Version 2 adds outages, 3 tightening and names, and 4 details, the rules of outages and
# pieces. A problem is written in the lowest that can hold it.
VERSION = 4
TIGHTENED_OPTIONS = ("open_angles", "tightened")
OUTAGE_OPTIONS = ("outages", "monitor", "overload_price")
RULE_OPTIONS = ("islanding", "q_limits")
MAX_UNPACKED_BYTES = 8 * MAX_FILE_BYTES
BY_ROW = ("row_lower", "row_upper")
BY_COLUMN = ("lower", "upper", "cost", "quadratic")
MASKS = ("integer", "implied")
# By stored name: the kind of curve, and how many columns and parameters each of its rows has.
CURVES = {
    "PolarFlow": (PolarFlow, 5, 3),
    "Product": (Product, 3, 0),
    "Arctangent": (Arctangent, 3, 0),
}
DAMAGE = (ValueError, KeyError, TypeError, AttributeError, EOFError, RuntimeError, UsageError)


def write_npz(problem: Problem, path: Path) -> None:
    network, secure = problem.network, problem.options.outages is not None
    tightened = problem.options.tightened or problem.options.open_angles is not None
    additions = network.branch_names, network.gen_names, network.iron_losses
    has_additions = any(addition is not None for addition in additions)
    has_later_rules = secure and (problem.options.islanding != SKIP or problem.options.q_limits)
    labels = problem.options.outages if isinstance(problem.options.outages, tuple) else ()
    kinds = {kind for label in labels for kind, _ in parts_of(label)}
    has_details = network.rules != MATPOWER or any(network.details.parts())
    has_pieces = problem.options.pieces > 1
    needs = {
        2: secure,
        3: tightened or has_additions or problem.formulation in ("qc", "sdp"),
        4: has_later_rules or has_details or has_pieces or not kinds <= {"branch", "gen"},
    }
    unwritten = ["dc_losses"]
    if not has_pieces:
        unwritten.append("pieces")
    if not secure:
        unwritten += OUTAGE_OPTIONS
    if not has_later_rules:
        unwritten += RULE_OPTIONS
    if not tightened:
        unwritten += TIGHTENED_OPTIONS
    about = _structure(problem) | {
        "options": {k: value for k, value in asdict(problem.options).items() if k not in unwritten},
        "lacks_outage_rows": problem.lacks_outage_rows,
        "valid_big_m": problem.valid_big_m,
        "notes": problem.notes,
        "as_assembled": problem.as_assembled,
        "network": network_settings(network) | network_labels(network),
    }
    entries: dict[str, Any] = {
        "version": max((version for version in needs if needs[version]), default=1),
        "about": json.dumps(about, default=np.generic.item).encode(),
        # With these two, scipy.sparse.load_npz returns A.
        "format": b"csr",
        "_is_array": True,
    }
    entries |= _numbers(problem) | network_arrays(network)
    with path.open("wb") as file:
        np.savez_compressed(file, **entries)


def read_npz(path: PathLike) -> Problem:
    data = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise CaseError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
        data.seek(0)
        arrays: Arrays = dict(np.load(data, allow_pickle=False))
        if arrays["version"] > VERSION:
            raise CaseError(f"{path} has version {arrays['version']}: it needs a later otsengine")
        about = json.loads(arrays["about"].item())
        problem = _rebuild(arrays, about)
    except (*DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise CaseError(f"{path} is not an otsengine problem in .npz form: {error!r}") from None
    return _reassembled(problem) if about.get("as_assembled") else problem


def _structure(problem: Problem) -> dict[str, Any]:
    return {
        "formulation": problem.formulation,
        "rows": {name: [span.start, span.stop] for name, span in problem.rows.items()},
        "columns": {name: [span.start, span.stop] for name, span in problem.columns.items()},
        "owners": {name: owners.kind for name, owners in problem.owners.items()},
        "cones": [cones.name for cones in problem.cones],
        "semidefinite": [family.name for family in problem.semidefinite],
        "curves": {curve.name: type(curve).__name__ for curve in problem.curves},
    }


def _numbers(problem: Problem) -> Arrays:
    arrays = {name: getattr(problem.A, name) for name in ("data", "indices", "indptr", "shape")}
    arrays |= {name: getattr(problem, name) for name in (*BY_ROW, *BY_COLUMN, *MASKS, "offset")}
    arrays |= {f"owners/{name}": owners.elements for name, owners in problem.owners.items()}
    for group in ("cones", "semidefinite", "curves"):
        for family in getattr(problem, group):
            parts = (part for part in vars(family) if part != "name")
            arrays |= {f"{group}/{family.name}/{part}": getattr(family, part) for part in parts}
    return {name: np.asarray(values) for name, values in arrays.items()}


def _rebuild(arrays: Arrays, about: dict[str, Any]) -> Problem:
    """Shapes and indices are checked here, since kernels and solvers would trust them."""
    height, width = arrays["shape"].tolist()

    def read(name: str, dtype: type, *shape: int) -> Any:
        values: Any = arrays[name].astype(dtype, casting="safe")
        if values.shape != shape or np.isnan(values).any():
            raise ValueError(f"{name} must have the shape {shape}, and no NaN")
        return values

    def indices(name: str, *shape: int, least: int = 0) -> Any:
        values = read(name, np.intp, *shape)
        if ((values < least) | (values >= width)).any():
            raise ValueError(f"{name} points outside the columns")
        return values

    def spans(key: str, count: int) -> dict[str, slice]:
        if not all(
            name.isidentifier() and 0 <= a <= b <= count for name, (a, b) in about[key].items()
        ):
            raise ValueError(f"a block of {key} is out of range")
        return {name: slice(*ends) for name, ends in about[key].items()}

    values = read("data", float, len(arrays["indices"]))
    matrix = sparse.csr_array((values, arrays["indices"], arrays["indptr"]), (height, width))
    matrix.check_format(full_check=True)
    owners = {
        name: Owners(kind, arrays[f"owners/{name}"].astype(np.intp, casting="safe"))
        for name, kind in about["owners"].items()
    }
    cones, matrices, curves = [], [], []
    for name in about["cones"]:
        key, shape = f"cones/{name}", (2, len(owners[name].elements))
        tail, head = indices(f"{key}/tail", *shape), indices(f"{key}/head", *shape, least=ONE)
        cones.append(Cones(name, tail, head, read(f"{key}/weight", float, *shape)))
    for name in about.get("semidefinite", ()):
        key = f"semidefinite/{name}"
        sizes = len(owners[name].elements), *arrays[f"{key}/columns"].shape[-1:] * 2
        columns, weight = indices(f"{key}/columns", *sizes), read(f"{key}/weight", float, *sizes)
        if (weight != weight.mT).any() or (columns != columns.mT).any():
            raise ValueError(f"{name} is not symmetric")
        matrices.append(Semidefinite(name, columns, weight))
    for name, stored in about["curves"].items():
        key, count = f"curves/{name}", len(owners[name].elements)
        kind, arguments, parameters = CURVES[stored]
        given = read(f"{key}/parameters", float, count, parameters)
        curves.append(kind(name, indices(f"{key}/columns", count, arguments), given))
    network = rebuild_network(arrays, about["network"])
    options: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in about["options"].items()
    }
    if options.get("outages") not in (None, ALL):
        options["outages"] = checked_labels(network, options["outages"])
    return Problem(
        A=matrix,
        **{name: read(name, float, height) for name in BY_ROW},
        **{name: read(name, float, width) for name in BY_COLUMN},
        **{name: read(name, bool, width) for name in MASKS},
        offset=float(read("offset", float)),
        cones=tuple(cones),
        semidefinite=tuple(matrices),
        curves=tuple(curves),
        rows=spans("rows", height),
        columns=spans("columns", width),
        owners=owners,
        network=network,
        formulation=FORMULATIONS[about["formulation"]].name,
        options=Options(**options),
        valid_big_m=about["valid_big_m"],
        notes=tuple(about["notes"]),
        lacks_outage_rows=bool(about.get("lacks_outage_rows")),
    )


def _reassembled(problem: Problem) -> Problem:
    """Shortcuts read the network in place of the arrays, so the file's word is not enough."""
    fresh = formulate(problem.network, problem.formulation, problem.options)
    ours, theirs = _numbers(fresh), _numbers(problem)
    same = _structure(fresh) == _structure(problem) and all(
        values.shape == theirs[name].shape and np.allclose(values, theirs[name], 1e-12, 1e-14)
        for name, values in ours.items()
    )
    return replace(fresh, notes=problem.notes).vouched_for() if same else problem
