"""Collects a formulation's columns and blocks, and packs them into a `Problem`.

About two fifths of the time go into packing the matrix, and as much into arithmetic on coefficient
arrays. The two stay apart so that a formulation reads like its equations.
"""

from collections.abc import Callable

import numpy as np

from otsengine.assembly.arena import Arena
from otsengine.assembly.pack import Block, entries, pack
from otsengine.assembly.terms import Linear, Scale, Variables, less, pick
from otsengine.network import Grid, Network
from otsengine.network.network import grid_of
from otsengine.problem import Cones, Options, Owners, Problem, Semidefinite
from otsengine.problem.curves import Curve
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.clock import now

NO_OWNER = Owners("", np.zeros(1, np.intp))


class Builder:
    """A block has one entry for each of its owners: every branch, unless `of` says otherwise.

    A `grid` stands in for the network's own, with narrower limits or fewer branches.
    """

    def __init__(self, network: Network, options: Options, grid: Grid | None = None) -> None:
        self._started = now()
        self.network, self.grid, self.options = network, grid or grid_of(network), options
        self.buses = Owners("bus", np.arange(self.grid.buses))
        self.branches = Owners("branch", np.arange(self.grid.branches))
        self.units = Owners("unit", np.arange(self.grid.units))
        self.notes: list[str] = []
        self.valid_big_m: float | None = None
        self._height = self._width = 0
        self._columns: dict[str, slice] = {}
        self._bounds: list[tuple[slice, Scale, Scale]] = []
        self._integer: list[slice] = []
        self._implied: list[slice] = []
        self._blocks: dict[str, Block] = {}
        self._cones: list[Cones] = []
        self._semidefinite: list[Semidefinite] = []
        self._curves: list[Curve] = []
        self._owners: dict[str, Owners] = {}
        self._costs: list[tuple[Indices, Scale, Scale]] = []
        self._offset = 0.0
        self._known: dict[Callable[[Grid], Floats], Floats] = {}

    def once(self, derive: Callable[[Grid], Floats]) -> Floats:
        """`derive(grid)`, worked out for the first block that asks and shared with the rest."""
        if derive not in self._known:
            self._known[derive] = derive(self.grid)
        return self._known[derive]

    def variables(
        self,
        name: str,
        lower: Scale = -np.inf,
        upper: Scale = np.inf,
        *,
        of: Owners | None = None,
        integer: bool = False,
        implied: bool = False,
    ) -> Variables:
        span = slice(self._width, self._width + self._own(name, of))
        self._columns[name], self._width = span, span.stop
        self._bounds.append((span, lower, upper))
        if integer:
            self._integer.append(span)
        if implied:
            self._implied.append(span)
        return Variables(np.arange(span.start, span.stop), lower, upper)

    def cap(self, name: str, upper: Floats) -> None:
        """Lower the upper bounds of a block of columns, where these are tighter."""
        span = self._columns[name]
        _, low, high = next(bounds for bounds in reversed(self._bounds) if bounds[0] == span)
        self._bounds.append((span, low, np.minimum(high, upper)))

    def between(
        self,
        name: str,
        lower: Scale,
        body: Linear,
        upper: Scale,
        *,
        of: Owners | None = None,
        where: Mask | None = None,
    ) -> None:
        """lower ≤ body ≤ upper, for the owners that `where` selects."""
        if where is not None and not where.all():
            chosen = np.flatnonzero(where)
            lower, body, upper = pick(lower, chosen), body[chosen], pick(upper, chosen)
            of = (of or self.branches).only(chosen)
        span = slice(self._height, self._height + self._own(name, of))
        self._height = span.stop
        sides = less(lower, body.constant), less(upper, body.constant)
        self._blocks[name] = Block(span, body.terms, *sides)

    def equal(
        self, name: str, left: Linear, right: Linear | Scale, *, of: Owners | None = None
    ) -> None:
        self.between(name, 0.0, left - right, 0.0, of=of)

    def at_most(
        self,
        name: str,
        left: Linear,
        right: Linear | Scale,
        *,
        of: Owners | None = None,
        where: Mask | None = None,
    ) -> None:
        self.between(name, -np.inf, left - right, 0.0, of=of, where=where)

    def at_least(
        self,
        name: str,
        left: Linear,
        right: Linear | Scale,
        *,
        of: Owners | None = None,
        where: Mask | None = None,
    ) -> None:
        self.between(name, 0.0, left - right, np.inf, of=of, where=where)

    def cones(self, cones: Cones, *, of: Owners | None = None) -> None:
        if self._own(cones.name, of):
            self._cones.append(cones)

    def semidefinite(self, family: Semidefinite, *, of: Owners) -> None:
        self._own(family.name, of)
        self._semidefinite.append(family)

    def curve(
        self,
        shape: type[Curve],
        name: str,
        arguments: list[Variables],
        parameters: tuple[Floats, ...] = (),
        *,
        of: Owners | None = None,
    ) -> None:
        if count := self._own(name, of):
            columns = np.column_stack([argument.columns for argument in arguments])
            given = np.column_stack(parameters) if parameters else np.empty((count, 0))
            self._curves.append(shape(name, columns, given))

    def minimise(
        self, x: Variables, linear: Scale, quadratic: Scale = 0.0, constant: float = 0.0
    ) -> None:
        """Add Σ (quadratic x² + linear x) + constant to the objective."""
        self._costs.append((x.columns, linear, quadratic))
        self._offset += constant

    def objective(self) -> tuple[Variables, Floats, Floats, float]:
        """The columns with a cost so far, their linear and quadratic costs, and the constant."""
        lower, upper = _laid_out(self._bounds, np.empty(2 * self._width))
        linear, square = np.zeros((2, self._width))
        for columns, *coefficients in self._costs:
            linear[columns], square[columns] = coefficients
        priced = np.flatnonzero((linear != 0) | (square != 0))
        x = Variables(priced, lower[priced], upper[priced])
        return x, linear[priced], square[priced], self._offset

    def owners_of(self, x: Variables) -> Owners:
        """The bus that each column's unit is at, or its branch's from bus."""
        grid, bus = self.grid, np.zeros(self._width, np.intp)
        for name, span in self._columns.items():
            kind, elements = self._owners[name]
            bus[span] = {"unit": grid.unit.bus, "branch": grid.branch.f}.get(
                kind, self.buses.elements
            )[elements]
        return self.buses.only(bus[x.columns])

    def reach(self, body: Linear) -> Floats:
        """A bound on |body|, from the bounds of its columns."""
        lower, upper = _laid_out(self._bounds, np.empty(2 * self._width))
        least = most = np.zeros(len(body.terms[0].columns)) + body.constant
        for columns, coefficients, _ in body.terms:
            one, other = coefficients * lower[columns], coefficients * upper[columns]
            least, most = least + np.minimum(one, other), most + np.maximum(one, other)
        return np.maximum(-least, most)

    def finish(self, formulation: str) -> Problem:
        blocks, height, width = list(self._blocks.values()), self._height, self._width
        room, sides = entries(blocks), [(b.span, b.lower, b.upper) for b in blocks]
        arena = Arena(floats=4 * width + 2 * height + room, integers=room)
        lower, upper = _laid_out(self._bounds, arena.take(2 * width, np.float64))
        row_lower, row_upper = _laid_out(sides, arena.take(2 * height, np.float64))
        cost, quadratic = arena.take(width, np.float64), arena.take(width, np.float64)
        cost[:] = quadratic[:] = 0
        for columns, linear, square in self._costs:
            cost[columns], quadratic[columns] = linear, square
        problem = Problem(
            A=pack(blocks, (height, width), arena),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            cost=cost,
            quadratic=quadratic,
            offset=self._offset,
            integer=_marked(self._integer, width),
            implied=_marked(self._implied, width),
            cones=tuple(self._cones),
            semidefinite=tuple(self._semidefinite),
            curves=tuple(self._curves),
            rows={name: block.span for name, block in self._blocks.items()},
            columns=self._columns,
            owners=self._owners,
            network=self.network,
            formulation=formulation,
            options=self.options,
            valid_big_m=self.valid_big_m,
            notes=tuple(self.notes),
            assemble_seconds=now() - self._started,
        )
        return problem.vouched_for()

    def _own(self, name: str, owners: Owners | None) -> int:
        assert name not in self._owners, f"two blocks are named {name}"
        self._owners[name] = owners or self.branches
        return len(self._owners[name].elements)


def _laid_out(bounds: list[tuple[slice, Scale, Scale]], room: Floats) -> tuple[Floats, Floats]:
    lower, upper = room.reshape(2, -1)
    for span, low, high in bounds:
        lower[span], upper[span] = low, high
    return lower, upper


def _marked(spans: list[slice], count: int) -> Mask:
    mask = np.zeros(count, bool)
    for span in spans:
        mask[span] = True
    return mask
