"""PowerModels' JSON: a table of elements for each kind, keyed by their index."""

import json
import math
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.detail_rows import limit_rows
from otsengine.io.draft import Draft, cost_table, table
from otsengine.io.fields import MEANING
from otsengine.io.solved_state import with_state_checked
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.service import some
from otsengine.network.tables import REFERENCE, REGULATED
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.notes import OfDispatch

READ = ("bus", "load", "shunt", "gen", "branch", "switch", "dcline")
LABELS = ("areas", "area", "zone", "owner", "user_defined_params", "correction_factors")
CAPABILITY = "pc1 pc2 qc1min qc1max qc2min qc2max"
RAMPS = "ramp_agc ramp_10 ramp_30 ramp_q"
# Labels, a stored state, and what no model reads: exports often leave these blank.
IDLE = f"index area zone base_kv mbase vm va pg qg pf pt qf qt startup shutdown apf {RAMPS}".split()


class Elements:
    """One table, in the order of its indices. Null and NaN count as left out.

    `blank` has the first place where each field that matters is one of those.
    """

    def __init__(self, data: dict[str, Any], kind: str, base_mva: float) -> None:
        given = data.get(kind) or {}
        if not (isinstance(given, dict) and all(isinstance(e, dict) for e in given.values())):
            raise CaseError(f"{kind} must hold an object for each index")
        self.kind, self._keys, self.records = kind, list(given), list(given.values())
        self.blank: dict[str, str] = {}
        keys = [float(key) if key.isdecimal() else np.nan for key in given]
        index = self.numbers("index", keys)
        order = np.argsort(index, kind="stable").tolist()
        self._keys, self.records = [self._keys[k] for k in order], [self.records[k] for k in order]
        self.index = index[order]
        per_unit = data.get("per_unit", False)
        self.mva, self.degrees = (base_mva, 180 / math.pi) if per_unit else (1.0, 1.0)

    def numbers(self, key: str, default: Any = np.nan) -> Floats:
        given = [record.get(key) for record in self.records]
        self.refuse([not isinstance(x, float | bool | None) for x in given], f"{key} is no number")
        values = np.array(given, float)
        missing = () if key in IDLE else np.flatnonzero(np.isnan(values)).tolist()
        if (row := next((k for k in missing if key in self.records[k]), None)) is not None:
            self.blank[key] = f"{key} of {self.kind} {self._keys[row][:40]}"
        values = np.where(np.isnan(values), default, values)
        self.refuse(np.isnan(values), f"{key} is missing or NaN")
        return values

    def powers(self, key: str, default: Any = np.nan) -> Floats:
        return self.numbers(key, default) * self.mva

    def limits(self, key: str, default: float = np.nan) -> Floats:
        """Julia writes an infinite number as null."""
        is_null = [record.get(key, 0) is None for record in self.records]
        return self.powers(key, np.where(is_null, -np.inf if "min" in key else np.inf, default))

    def angles(self, key: str, default: float) -> Floats:
        return self.numbers(key, default / self.degrees) * self.degrees

    def pairs(self, real: str, imaginary: str, default: float = np.nan) -> Complexes:
        parts = self.numbers(real, default), self.numbers(imaginary, default)
        self.refuse(np.isinf(parts).any(axis=0), f"{real} or {imaginary} is infinite")
        return parts[0] + 1j * parts[1]

    def on(self, key: str) -> Mask:
        return self.numbers(key, 1).astype(bool)

    def names(self, word: str) -> list[str]:
        return [f"{word} {index:.15g}" for index in self.index]

    def has_gaps(self) -> bool:
        return not np.array_equal(self.index, np.arange(len(self.index)) + 1)

    def costs(self) -> list[list[float] | None]:
        """Rows of a MATPOWER cost table."""
        rows: list[list[float] | None] = []
        heads = (self.numbers(*pair) for pair in (("model", 2), ("startup", 0), ("shutdown", 0)))
        for key, record, model, *fixed in zip(self._keys, self.records, *heads, strict=True):
            if (given := record.get("cost")) is None:
                rows.append(None)
                continue
            if not (isinstance(given, list) and all(isinstance(x, float) for x in given)):
                raise CaseError(f"{self.kind} {key[:40]}: cost must be a list of numbers")
            if model == 1:
                count, scale = len(given) / 2, np.resize([self.mva, 1], len(given))
            else:
                count, scale = len(given), self.mva ** -np.arange(len(given))[::-1]
            rows.append([model, *fixed, count, *(given * scale)])
        return rows

    def refuse(self, broken: Any, cause: str) -> None:
        if np.any(broken):
            raise CaseError(f"{self.kind} {self._keys[int(np.argmax(broken))][:40]}: {cause}")


