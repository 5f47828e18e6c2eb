"""The MATPOWER writer. Reading its file gives back every number to the last bit."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.io.bus_numbers import FIELD, with_positive_numbers
from otsengine.io.fields import FIELD_NAME, as_matlab
from otsengine.io.m_file import FORMAT_LABEL, FORMAT_VERSION
from otsengine.io.ppc import READ
from otsengine.io.written_details import DETAILS_FIELD, details_field
from otsengine.io.written_ties import TIE_FIELD, with_tie_reactance
from otsengine.network import Network
from otsengine.network.tables import Table
from otsengine.network.ties import is_tie
from otsengine.support.arrays import Floats
from otsengine.support.files import PathLike, atomic

FURTHER_GEN = "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"
FLOWS = ("pf", "qf", "pt", "qt")
PRICES = {
    "bus": ("lmp", "lmp_q", "mu_vmax", "mu_vmin"),
    "gen": ("mu_pmax", "mu_pmin", "mu_qmax", "mu_qmin"),
    "branch": ("mu_sf", "mu_st", "mu_angmin", "mu_angmax"),
}
SOLUTION_KEYS = ("lmp", "lmp_q", *FLOWS, "mu_sf", "mu_st")
KEYWORD = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|while"
)
UNPRINTABLE = re.compile("([\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff])")
MAX_NAME_LENGTH = 63


def write_case(
    network: Network,
    path: PathLike,
    *,
    comment: str = "",
    solution: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Write a MATPOWER version 2 case, replacing `path` in one step.

    `solution` fills the result columns from arrays by file row: lmp and lmp_q ($/MWh), pf, qf, pt
    and qt (MW, MVAr), mu_sf and mu_st ($/MVAh). What it lacks or holds as NaN is written as 0.
    """
    if Path(path).suffix.lower() in (".mat", ".raw", ".json", ".xiidm", ".gz", ".zip"):
        raise UsageError(f"cannot write {path}: a case is written to a file ending in .m")
    if unknown := set(solution or ()) - set(SOLUTION_KEYS):
        raise UsageError(f"a solution has no {min(unknown)!r}: use {', '.join(SOLUTION_KEYS)}")
    written, details = with_tie_reactance(with_positive_numbers(network)), details_field(network)
    if details and DETAILS_FIELD in network.extras:
        raise UsageError(
            f"extras[{DETAILS_FIELD!r}] cannot be written: the writer needs that field"
        )
    header = _header(network, Path(path).stem, comment, bool(details))
    pieces = [*header, *_fields(written, solution or {})]
    pieces += _assignments(f"mpc.{DETAILS_FIELD}", details) if details else ()
    with atomic(path) as draft:
        draft.write_text("\n".join(pieces) + "\n", encoding="utf-8", newline="\n")


def _header(network: Network, stem: str, comment: str, has_details: bool) -> Iterator[str]:
    name = re.sub("[^A-Za-z0-9_]", "_", stem)
    if not name[:1].isalpha() or KEYWORD.fullmatch(name):
        name = f"case_{name}"
    yield f"function mpc = {name[:MAX_NAME_LENGTH]}"
    renumbered = (network.bus.id <= 0).any()
    yield f"% {FORMAT_LABEL} {FORMAT_VERSION if has_details else 2 if renumbered else 1}"
    remarks = [*comment.splitlines(), *(f"Note: {note}" for note in network.notes)]
    if renumbered:
        remarks.append(f"Buses numbered 0 or less have new numbers: mpc.{FIELD} lists new and old.")
    if is_tie(network.branch).any():
        remarks.append(f"Branches with no impedance have a tiny x: mpc.{TIE_FIELD} has their own.")
    if has_details:
        remarks.append(f"mpc.{DETAILS_FIELD} has what these tables cannot: MATPOWER ignores it.")
    if network.rating != "A":
        remarks.append(f"Flows were limited by rating {network.rating}.")
    if network.fixed_power_factor:
        remarks.append("Dispatchable loads had a fixed power factor.")
    for remark in ["", *remarks] if remarks else []:
        yield f"% {UNPRINTABLE.sub(' ', remark)}".rstrip()


