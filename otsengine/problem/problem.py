"""The arrays of one formulation on one network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.problem.callbacks import Callbacks
from otsengine.problem.editing import (
    OUTAGE_ROWS,
    check_new_name,
    coefficients,
    patched,
    rebounded,
    span_of,
)
from otsengine.problem.options import Options
from otsengine.problem.program import Cones as Cones  # pickled problems look for it here
from otsengine.problem.program import Program
from otsengine.support.arrays import Indices, Mask


class Owners(NamedTuple):
    """What each entry of a block belongs to: a bus, branch or unit in service, or nothing."""

    kind: str
    elements: Indices

    def only(self, chosen: Mask | Indices) -> Owners:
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
class Problem(Program):
    """Minimise quadratic · x² + cost · x + offset, in $/h, over per-unit x, subject to

        row_lower ≤ A x ≤ row_upper,   lower ≤ x ≤ upper,   x[integer] integer,

    and the cones, semidefinite matrices and curves.

    `rows` and `columns` give each named block's range. `implied` marks the columns whose bounds
    follow from the other constraints, so an interior-point solver may leave them out.
    `valid_big_m` is the least fixed M that is proven to cut nothing off. A problem that
    `lacks_outage_rows` gets them only as it is solved.
    """

    owners: Mapping[str, Owners]
    network: Network
    formulation: str
    options: Options
    valid_big_m: float | None = None
    notes: tuple[str, ...] = ()
    assemble_seconds: float = 0.0
    lacks_outage_rows: bool = False
    # Only `vouched_for` sets this, and `replace` drops it: shortcuts that read the network in
    # place of the arrays are sound only while the two agree.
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

    def vouched_for(self) -> Problem:
        """Itself, now `as_assembled`. For the code that has just made it from its network."""
        object.__setattr__(self, "as_assembled", True)
        return self

    @property
    def size(self) -> Size:
        return Size(
            rows=self.A.shape[0] + sum(map(len, self.curves)),
            columns=self.A.shape[1],
            nonzeros=self.A.nnz + sum(curve.columns.size for curve in self.curves),
            cones=sum(map(len, self.cones)) + sum(map(len, self.semidefinite)),
            binaries=int((self.integer & (self.lower < self.upper)).sum()),
        )

    def all_notes(self) -> tuple[str, ...]:
        """What reading and assembling the case assumed or left out."""
        return (*self.network.notes, *service_of(self.network).notes, *self.notes)

    def relaxed(self) -> Problem:
        """The same problem with every integer column made continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    def with_variables(
        self,
        name: str,
        count: int = 1,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: bool = False,
    ) -> Problem:
        """A copy with a new block of columns at the end, free of cost and in no row yet."""
        check_new_name(name, self.owners)
        if not (isinstance(count, Integral) and count >= 1):
            raise UsageError(f"the number of variables must be 1, 2, 3, ..., not {count!r}")
        (height, width), room = self.A.shape, (0, count)
        span = slice(width, width + count)
        bounds = np.pad(self.lower, room), np.pad(self.upper, room)
        low, high = rebounded(bounds, name, span, lower, upper)
        return replace(
            self,
            A=sparse.csr_array((self.A.data, self.A.indices, self.A.indptr), (height, span.stop)),
            lower=low,
            upper=high,
            cost=np.pad(self.cost, room),
            quadratic=np.pad(self.quadratic, room),
            integer=np.pad(self.integer, room, constant_values=integer),
            implied=np.pad(self.implied, room),
            columns={**self.columns, name: span},
            owners={**self.owners, name: Owners("", np.arange(count))},
        )

    def with_rows(
        self, name: str, matrix: Any, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Problem:
        """A copy with the rows lower ≤ matrix x ≤ upper at the end.

        `matrix` is dense or sparse and spans all columns, or is a dict of such by block of columns.
        """
        check_new_name(name, self.owners)
        added = coefficients(matrix, self.columns, len(self.cost))
        height, count = self.A.shape[0], added.shape[0]
        span = slice(height, height + count)
        bounds = np.pad(self.row_lower, (0, count)), np.pad(self.row_upper, (0, count))
        low, high = rebounded(bounds, name, span, lower, upper)
        return replace(
            self,
            A=sparse.vstack([self.A, added], format="csr"),
            row_lower=low,
            row_upper=high,
            rows={**self.rows, name: span},
            owners={**self.owners, name: Owners("", np.arange(count))},
        )

    def with_bounds(
        self, block: str, *, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> Problem:
        """A copy with other bounds on a block of columns or rows. None keeps that side."""
        self._check_editable(block)
        span, of_rows = span_of({**self.columns, **self.rows}, block), block in self.rows
        old = (self.row_lower, self.row_upper) if of_rows else (self.lower, self.upper)
        low, high = rebounded(old, block, span, lower, upper)
        # Once anything is loosened, no other bound can be trusted to follow from the rest.
        implied = self.implied & (low >= old[0]).all() & (high <= old[1]).all()
        if of_rows:
            return replace(self, row_lower=low, row_upper=high, implied=implied)
        implied &= (low == self.lower) & (high == self.upper)
        return replace(self, lower=low, upper=high, implied=implied)

    def with_costs(
        self, block: str, *, linear: ArrayLike | None = None, quadratic: ArrayLike | None = None
    ) -> Problem:
        """A copy with other costs on a block of columns, in $/h of per-unit x. None keeps them."""
        self._check_editable(block)
        span = span_of(self.columns, block)
        squares = patched(self.quadratic, span, f"the quadratic cost of {block}", quadratic)
        if (squares < 0).any():
            raise UsageError(f"the quadratic cost of {block} cannot be negative")
        cost = patched(self.cost, span, f"the linear cost of {block}", linear)
        return replace(self, cost=cost, quadratic=squares)

    def _check_editable(self, block: str) -> None:
        if self.options.outages is not None and block in (OUTAGE_ROWS, "overload"):
            raise UsageError(
                f"a solve makes {block} anew: change the ratings, monitor or overload_price instead"
            )

    def callbacks(self) -> Callbacks:
        """The objective, all constraints and their derivatives, as cyipopt calls them."""
        return Callbacks(self)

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
            name = network.branch_names[row] if network.branch_names else ends
            return f"{block}: branch {row + 1} ({name})"
        if element < len(service.gen):
            row = service.gen[element]
            name = network.gen_names[row] if network.gen_names else f"gen {row + 1}"
            return f"{block}: {name} (bus {network.gen.bus[row]})"
        row = service.dcline[(element - len(service.gen)) % len(service.dcline)]
        return f"{block}: dcline {row + 1}"

    def __repr__(self) -> str:
        return f"Problem({self.formulation!r} on {self.network.name!r}, {self.size})"