def read_json(text: str, name: str) -> Network:
    data = _parsed(text)
    base = data.get("baseMVA")
    if not (isinstance(base, float) and 0 < base < np.inf):
        raise CaseError("baseMVA must be a positive number")
    tables = [Elements(data, kind, base) for kind in READ]
    bus, load, shunt, gen, branch, switch, dcline = tables
    with np.errstate(all="ignore"):  # what overflows is refused as infinite
        draft = _buses(bus, base)
        _add_devices(draft, load, shunt)
        _add_generators(draft, gen)
        _add_branches(draft, branch, switch)
        draft.add_dc_lines(_dc_lines(dcline), dcline.names("dcline"))
        _hold_voltages(draft)
        further = np.column_stack(
            [gen.numbers(key, 0) for key in CAPABILITY.split()]
            + [gen.powers(key, 0) for key in RAMPS.split()]
            + [gen.numbers("apf", 0)]
        )
        costs = dcline.costs()
    curved = np.flatnonzero(gen.on("gen_status") & (further[:, 0] != further[:, 1]))
    draft.note("not modelled: capability curves of gen row", curved + 1)
    if blank := [place for elements in tables for place in elements.blank.values()]:
        draft.notes.append(f"a null or NaN is taken as no limit, or as the default: {some(blank)}")
    for kind, others in data.items():
        if kind not in READ + LABELS and isinstance(others, dict):
            count = sum(isinstance(element, dict) for element in others.values())
            draft.note_unmodelled(MEANING.get(kind, " ".join(kind.split())[:40]), count)
    further.flags.writeable = False
    network = draft.network(
        name,
        dclinecost=cost_table(costs, 0) if any(costs) else None,
        extras={"gen": further} if further.any() else {},
    )
    is_solved = any(record.get("pf") for record in branch.records)
    return with_state_checked(network) if is_solved else network


