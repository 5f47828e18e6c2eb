"""Whole blocks of rows as a few (columns, coefficients) pairs, one entry a row."""

from typing import NamedTuple

import numpy as np

from otsengine.support.arrays import Floats, Indices

Scale = float | Floats


class Term(NamedTuple):
    """Entry k adds coefficients[k] · x[columns[k]] to row rows[k], or to row k if there is none."""

    columns: Indices
    coefficients: Scale
    rows: Indices | None = None


class Linear:
    """A vector of affine expressions. Arithmetic acts on whole coefficient arrays."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # makes `array * linear` call __rmul__

    def __init__(self, terms: list[Term], constant: Scale = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: "Linear | Scale") -> "Linear":
        return self._joined(other, subtract=False)

    def __sub__(self, other: "Linear | Scale") -> "Linear":
        return self._joined(other, subtract=True)

    def __rsub__(self, other: Scale) -> "Linear":
        return -self + other

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __mul__(self, factor: Scale) -> "Linear":
        terms = [Term(columns, _times(scale, factor), rows) for columns, scale, rows in self.terms]
        return Linear(terms, _times(self.constant, factor))

    __rmul__ = __mul__

    def __getitem__(self, chosen: Indices) -> "Linear":
        terms = [Term(term.columns[chosen], pick(term.coefficients, chosen)) for term in self.terms]
        return Linear(terms, pick(self.constant, chosen))

    def into(self, rows: Indices) -> "Linear":
        """Entry k summed into row rows[k]: from branches or units to their buses, say."""
        return Linear([Term(columns, scale, rows) for columns, scale, _ in self.terms])

    def _joined(self, other: "Linear | Scale", subtract: bool) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.terms, _plus(self.constant, other, subtract))
        terms = {(id(term.columns), id(term.rows)): term for term in self.terms}
        for columns, scale, rows in other.terms:
            key = id(columns), id(rows)
            so_far = terms[key].coefficients if key in terms else 0.0
            terms[key] = Term(columns, _plus(so_far, scale, subtract), rows)
        return Linear(list(terms.values()), _plus(self.constant, other.constant, subtract))


class Variables(Linear):
    """Columns, with their bounds."""

    __slots__ = ("columns", "lower", "upper")

    def __init__(self, columns: Indices, lower: Scale, upper: Scale) -> None:
        super().__init__([Term(columns, 1.0)])
        self.columns, self.lower, self.upper = columns, lower, upper

    def __getitem__(self, chosen: Indices) -> "Variables":
        return Variables(self.columns[chosen], pick(self.lower, chosen), pick(self.upper, chosen))


def pick(scale: Scale, chosen: Indices) -> Scale:
    return scale[chosen] if isinstance(scale, np.ndarray) else scale


def less(side: Scale, constant: Scale) -> Scale:
    """A row's side once its constant has moved there. An open side stays one number."""
    return side if _is(side, np.inf) or _is(side, -np.inf) else _plus(side, constant, True)


def _is(scale: Scale, number: float) -> bool:
    return not isinstance(scale, np.ndarray) and scale == number


# Most coefficients are plain zeros and ones, and each pass over an array that they spare counts.
def _times(scale: Scale, factor: Scale) -> Scale:
    return 0.0 if _is(scale, 0) else factor if _is(scale, 1) else scale * factor


def _plus(left: Scale, right: Scale, subtract: bool) -> Scale:
    if _is(right, 0):
        return left
    return left - right if subtract else right if _is(left, 0) else left + right
