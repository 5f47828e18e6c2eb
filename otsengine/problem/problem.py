"""The arrays of one formulation on one network."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otsengine.arrays import Floats, Indices, Mask
from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.problem.curves import Curve, SquaredCone
from otsengine.problem.options import Options

ONE = -1  # in place of a column: the constant 1


@dataclass(frozen=True, eq=False)
class Cones:
    """x[tail[0]]² + x[tail[1]]² ≤ (weight[0] x[head[0]]) (weight[1] x[head[1]]), both ≥ 0.

    Each array has the shape (2, cones). A head of -1 stands for the constant 1.
    """

    name: str
    tail: Indices
    head: Indices
    weight: Floats

    def __len__(self) -> int:
        return int(self.tail.shape[1])

    @property
    def are_discs(self) -> bool:
        """Whether both factors are the same, so that either is the radius."""
        return np.array_equal(*self.head) and np.array_equal(*self.weight)

    def squared(self) -> SquaredCone:
        columns = np.column_stack([*self.tail, *self.head])
        return SquaredCone(self.name, columns, self.weight.prod(axis=0)[:, None])


class Owners(NamedTuple):
    """What each entry of a block belongs to: a bus, branch or unit in service, or nothing."""

    kind: str
    elements: Indices

    def only(self, chosen: Mask | Indices) -> "Owners":
        return Owners(self.kind, self.elements[chosen])


@dataclass(frozen=True)
class Size:
    """`rows` and `nonzeros` count the linear rows and the nonlinear equations, not the cones."""

    rows: int
    columns: int
    nonzeros: int
    cones: int
    binaries: int


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise quadratic · x² + cost · x + offset, in $/h, over per-unit x, subject to

        row_lower ≤ A x ≤ row_upper,   lower ≤ x ≤ upper,   x[integer] whole,   cones,   curves.

    `rows` and `columns` give each named block's range. `implied` marks the columns whose bounds
    follow from the other constraints, so an interior-point solver may leave them out.
    `valid_big_m` is the least fixed M that is proven to cut nothing off.
    """

    A: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    quadratic: Floats
    offset: float
    integer: Mask
    implied: Mask
    cones: tuple[Cones, ...]
    curves: tuple[Curve, ...]
    rows: Mapping[str, slice]
    columns: Mapping[str, slice]
    owners: Mapping[str, Owners]
    network: Network
    formulation: str
    options: Options
    valid_big_m: float | None = None
    notes: tuple[str, ...] = ()
    assemble_seconds: float = 0.0
    # Only assembly sets this, and `replace` drops it: shortcuts that read the network in place
    # of the arrays are sound only while the two agree.
    as_assembled: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        if self.curves:
            self.A.data.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def size(self) -> Size:
        return Size(
            rows=self.A.shape[0] + sum(map(len, self.curves)),
            columns=self.A.shape[1],
            nonzeros=self.A.nnz + sum(curve.columns.size for curve in self.curves),
            cones=sum(map(len, self.cones)),
            binaries=int((self.integer & (self.lower < self.upper)).sum()),
        )

    def all_notes(self) -> tuple[str, ...]:
        """What reading and assembling the case assumed or left out."""
        return (*self.network.notes, *service_of(self.network).notes, *self.notes)

    def relaxed(self) -> "Problem":
        """The same problem with every integer column made continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    def objective(self, x: Floats) -> float:
        return float(((self.quadratic * x + self.cost) * x).sum() + self.offset)

    def violation(self, x: Floats) -> float:
        """The most by which `x` breaks a row, a bound, integrality, a cone or a curve."""
        activity, padded = self.A @ x, np.append(x, 1.0)
        excesses = [self.row_lower - activity, activity - self.row_upper]
        excesses += [self.lower - x, x - self.upper, np.abs(x - np.round(x))[self.integer]]
        excesses += [np.abs(curve.evaluate(x)[0]) for curve in self.curves]
        for cones in self.cones:
            (a, b), (u, v) = x[cones.tail], cones.weight * padded[cones.head]
            excesses.append(np.sqrt(a**2 + b**2 + (u - v) ** 2 / 4) - (u + v) / 2)
        return float(np.concatenate(excesses).max(initial=0.0))

    def describe(self, block: str, position: int) -> str:
        """Entry `position` of a block of rows, columns, cones or curves, in the file's terms."""
        owners, network = self.owners.get(block), self.network
        if owners is None or not owners.kind:
            return f"{block}[{position}]"
        element, service = owners.elements[position], service_of(network)
        if owners.kind == "bus":
            return f"{block}: bus {network.bus.id[service.bus[element]]}"
        if owners.kind == "branch":
            row = service.branch[element]
            ends = f"{network.branch.from_bus[row]}-{network.branch.to_bus[row]}"
            return f"{block}: branch {row + 1} ({ends})"
        if element < len(service.gen):
            row = service.gen[element]
            return f"{block}: gen {row + 1} (bus {network.gen.bus[row]})"
        row = service.dcline[(element - len(service.gen)) % len(service.dcline)]
        return f"{block}: dcline {row + 1}"

    def __repr__(self) -> str:
        return f"Problem({self.formulation!r} on {self.network.name!r}, {self.size})"