def _parsed(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise CaseError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise CaseError("the JSON is nested too deeply") from None
    if isinstance(data, dict) and data.get("multinetwork"):
        raise CaseError("it holds several networks (multinetwork); give one")
    if isinstance(data, dict) and data.get("_class") == "pandapowerNet":
        raise CaseError("pandapower's JSON is read only from a file named .json or .json.gz")
    if not (isinstance(data, dict) and "bus" in data and "baseMVA" in data):
        raise CaseError("this JSON is neither pandapower's nor PowerModels', with bus and baseMVA")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would keep the last of two elements with one key, and drop the other in silence."""
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = next(key for key, value in pairs if found.pop(key, found) is not value)
        raise CaseError(f"the key {repeated[:40]!r} appears twice in one object")
    return found


def _buses(bus: Elements, base_mva: float) -> Draft:
    defaults = {"area": 1, "vm": 1, "base_kv": 0, "zone": 1, "vmax": 1.1, "vmin": 0.9}
    columns: dict[str, Any] = {key: bus.numbers(key, value) for key, value in defaults.items()}
    columns |= {"id": bus.numbers("bus_i", bus.index), "kind": bus.numbers("bus_type")}
    names = [record.get("name") for record in bus.records]
    texts = [name.strip() if isinstance(name, str) else "" for name in names]
    return Draft(table(Buses, **columns | {"va": bus.angles("va", 0)}), texts, base_mva)


def _add_devices(draft: Draft, load: Elements, shunt: Elements) -> None:
    power = load.on("status") * load.pairs("pd", "qd") * load.mva
    draft.add_loads(load.numbers("load_bus"), power, load.names("load"))
    admittance = shunt.on("status") * shunt.pairs("gs", "bs", 0) * shunt.mva
    draft.add_shunts(shunt.numbers("shunt_bus"), admittance, shunt.names("shunt"))


def _hold_voltages(draft: Draft) -> None:
    """In PowerModels' power flow a DC line holds the voltage at its ends, whatever their type."""
    line, gen = draft.dcline, draft.gen
    can_vary = np.array([line.qmaxf > line.qminf, line.qmaxt > line.qmint]) & (line.status > 0)
    draft.regulate(np.array([line.from_bus, line.to_bus])[can_vary])
    at = draft.rows("generator", gen.bus)
    holds = (gen.status > 0) & np.isin(draft.bus.kind[at], (REGULATED, REFERENCE))
    draft.note(
        "a power flow holds vg, where that of PowerModels holds the bus's vm: gen row",
        np.flatnonzero(holds & ~np.isclose(gen.vg, draft.bus.vm[at], atol=1e-4)) + 1,
    )


def _add_generators(draft: Draft, gen: Elements) -> None:
    columns: dict[str, Any] = {key: gen.limits(key) for key in ("pmax", "pmin", "qmax", "qmin")}
    columns |= {key: gen.powers(key, 0) for key in ("pg", "qg")}
    columns |= {"vg": gen.numbers("vg", 1), "mbase": gen.numbers("mbase", draft.base_mva)}
    columns |= {"bus": gen.numbers("gen_bus"), "status": gen.on("gen_status")}
    names = gen.names("gen index") if gen.has_gaps() else []
    draft.add_generators(table(Generators, **columns), names, gen.costs())
    if names:
        draft.notes.append(
            f"gen rows are not the file's indices: row {len(names)} is {names[-1]!r}"
        )


def _add_branches(draft: Draft, branch: Elements, switch: Elements) -> None:
    """A tap counts whether or not the branch is marked as a transformer, as in PowerModels."""
    columns: dict[str, Any] = {
        "r": branch.numbers("br_r"),
        "x": branch.numbers("br_x"),
        "tap": branch.numbers("tap", 1),
        "shift": branch.angles("shift", 0),
        "status": branch.on("br_status"),
        "angmin": branch.angles("angmin", -360),
        "angmax": branch.angles("angmax", 360),
    }
    power, current = (
        np.array([branch.powers(f"{key}_{level}", 0) for level in "abc"])
        for key in ("rate", "c_rating")
    )
    for given in (power, current):  # a limit with no rating C of its own stays at A
        given[2] = np.where(
            (given[2] == 0) & ((power[2] > 0) | (current[2] > 0)), given[0], given[2]
        )
    columns |= dict(zip(("rate_a", "rate_b", "rate_c"), _lower(power, current), strict=True))
    ends = (branch.pairs(f"g_{end}", f"b_{end}", 0) for end in ("fr", "to"))
    rows = draft.add_branches(_between(branch, columns), branch.names("index"), *ends)
    by_current = _add_limits(draft, rows, power, current)

    power, current = np.zeros((2, 3, len(switch.records)))
    power[0], current[0] = switch.powers("thermal_rating", 0), switch.powers("current_rating", 0)
    columns = {"rate_a": _lower(power, current)[0]}
    columns["status"] = switch.on("state") & switch.on("status")
    ties = draft.add_branches(_between(switch, columns), switch.names("switch"))
    by_current = np.r_[by_current, _add_limits(draft, ties, power, current)]
    draft.note(f"{OfDispatch.CURRENTS}: branch row", by_current)
    if branch.has_gaps():
        draft.notes.append(
            f"branch rows are not the file's indices: row {rows[-1]} is "
            f"{draft.branch_names[rows[-1] - 1]!r}, and can be given as that"
        )
    elif not ties.size:
        draft.branch_names.clear()


def _between(elements: Elements, columns: dict[str, Any]) -> Branches:
    ends: dict[str, Any] = {
        "from_bus": elements.numbers("f_bus"),
        "to_bus": elements.numbers("t_bus"),
    }
    return table(Branches, **ends, **columns)


def _lower(power: Floats, current: Floats) -> Floats:
    """Of two limits in MVA, of which 0 is none."""
    binds = (current != 0) & np.isfinite(current) & ((power == 0) | (current < power))
    return np.where(binds, current, power)


def _add_limits(draft: Draft, rows: Indices, power: Floats, current: Floats) -> Indices:
    """The limits are by rating (A, B, C) and branch. Gives the rows where a current is lower."""
    has_current = ((current > 0) & np.isfinite(current)).any(axis=0)
    limited = rows[has_current]
    draft.limit_currents(limited, current[0, has_current], current[2, has_current])
    draft.describe(limits=limit_rows(limited, power[0, has_current], power[2, has_current], kv=0))
    return np.extract((_lower(power, current) != power).any(axis=0), rows)


def _dc_lines(line: Elements) -> DcLines:
    """PowerModels counts power into the line at both ends, and limits it at both."""
    loss0, loss1 = line.powers("loss0", 0), line.numbers("loss1", 0)
    least, most = (
        (loss0 - line.powers(*end)) / (1 - loss1) for end in (("pmaxt", np.inf), ("pmint", -np.inf))
    )
    columns: dict[str, Any] = {
        "from_bus": line.numbers("f_bus"),
        "to_bus": line.numbers("t_bus"),
        "status": line.on("br_status"),
        "pf": line.powers("pf", 0),
    }
    for key, own, implied, tighter in (
        ("pmin", line.limits("pminf"), least, np.maximum),
        ("pmax", line.limits("pmaxf"), most, np.minimum),
    ):
        columns[key] = np.where(np.isclose(own, implied, 1e-9), own, tighter(own, implied))
    columns |= {key: -line.powers(key, 0) for key in ("pt", "qf", "qt")}
    columns |= {key: line.limits(key, 0) for key in ("qminf", "qmaxf", "qmint", "qmaxt")}
    columns |= {key: line.numbers(key, 1) for key in ("vf", "vt")}
    return table(DcLines, **columns | {"loss0": loss0, "loss1": loss1})
