"""The one place where a case's data is validated, whatever it was read from."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.network.case import Case
from otsengine.network.details import NAMES
from otsengine.network.tables import ISOLATED, Table
from otsengine.support.arrays import Floats, Mask

LIMITS = {
    "bus": [("vmin", "vmax")],
    "gen": [("pmin", "pmax"), ("qmin", "qmax")],
    "branch": [],
    "dcline": [("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt")],
}
MAY_BE_INFINITE = ("rate_a", "rate_b", "rate_c", "angmin", "angmax")
MAY_BE_NAN = ("q_key", "p_low", "p_high", "vmin", "vmax", "number")  # among the details
# No model reads it, and pandapower leaves it NaN.
UNCHECKED = ("mbase",)


def refuse(label: str, broken: Mask, cause: str, *shown: Floats) -> None:
    """Raise for the first broken row, filling `cause` with that row's values."""
    if broken.any():
        row = int(broken.argmax())
        values = (f"{column[row]:.12g}" for column in shown)
        raise CaseError(f"{label} row {row + 1}: {cause.format(*values)}")


def check_network(network: Case) -> None:
    bus, gen, branch, dcline = network.bus, network.gen, network.branch, network.dcline
    if not 0 < network.base_mva < np.inf:
        raise CaseError(f"baseMVA must be a positive number, not {network.base_mva:g}")
    if not 1e-9 <= network.base_mva <= 1e9:
        raise CaseError(f"baseMVA {network.base_mva:g} is outside the range from 1e-9 to 1e9")
    if not len(bus):
        raise CaseError("the bus table is empty")
    for table, names, plural in (
        (bus, network.bus_names, "buses"),
        (gen, network.gen_names, "generators"),
        (branch, network.branch_names, "branches"),
    ):
        if names is not None and len(names) != len(table):
            raise CaseError(f"there are {len(names)} {table.label} names for {len(table)} {plural}")
    iron = network.iron_losses
    if iron is not None and not (iron.shape == (2, len(branch)) and np.isfinite(iron).all()):
        raise CaseError("iron_losses needs a finite number for each end of each branch")
    _check_details(network)
    _check_numbers(bus, bus.kind != ISOLATED)
    for switched in (gen, branch, dcline):
        _check_numbers(switched, switched.status > 0)
    _check_buses(network)
    _check_branches(network)
    lossy = (dcline.status > 0) & (dcline.loss1 >= 1)
    refuse("dcline", lossy, "loss1 {} is a share of the flow, and must be below 1", dcline.loss1)
    _check_cost_shape("gencost", network.gencost, (len(gen), 2 * len(gen)))
    _check_cost_shape("dclinecost", network.dclinecost, (len(dcline),))


def _check_numbers(table: Table, in_service: Mask) -> None:
    columns, limits = table.columns(), LIMITS[table.label]
    for name, values in columns.items():
        if name in UNCHECKED or np.isfinite(values).all():
            continue
        refuse(table.label, np.isnan(values), f"{name} is NaN")
        if name not in MAY_BE_INFINITE and not any(name in pair for pair in limits):
            refuse(table.label, np.isinf(values), f"{name} is infinite")
    for low, high in limits:
        lower, upper = columns[low], columns[high]
        crossed = in_service & (lower > upper)
        refuse(table.label, crossed, f"{low} {{}} is above {high} {{}}", lower, upper)
        refuse(table.label, in_service & (lower == np.inf), f"{low} is +Inf")
        refuse(table.label, in_service & (upper == -np.inf), f"{high} is -Inf")


def _check_details(network: Case) -> None:
    """Kernels index by these rows, and trust them."""
    details, gens, lines = network.details, len(network.gen), len(network.dcline)
    counts = {"gen": gens, "unit": gens + 2 * lines}
    counts |= dict.fromkeys(("branch", "first", "second", "third"), len(network.branch))
    for part, table in details.parts():
        if part in NAMES:
            named = getattr(details, NAMES[part]) if NAMES[part] else network.dcline
            if len(table) != len(named or ()):
                raise CaseError(f"there are {len(table)} {part} for {len(named or ())} rows")
            continue
        for name, values in table.columns().items():
            if name in counts:
                unknown = (values < 1) | (values > counts[name])
            elif name in ("bus", "regulated"):
                unknown = ~np.isin(values, network.bus.id) & ~np.isnan(values)
            elif name in ("end", "kind"):
                unknown = (values < 0) | (values > (1 if name == "end" else 2))
            else:
                refuse(table.label, np.isnan(values) & (name not in MAY_BE_NAN), f"{name} is NaN")
                continue
            refuse(table.label, unknown, f"unknown {name} {{}}", values)


def _check_buses(network: Case) -> None:
    bus = network.bus.columns()
    repeated = np.ones(len(network.bus), bool)
    repeated[np.unique(bus["id"], return_index=True)[1]] = False
    refuse("bus", repeated, "duplicate bus {}", bus["id"])
    refuse("bus", (bus["kind"] < 0) | (bus["kind"] > ISOLATED), "unknown type {}", bus["kind"])
    in_service = bus["kind"] != ISOLATED
    refuse("bus", in_service & (bus["vmax"] <= 0), "vmax {} is not positive", bus["vmax"])
    refuse("bus", in_service & (bus["vmin"] < 0), "vmin {} is negative", bus["vmin"])
    for table in (network.gen, network.branch, network.dcline):
        for name in table.whole_numbers:
            ids = getattr(table, name)
            refuse(table.label, ~np.isin(ids, bus["id"]), "unknown bus {}", ids)


def _check_branches(network: Case) -> None:
    branch = network.branch.columns()
    closed = branch["status"] > 0
    loop = closed & (branch["from_bus"] == branch["to_bus"])
    refuse("branch", loop, "both ends are at bus {}", branch["from_bus"])
    for name in ("rate_a", "rate_b", "rate_c", "tap"):
        refuse("branch", closed & (branch[name] < 0), f"{name} {{}} is negative", branch[name])
    low, high = branch["angmin"], branch["angmax"]
    refuse("branch", closed & (low > high), "angmin {} is above angmax {}", low, high)
    # Only a limit on its own side of ±360° means "none"; on the other side it can never be met.
    refuse("branch", closed & (low >= 360), "angmin {} is not below 360 degrees", low)
    refuse("branch", closed & (high <= -360), "angmax {} is not above -360 degrees", high)


def _check_cost_shape(label: str, table: Floats | None, row_counts: tuple[int, ...]) -> None:
    if table is None:
        return
    if table.ndim != 2 or table.shape[1] < 4:
        raise CaseError(f"{label} needs the columns model, startup, shutdown and ncost")
    if len(table) not in row_counts:
        expected = " or ".join(map(str, row_counts))
        raise CaseError(f"{label} has {len(table)} rows, but needs {expected}")
    model, count, values = table[:, 0], table[:, 3], table[:, 4:]
    refuse(label, (model != 1) & (model != 2), "unknown cost model {}", model)
    refuse(label, (count != np.round(count)) | (count < 0), "ncost {} is not a count", count)
    with np.errstate(over="ignore"):
        needed = count * np.where(model == 1, 2, 1)
    cause = f"ncost {{}} needs {{}} values, but the row has {values.shape[1]}"
    refuse(label, needed > values.shape[1], cause, count, needed)
    used = np.arange(values.shape[1]) < needed[:, None]
    refuse(label, np.any(used & ~np.isfinite(values), axis=1), "a cost is NaN or infinite")
    refuse(label, np.any(used & (np.abs(values) > 1e100), axis=1), "a cost is above 1e100")