def _fields(network: Network, solution: Mapping[str, ArrayLike]) -> Iterator[str]:
    yield f"\nmpc.version = '2';\nmpc.baseMVA = {_number(network.base_mva)};"
    has_prices = bool(set(solution) - set(FLOWS))
    for table in (network.bus, network.gen, network.branch, network.dcline):
        if table is network.dcline and not len(table):
            continue
        columns = table.columns()
        if table is network.gen:
            columns |= zip(FURTHER_GEN.split(), _further_gen_columns(network).T, strict=True)
        results = FLOWS if solution and table is network.branch else ()
        prices = PRICES.get(table.label, ()) if has_prices else ()
        columns |= {name: _result(table, name, solution) for name in (*results, *prices)}
        yield "\n%\t" + "\t".join(columns)
        yield f"mpc.{table.label} = {_matrix(np.column_stack(list(columns.values())))};"
    for name in ("gencost", "dclinecost"):
        if (costs := getattr(network, name)) is not None:
            yield "\n%\tmodel\tstartup\tshutdown\tncost\tcoefficients or points"
            yield f"mpc.{name} = {_matrix(costs)};"
    if network.bus_names is not None:
        yield from _assignments("mpc.bus_name", np.array(network.bus_names, object)[:, None])
    for name, given in network.extras.items():
        if name != "gen":
            value = as_matlab(given)
            if value is None or name in READ or not FIELD_NAME.fullmatch(name):
                raise UsageError(f"extras[{name!r}] cannot be written as a field of a case")
            yield from _assignments(f"mpc.{name}", value)


def _further_gen_columns(network: Network) -> Floats:
    shape = len(network.gen), len(FURTHER_GEN.split())
    columns = np.asarray(network.extras.get("gen", np.zeros(shape)), np.float64)
    if columns.shape != shape:
        raise UsageError(f"extras['gen'] (gen columns 11 to 21) must have shape {shape}")
    return columns


def _result(table: Table, name: str, solution: Mapping[str, ArrayLike]) -> Floats:
    column = np.asarray(solution.get(name, np.zeros(len(table))), np.float64)
    if column.shape != (len(table),):
        raise UsageError(f"{name} needs one value for each of the {len(table)} {table.label} rows")
    return np.where(np.isnan(column), 0, column)


def _assignments(target: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for name, field in value.items():
            yield from _assignments(f"{target}.{name}", field)
    else:
        yield f"\n{target} = {_literal(value)};"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "struct()"
    if isinstance(value, str):
        return _text(value)
    if not isinstance(value, np.ndarray):
        return _number(value)
    if value.dtype == object:
        rows = ("\t" + "\t".join(map(_literal, row)) + ";\n" for row in value)
        return "{\n" + "".join(rows) + "}"
    return _number(value.item()) if value.size == 1 else _matrix(value)


def _text(text: str) -> str:
    parts = [
        f"char({ord(part)})" if odd % 2 else "'" + part.replace("'", "''") + "'"
        for odd, part in enumerate(UNPRINTABLE.split(text))
    ]
    return parts[0] if len(parts) == 1 else f"[{' '.join(parts)}]"


def _number(value: float) -> str:
    return _spelled(repr(float(value)).removesuffix(".0"))


def _matrix(table: Floats) -> str:
    rows, columns = table.shape
    if not table.size:
        return f"zeros({rows}, {columns})"
    text = ("\t%r" * columns + ";\n") * rows % tuple(table.ravel().tolist())
    return "[\n" + _spelled(text.replace(".0\t", "\t").replace(".0;", ";")) + "]"


def _spelled(numbers: str) -> str:
    return numbers.replace("inf", "Inf").replace("nan", "NaN")
