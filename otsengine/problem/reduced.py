"""A problem without the columns that its curves define, such as the flows of `ac`.

With x = φ(u) and Φ its Jacobian, the chain rule gives J Φ and Φᵀ H Φ, where H is the whole
problem's Hessian at the multipliers that make it stationary in the defined columns.
"""

import numpy as np

from otsengine.problem.callbacks import Callbacks, Pattern
from otsengine.problem.curves import Curve
from otsengine.problem.program import Program
from otsengine.support.arrays import Floats, Indices

# A flow with less room than this keeps its bounds: its rating's square is lost in a tolerance.
NARROW = 1e-5


class Reduced:
    """Callbacks over the columns `free`, whose bounds are `bounds`, under cyipopt's names.

    The constraints, between `lower` and `upper`, are those of `whole` less the defining curves,
    and then the bounds of the defined columns. Bounds that the rest imply are left out.
    """

    def __init__(self, problem: Program) -> None:
        self.whole = whole = Callbacks(problem)
        self._curves, self._width = _definitions(problem), len(problem.cost)
        every, none = np.arange(len(whole.lower)), np.empty(0, np.intp)
        self._laws = np.concatenate([none, *(every[whole.rows[c.name]] for c in self._curves)])
        self._defined = np.concatenate([none, *(curve.columns[:, 0] for curve in self._curves)])
        self._kept = np.delete(every, self._laws)
        self.free = np.delete(np.arange(self._width), self._defined)

        implied = problem.implied.copy()
        implied[self._defined] &= (problem.upper - problem.lower)[self._defined] > NARROW
        low = np.where(implied, -np.inf, problem.lower)
        high = np.where(implied, np.inf, problem.upper)
        self._bounded = self._defined[(np.isfinite(low) | np.isfinite(high))[self._defined]]
        self.bounds = low[self.free], high[self.free]
        self.lower = np.append(whole.lower[self._kept], low[self._bounded])
        self.upper = np.append(whole.upper[self._kept], high[self._bounded])

        # Φ by rows: a one for each free column, then the gradient of each defined one.
        place = np.full(self._width, -1)
        place[self.free] = np.arange(len(self.free))
        reads = [self.free[:, None], *(curve.columns[:, 1:] for curve in self._curves)]
        lengths = np.concatenate([np.full(len(read), read.shape[1]) for read in reads])
        self._column = place[np.concatenate([read.ravel() for read in reads])]
        listed = np.argsort(np.append(self.free, self._defined))
        self._first, self._length = (np.cumsum(lengths) - lengths)[listed], lengths[listed]
        self._row = np.repeat(np.append(self.free, self._defined), lengths)

        self._chain_jacobian()
        self._chain_hessian()
        self._at = np.full(len(self.free), np.nan)

    def expanded(self, u: Floats) -> Floats:
        """All of the problem's columns. `x` keeps those of the last point asked about."""
        if not np.array_equal(u, self._at):
            x, slopes = np.zeros(self._width), [np.ones(len(u))]
            x[self.free] = u
            for curve in self._curves:
                x[curve.columns[:, 0]], gradient, _ = curve.evaluate(x)
                slopes.append(gradient[:, 1:].ravel())
            self._at, self.x, self._slopes = u.copy(), x, np.concatenate(slopes)
        return self.x

    def multipliers(
        self, u: Floats, reduced: Floats, objective_weight: float
    ) -> tuple[Floats, Floats]:
        """Those of the whole problem: by constraint, and by column for the defined ones' bounds."""
        x, (rows, columns) = self.expanded(u), self.whole.jacobianstructure()
        by_row, by_column = np.zeros(len(self.whole.lower)), np.zeros(self._width)
        by_row[self._kept], by_column[self._bounded] = np.split(reduced, [len(self._kept)])
        pull = objective_weight * self.whole.gradient(x) + by_column
        pull += np.bincount(columns, self.whole.jacobian(x) * by_row[rows], self._width)
        by_row[self._laws] = pull[self._defined]
        return by_row, by_column

    def objective(self, u: Floats) -> float:
        return self.whole.objective(self.expanded(u))

    def gradient(self, u: Floats) -> Floats:
        whole = self.whole.gradient(self.expanded(u))
        return np.asarray(np.bincount(self._column, whole[self._row] * self._slopes), np.float64)

    def constraints(self, u: Floats) -> Floats:
        x = self.expanded(u)
        return np.append(self.whole.constraints(x)[self._kept], x[self._bounded])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, u: Floats) -> Floats:
        whole, (entry, slope) = self.whole.jacobian(self.expanded(u)), self._jacobian_terms
        return self._jacobian.sum([np.append(whole, 1.0)[entry] * self._slopes[slope]])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        """The lower triangle."""
        return self._hessian.rows, self._hessian.columns

    def hessian(self, u: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        by_row, _ = self.multipliers(u, multipliers, objective_weight)
        whole = self.whole.hessian(self.expanded(u), by_row, objective_weight)
        entry, left, right = self._hessian_terms
        return self._hessian.sum([whole[entry] * self._slopes[left] * self._slopes[right]])

    def _through(self, columns: Indices) -> tuple[Indices, Indices]:
        """Each entry of Φ in the rows `columns`: which of them it belongs to, and its position."""
        lengths = self._length[columns]
        owner = np.repeat(np.arange(len(columns)), lengths)
        return owner, (self._first[columns] - np.cumsum(lengths) + lengths)[owner] + np.arange(
            len(owner)
        )

    def _chain_jacobian(self) -> None:
        rows, columns = self.whole.jacobianstructure()
        place = np.full(len(self.whole.lower), -1)
        place[self._kept] = np.arange(len(self._kept))
        entry = np.flatnonzero(place[rows] >= 0)
        # A bound's row has one entry, the 1 that `jacobian` puts after the last.
        bounds = np.arange(len(self._kept), len(self.lower))
        owner, slope = self._through(np.append(columns[entry], self._bounded))
        self._jacobian = Pattern(np.append(place[rows[entry]], bounds)[owner], self._column[slope])
        self._jacobian_terms = np.append(entry, np.full(len(bounds), len(rows)))[owner], slope

    def _chain_hessian(self) -> None:
        rows, columns = self.whole.hessianstructure()
        mirrored = np.flatnonzero(rows != columns)
        entry = np.append(np.arange(len(rows)), mirrored)
        first, left = self._through(np.append(rows, columns[mirrored]))
        second, right = self._through(np.append(columns, rows[mirrored])[first])
        entry, left = entry[first[second]], left[second]
        lower = self._column[left] >= self._column[right]
        entry, left, right = self._hessian_terms = entry[lower], left[lower], right[lower]
        self._hessian = Pattern(self._column[left], self._column[right])


def _definitions(problem: Program) -> list[Curve]:
    """The curves that give columns of their own in terms of columns that stay."""
    defined, read = np.zeros((2, len(problem.cost)), bool)
    chosen = []
    for curve in problem.curves:
        own, arguments = curve.columns[:, 0], curve.columns[:, 1:]
        fresh = not (
            defined[curve.columns].any() or read[own].any() or np.isin(own, arguments).any()
        )
        if curve.defines and fresh and len(np.unique(own)) == len(own):
            defined[own] = read[arguments] = True
            chosen.append(curve)
    return chosen
