"""Nonlinear rows, with exact first and second derivatives.

A curve is a family of rows f(x[columns[k]]; parameters[k]) = 0. Its kernel fills, for each row,
the value, the gradient by column, and the second derivative for each entry of `pairs`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from otsengine.support.arrays import Floats, Indices
from otsengine.support.jit import kernel

Fill = Callable[[Floats, Floats, Floats, Floats, Floats], None]


@dataclass(frozen=True, eq=False)
class Curve:
    """`columns` and `parameters` have one row for each row of the family."""

    name: str
    columns: Indices
    parameters: Floats

    pairs: ClassVar[tuple[tuple[int, int], ...]]
    fill: ClassVar[Fill]
    lower: ClassVar[float] = 0.0
    defines: ClassVar[bool] = False  # whether f is a function of the other columns less the first

    def __len__(self) -> int:
        return len(self.columns)

    def evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        value, gradient = np.empty(len(self)), np.empty(self.columns.shape)
        curvature = np.empty((len(self), len(self.pairs)))
        type(self).fill(x[self.columns], self.parameters, value, gradient, curvature)
        return value, gradient, curvature

    @staticmethod
    def formula(math: ModuleType, *arguments: Any) -> Any:
        """f(*variables, *parameters), with sin and cos from `math`: SCIP's, say, or numpy's."""
        raise NotImplementedError


@kernel
def _fill_polar(x: Floats, given: Floats, f: Floats, df: Floats, d2f: Floats) -> None:
    for k in range(len(x)):
        flow, near, far, angle = x[k, 0], x[k, 1], x[k, 2], x[k, 3] - x[k, 4]
        own, even, odd = given[k, 0], given[k, 1], given[k, 2]
        wave = even * np.cos(angle) + odd * np.sin(angle)
        slope = odd * np.cos(angle) - even * np.sin(angle)
        f[k] = own * near * near + near * far * wave - flow
        df[k, 0], df[k, 1], df[k, 2] = -1.0, 2 * own * near + far * wave, near * wave
        df[k, 3], df[k, 4] = near * far * slope, -near * far * slope
        d2f[k, 0], d2f[k, 1] = 2 * own, wave
        d2f[k, 2], d2f[k, 3] = far * slope, -far * slope
        d2f[k, 4], d2f[k, 5] = near * slope, -near * slope
        d2f[k, 6] = d2f[k, 8] = -near * far * wave
        d2f[k, 7] = near * far * wave


class PolarFlow(Curve):
    """The real or reactive power that enters a branch at its near end."""

    pairs = ((1, 1), (1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 3), (3, 4), (4, 4))
    fill = _fill_polar
    defines = True

    @staticmethod
    def formula(math: ModuleType, *arguments: Any) -> Any:
        flow, near, far, near_angle, far_angle, own, even, odd = arguments
        angle = near_angle - far_angle
        return own * near**2 + near * far * (even * math.cos(angle) + odd * math.sin(angle)) - flow


@kernel
def _fill_product(x: Floats, given: Floats, f: Floats, df: Floats, d2f: Floats) -> None:
    for k in range(len(x)):
        f[k] = x[k, 1] * x[k, 2] - x[k, 0]
        df[k, 0], df[k, 1], df[k, 2] = -1.0, x[k, 2], x[k, 1]
        d2f[k, 0] = 1.0


class Product(Curve):
    """One column is the product of two, which may be the same."""

    pairs = ((1, 2),)
    fill = _fill_product
    defines = True

    @staticmethod
    def formula(math: ModuleType, *arguments: Any) -> Any:
        product, left, right = arguments
        return left * right - product


@kernel
def _fill_arctangent(x: Floats, given: Floats, f: Floats, df: Floats, d2f: Floats) -> None:
    for k in range(len(x)):
        c, s, cos, sin = x[k, 0], x[k, 1], np.cos(x[k, 2]), np.sin(x[k, 2])
        f[k] = s * cos - c * sin
        df[k, 0], df[k, 1], df[k, 2] = -sin, cos, -s * sin - c * cos
        d2f[k, 0], d2f[k, 1], d2f[k, 2] = -cos, -sin, -f[k]


class Arctangent(Curve):
    """angle = atan(s / c) for c > 0, written with sin and cos because SCIP has no arctangent."""

    pairs = ((0, 2), (1, 2), (2, 2))
    fill = _fill_arctangent

    @staticmethod
    def formula(math: ModuleType, *arguments: Any) -> Any:
        c, s, angle = arguments
        return s * math.cos(angle) - c * math.sin(angle)


@kernel
def _fill_cone(x: Floats, given: Floats, f: Floats, df: Floats, d2f: Floats) -> None:
    for k in range(len(x)):
        weight = given[k, 0]
        f[k] = x[k, 0] ** 2 + x[k, 1] ** 2 - weight * x[k, 2] * x[k, 3]
        df[k, 0], df[k, 1] = 2 * x[k, 0], 2 * x[k, 1]
        df[k, 2], df[k, 3] = -weight * x[k, 3], -weight * x[k, 2]
        d2f[k, 0], d2f[k, 1], d2f[k, 2] = 2.0, 2.0, -weight


class SquaredCone(Curve):
    """A cone as a smooth inequality, f ≤ 0, for solvers that know no cones."""

    pairs = ((0, 0), (1, 1), (2, 3))
    fill = _fill_cone
    lower = -np.inf

    @staticmethod
    def formula(math: ModuleType, *arguments: Any) -> Any:
        a, b, u, v, weight = arguments
        return a**2 + b**2 - weight * u * v
