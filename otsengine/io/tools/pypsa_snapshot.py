"""One snapshot of a PyPSA network: its components' values then, and their names here."""

from collections import Counter
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from otsengine.errors import CaseError, UsageError
from otsengine.io.tools.frames import bus_places, flags, numbers
from otsengine.network.names import NUMBERS
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.extras import require

BRANCHES = ("Line", "Transformer")
STORAGE = ("StorageUnit", "Store")
DEVICES = ("Load", *STORAGE, "ShuntImpedance")
NAMED = (*BRANCHES, "Generator", "Link", *DEVICES)


class Snapshot:
    """`choice` is a label of `n.snapshots`, or its text, or else a position from 0."""

    def __init__(self, n: Any, choice: object = None) -> None:
        if n.has_scenarios:
            raise CaseError(
                "a network with scenarios cannot be modelled: pick one with get_scenario"
            )
        self.n, self.position = n, 0 if choice is None else _position(n.snapshots, choice)
        self.label = n.snapshots[self.position]

    def at(self, position: int) -> "Snapshot":
        """Another of the same network, even if its labels are numbers too."""
        other = Snapshot(self.n)
        other.position, other.label = position, self.n.snapshots[position]
        return other

    @property
    def suffix(self) -> str:
        """What a case's name ends in, so that a result says which snapshot it is of."""
        return f" at {label_text(self.label)}" if len(self.n.snapshots) > 1 else ""

    def table(self, component: str) -> Any:
        return self.n.components[component].static

    def values(self, component: str, attribute: str, default: float = np.nan) -> Floats:
        table = self.table(component)
        values = numbers(table, attribute, default)
        series = self.n.components[component].dynamic.get(attribute)
        if series is not None and series.shape[1]:
            now = series.iloc[self.position].reindex(table.index).to_numpy(float)
            values = np.where(table.index.isin(series.columns), now, values)
        return np.where(np.isnan(values), default, values)

    def active(self, component: str) -> Mask:
        return flags(self.table(component), "active", default=True) & self.exists(component)

    def exists(self, component: str) -> Mask:
        """Whether it has any circuit, and in an investment period is built and not yet retired."""
        table = self.table(component)
        found: Mask = self.circuits(component) != 0
        if self.n.has_periods and "build_year" in table:
            age = self.label[0] - numbers(table, "build_year", 0)
            found &= (age >= 0) & (age < numbers(table, "lifetime", np.inf))
        return found

    def circuits(self, component: str) -> Floats:
        """PyPSA counts them only for a branch of a standard type."""
        table = self.table(component)
        is_typed = component in BRANCHES and (table["type"].fillna("") != "").to_numpy(bool)
        return np.where(is_typed, numbers(table, "num_parallel", 1), 1)

    def buses(self, component: str, column: str = "bus") -> Indices:
        return bus_places(self.table("Bus"), self.table(component), column, component)

    def capacity(self, component: str, attribute: str) -> Floats:
        """Where it is extendable and has been optimised, the optimum."""
        table = self.table(component)
        size, best = numbers(table, attribute, 0), numbers(table, f"{attribute}_opt", 0)
        chosen = numbers(table, f"{attribute}_set", best if self.is_optimised else size)
        return np.where(flags(table, f"{attribute}_extendable"), chosen, size)

    @cached_property
    def is_optimised(self) -> bool:
        """Older files keep no objective, but `optimize` gives every size an optimum."""
        sizes = (
            numbers(self.table(kind), f"{letter}_nom_opt", 0)
            for kind in ("Generator", "Link", *BRANCHES)
            for letter in "ps"
        )
        return bool(self.n.is_solved) or any(size.any() for size in sizes)

    @cached_property
    def holds(self) -> bool:
        """Whether set points bind a dispatch. Where every generator has one, they are for `pf`."""
        return bool(np.isnan(self.values("Generator", "p_set")[self.active("Generator")]).any())

    @cached_property
    def has_optimum(self) -> bool:
        """Whether `optimize` left a dispatch for this snapshot, and no set points overrule it."""
        outputs = (self.values(kind, "p", 0) for kind in ("Generator", *STORAGE))
        return self.holds and self.is_optimised and any(output.any() for output in outputs)

    def set_points(self, component: str) -> Floats:
        """MW before the component's sign: its own, or else the saved optimum, or else 0."""
        own = self.values(component, "p_set")
        if self.has_optimum and component != "Load":
            others = self.values(component, "p0" if component == "Link" else "p", 0)
        else:
            gives, takes = (
                self.values(component, f"p_{way}_set", 0) for way in ("dispatch", "store")
            )
            others = gives - takes
        return np.where(np.isnan(own), others, own)

    def free_shifts(self, component: str) -> Mask:
        table = self.table(component)
        return numbers(table, "phase_shift_min", 0) < numbers(table, "phase_shift_max", 0)

    def shifts(self, component: str) -> Floats:
        """In degrees."""
        chosen = self.values(component, "phase_shift_opt", 0)
        is_chosen = self.has_optimum & self.free_shifts(component)
        return np.where(is_chosen, chosen, self.values(component, "phase_shift", 0))

    def curves(self, component: str, attribute: str) -> dict[int, tuple[Floats, Floats]]:
        """By row, the breakpoints of a piecewise attribute: shares of p_nom, and its values."""
        points = getattr(self.n.components[component], "piecewise", {}).get(attribute)
        if points is None or points.empty:
            return {}
        names = points.columns.unique("name").intersection(self.table(component).index)
        curves = {
            name: points[name][["p_pu", attribute]].dropna().to_numpy(float) for name in names
        }
        return {
            self.table(component).index.get_loc(name): (curve[:, 0], curve[:, 1])
            for name, curve in curves.items()
            if len(curve)
        }

    def efficiency(self) -> Floats:
        """By link. NaN where it changes with the flow."""
        efficiency = self.values("Link", "efficiency", 1)
        for row, (share, values) in self.curves("Link", "efficiency").items():
            distinct = np.unique(values[share != 0])
            efficiency[row] = distinct[0] if len(distinct) == 1 else np.nan
        return efficiency

    def elements(self) -> dict[str, tuple[str, str]]:
        """Each branch's and generator's component and name, by the name that it has here.

        That is its own, or with its component in front if it is a number or is shared.
        """
        own = [
            (kind, str(name))
            for kind in (*BRANCHES, "Generator")
            for name in self.table(kind).index
        ]
        uses = Counter(name for _, name in own)
        named = {
            f"{kind} {name}" if uses[name] > 1 or NUMBERS.fullmatch(name) else name: (kind, name)
            for kind, name in own
        }
        return named if len(named) == len(own) else {" ".join(pair): pair for pair in own}

    def further_names(self, *components: str) -> tuple[str, ...]:
        """Those of links or devices, by the same rule. The others' names do not depend on them."""
        uses = Counter(str(name) for kind in NAMED for name in self.table(kind).index)
        return tuple(
            f"{kind} {name}" if uses[name] > 1 or NUMBERS.fullmatch(name) else name
            for kind in components
            for name in map(str, self.table(kind).index)
        )


def label_text(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _position(snapshots: Any, choice: object) -> int:
    labels, wanted = [label_text(label) for label in snapshots], label_text(choice).strip()
    if wanted in labels:
        return labels.index(wanted)
    if isinstance(choice, Integral) or wanted.isdecimal():
        if wanted.isdecimal() and int(wanted) < len(labels):
            return int(wanted)
    else:
        with suppress(ValueError):
            pandas = require("pandas", "pypsa", "reading a PyPSA network")
            return labels.index(str(pandas.Timestamp(wanted)))
    raise UsageError(
        f"there is no snapshot {wanted[:60]!r}: they run from {labels[0]} to {labels[-1]}, "
        f"or by position from 0 to {len(labels) - 1}"
    )
