"""powerio's network as MATPOWER's tables.

Its own `to_ppc` drops three-winding transformers and DC lines, and counts loads that are off.
"""

from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.network.service import some
from otsengine.network.tables import ISOLATED
from otsengine.support.arrays import Floats

Record = dict[str, Any]

BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": ISOLATED}
COLUMNS = {
    "bus": "id type pd qd gs bs area vm va base_kv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg mbase in_service pmax pmin",
    "branch": "from_id to_id r x b rate_a rate_b rate_c tap shift in_service angmin angmax",
    "dcline": "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
}
ASSUMED_PRICE = 1.0  # $/MWh, as in PowerModels: the cheapest dispatch is the one with least loss


class Conversion:
    """`network` is a powerio BalancedNetwork, and `details` its serialised form."""

    def __init__(self, network: Any, details: Record) -> None:
        self.network, self.details = network, details
        self.notes: list[str] = []
        self.buses = [_bus(bus, BUS_TYPES[bus["kind"].upper()]) for bus in network.buses]
        self.by_id = {bus["id"]: bus for bus in self.buses}
        self.names = [bus.get("name") or "" for bus in details["buses"]]

    def case(self) -> Record:
        network = self.network
        generators, dclines = network.generators, self._dc_lines()
        self._add_loads_and_shunts()
        branches = self._branches() + self._star_branches()
        self._note_unmodelled()
        records = {"bus": self.buses, "gen": generators, "branch": branches, "dcline": dclines}
        case: Record = {
            label: np.array([[row[key] for key in keys.split()] for row in records[label]], float)
            for label, keys in COLUMNS.items()
        }
        if generators:
            further = [[limit or 0 for limit in gen["caps"]] for gen in generators]
            case["gen"] = np.hstack([case["gen"], further])
            case["gencost"] = _costs(generators, ASSUMED_PRICE)
        unpriced = [row for row, gen in enumerate(generators, 1) if not gen["cost"]]
        self._note(f"no cost is given, so {ASSUMED_PRICE:g} $/MWh is assumed: gen row", unpriced)
        if any(line["cost"] for line in dclines):
            case["dclinecost"] = _costs(dclines, 0)
        if any(self.names):
            case["bus_name"] = [name.strip() for name in self.names]
        return case | {"version": "2", "baseMVA": network.base_mva}

    def _note(self, text: str, places: list[int]) -> None:
        if places:
            self.notes.append(f"{text} {some(np.unique(places))}")

    def _bus_of(self, element: str, bus: int) -> Record:
        if bus not in self.by_id:
            raise CaseError(f"a {element} is at the unknown bus {bus}")
        return self.by_id[bus]

    def _add_shunt(self, bus: int, admittance: complex) -> None:
        """`admittance` is in MW and MVAr at 1 p.u."""
        record = self._bus_of("shunt", bus)
        record["gs"] += admittance.real
        record["bs"] += admittance.imag

    def _add_loads_and_shunts(self) -> None:
        dependent = []
        for load, detail in zip(self.network.loads, self.details["loads"], strict=True):
            if load["in_service"]:
                bus = self._bus_of("load", load["bus"])
                bus["pd"] += load["p"]
                bus["qd"] += load["q"]
                if _depends_on_voltage(detail.get("voltage_model") or {}):
                    dependent.append(load["bus"])
        self._note("voltage-dependent (ZIP) loads are held at their 1 p.u. power: bus", dependent)
        for shunt in self.network.shunts:
            if shunt["in_service"]:
                self._add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]))
        switched = [s["bus"] for s in self.details["shunts"] if s.get("control") and _is_on(s)]
        self._note("switched shunts are held at their initial value: bus", switched)

    def _branches(self) -> list[Record]:
        branches: list[Record] = self.network.branches
        uneven = []
        for row, branch in enumerate(branches, 1):
            # The charging that both ends have in common opens with the branch.
            common = sorted((0, branch["b_fr"], branch["b_to"]))[1]
            tap = branch["tap"] or 1
            near = complex(branch["g_fr"], branch["b_fr"] - common) / tap / tap
            far = complex(branch["g_to"], branch["b_to"] - common)
            branch["b"] = 2 * common
            ends = [self._bus_of("branch", branch[end]) for end in ("from_id", "to_id")]
            is_closed = branch["in_service"] and all(bus["type"] != ISOLATED for bus in ends)
            if (near or far) and is_closed:
                self._add_shunt(branch["from_id"], near * self.network.base_mva)
                self._add_shunt(branch["to_id"], far * self.network.base_mva)
                uneven.append(row)
        self._note(
            "branch end conductances and unequal charging became bus shunts, "
            "which stay when the branch opens: branch row",
            uneven,
        )
        rows = list(enumerate(branches, 1))
        limited = [row for row, b in rows if b["c_rating_a"] or b["c_rating_b"] or b["c_rating_c"]]
        self._note("not modelled: current limits of branch row", limited)
        controlled = [row for row, b in rows if (b["control"] or {}).get("enabled")]
        self._note("controlled taps and shifts are held at their setting: branch row", controlled)
        return branches

    def _star_branches(self) -> list[Record]:
        """Each three-winding transformer as a new bus, and a branch to it from each winding."""
        branches, stars = [], []
        star = max(self.by_id, default=0)
        for transformer in self.network.transformers_3w:
            star += 1
            stars.append(star)
            listed = transformer["extras"].get("winding_in_service", [True] * 3)
            closed = [transformer["in_service"] and on for on in listed]
            first = self._bus_of("transformer", transformer["windings"][0]["bus"])
            point = {"id": star, "vm": transformer["star_vm"], "va": transformer["star_va"]}
            # The star point is no real bus, so its voltage limits are too wide to bind.
            limits = {"vmin": 0.5, "vmax": 1.5}
            self.by_id[star] = _bus(first | point | limits, 1 if any(closed) else ISOLATED)
            self.buses.append(self.by_id[star])
            self.names.append(transformer["name"] or "")
            if any(closed):
                magnetising = complex(transformer["mag_g"], transformer["mag_b"])
                self._add_shunt(star, magnetising * self.network.base_mva)
            z12, z23, z31 = (complex(z["r"], z["x"]) for z in transformer["z"])
            arms = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
            for winding, z, on in zip(transformer["windings"], arms, closed, strict=True):
                ends = {"from_id": winding["bus"], "to_id": star, "in_service": on}
                series = {"r": z.real, "x": z.imag, "b": 0, "angmin": -360, "angmax": 360}
                branches.append(winding | ends | series)
        self._note("three-winding transformers became three branches each, to the new bus", stars)
        return branches

    def _dc_lines(self) -> list[Record]:
        lines: list[Record] = self.network.hvdc
        if self.network.source_format == "psse":
            for line in lines:
                if line["pf"] and not (line["loss0"] or line["loss1"]):
                    line["loss1"] = 1 - line["pt"] / line["pf"]
            self._note(
                "DC lines carry up to their schedule, with losses in proportion, "
                "and converter controls are not modelled: dcline row",
                list(range(1, len(lines) + 1)),
            )
        return lines

    def _note_unmodelled(self) -> None:
        for name in ("storage", "switches", "static_var_compensators"):
            if count := len(getattr(self.network, name)):
                self.notes.append(f"not modelled: {name.replace('_', ' ')} ({count} in the file)")


def _bus(record: Record, kind: int) -> Record:
    return record | {"type": kind, "pd": 0.0, "qd": 0.0, "gs": 0.0, "bs": 0.0}


def _is_on(record: Record) -> bool:
    return bool(record.get("in_service", True))


def _depends_on_voltage(model: Record) -> bool:
    if model.get("kind") != "zip":
        return model.get("kind") not in (None, "constant_power")
    return any(value for key, value in model.items() if key.endswith(("_current", "_impedance")))


def _costs(records: list[Record], assumed_price: float) -> Floats:
    """A MATPOWER cost table, padded with zeros."""
    rows = [
        [cost["model"], cost["startup"], cost["shutdown"], cost["ncost"], *cost["coeffs"]]
        if (cost := record["cost"])
        else [2, 0, 0, 2, assumed_price, 0]
        for record in records
    ]
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)
