"""The limits on a pandapower net's branches, as shares of the `loading_percent` of its results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from otsengine.io.tools.frames import bus_places, flags, numbers, remark
from otsengine.io.tools.pandapower_circuit import BRANCH_TABLES, Circuit, option, per_circuit
from otsengine.support.arrays import Floats, Mask

WINDINGS = ("hv", "mv", "lv")
# pandapower reads the first to find what causes an overload, and the second to check its results.
AFTER_OUTAGE = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")


class Ratings(NamedTuple):
    """By branch: `full` is 100 % loading in MVA. `usual`, and `after` an outage, are shares of it.

    By end and branch: `rated` is the voltage in p.u. at which `full` is the end's rated current,
    or infinite where the end has no limit. `kv` is its base voltage, or 0 if the limit is a power.
    """

    full: Floats
    usual: Floats
    after: Floats
    rated: Floats
    kv: Floats

    def followed_by(self, other: "Ratings") -> "Ratings":
        return Ratings._make(map(np.hstack, zip(self, other, strict=True)))

    def rates(self) -> dict[str, Floats]:
        """At the tighter end: A is the usual limit, B is 100 %, and C is after an outage."""
        full = self.full / self.rated.max(axis=0, where=np.isfinite(self.rated), initial=0)
        return {"rate_a": full * self.usual, "rate_b": full, "rate_c": full * self.after}

    def by_end(self) -> tuple[Floats, Floats, Floats]:
        """As `limit_rows` takes them."""
        return self.full * self.usual / self.rated, self.full * self.after / self.rated, self.kv


def by_row(net: Any, values_of: Callable[[str], Any]) -> Any:
    """Each table's values in turn, and a trafo3w's for each of its windings."""
    return np.concatenate(
        [np.tile(values_of(table), 3 if table == "trafo3w" else 1) for table in BRANCH_TABLES]
    )


def ratings_of(
    net: Any, circuit: Circuit, names: list[str], closed: Mask
) -> tuple[Ratings, list[str]]:
    """For the circuit's branches, and notes."""
    line, trafo, kv = net.line, net.trafo, circuit.base_kv[circuit.ends]
    full = np.concatenate(
        [
            3**0.5 * kv[0, : len(line)] * numbers(line, "max_i_ka") * _derating(line),
            numbers(trafo, "sn_mva") * _derating(trafo),
            *(numbers(net.trafo3w, f"sn_{side}_mva") for side in WINDINGS),
            numbers(net.impedance, "sn_mva"),
            np.zeros(len(net.xward)),
        ]
    )
    full = np.nan_to_num(full, posinf=0)
    usual = by_row(
        net,
        lambda table: numbers(
            net[table], "max_loading_percent", 100 if table == "impedance" else 0
        ),
    )
    after = by_row(net, lambda table: np.fmin(*(numbers(net[table], c) for c in AFTER_OUTAGE)))
    after = np.where(after > 0, after, np.where(usual > 0, 0, 100))
    notes = remark(
        "with no max_loading_percent, a flow is limited only after outages, or with rating B",
        names,
        closed & (full > 0) & (usual == 0),
    )
    in_series = net.switch[net.switch.et != "b"]
    notes += remark(
        "not modelled: the in_ka of a switch on a line or a transformer",
        [f"switch {index}" for index in in_series.index],
        flags(in_series, "closed") & (numbers(in_series, "in_ka") > 0),
    )
    return Ratings(full, usual / 100, after / 100, *_rated_voltages(net, circuit)), notes


def switch_ratings(net: Any, switches: Any) -> Ratings:
    """For those between two buses."""
    ends = [bus_places(net.bus, switches, column, "switch") for column in ("bus", "element")]
    kv = numbers(net.bus, "vn_kv")[np.array(ends)]
    full = np.nan_to_num(3**0.5 * kv[0] * numbers(switches, "in_ka"), posinf=0)
    return Ratings(full, 0 * full, np.ones(len(full)), kv[0] / kv, kv)


def _derating(table: Any) -> Floats:
    return numbers(table, "df", 1) * per_circuit(table)


def _rated_voltages(net: Any, circuit: Circuit) -> tuple[Floats, Floats]:
    """`rated` and `kv`, by which pandapower works out its `loading_percent`."""
    kv = circuit.base_kv[circuit.ends]
    own = [numbers(net.trafo, f"vn_{side}_kv") for side in ("hv", "lv")]
    windings = np.concatenate([numbers(net.trafo3w, f"vn_{side}_kv") for side in WINDINGS])
    lines = len(net.line)
    transformers = slice(lines, lines + len(net.trafo) + len(windings))
    rated = kv.copy()
    rated[:, :lines] = kv[0, :lines]
    if option(net, "trafo_loading") == "power":
        kv[:, transformers] = 0
    else:
        rated[:, transformers] = np.hstack([own, [windings, windings]])
    rated /= circuit.base_kv[circuit.ends]
    return np.where(circuit.ends < len(net.bus), rated, np.inf), kv
