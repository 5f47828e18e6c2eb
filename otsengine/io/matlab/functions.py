"""The functions that a case file may call. Each takes the work counter, then its arguments."""

import inspect
from collections.abc import Callable
from functools import partial

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab.constants import DCLINE_COLUMNS
from otsengine.io.matlab.operators import elementwise
from otsengine.io.matlab.values import Array, Value, Work, array, number, numbers, scalar, truth

CONSTANTS = {
    "pi": np.pi,
    "eps": 2.0**-52,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
}
POINTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0]),  # halves go away from zero
    "double": np.copy,
    "logical": truth,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "isfinite": np.isfinite,
}


def call(name: str, arguments: list[Value], work: Work) -> Value:
    if name in CONSTANTS and not arguments:
        return scalar(CONSTANTS[name])
    work.spend(sum(given.size for given in arguments if isinstance(given, np.ndarray)))
    function = FUNCTIONS[name]
    try:
        inspect.signature(function).bind(work, *arguments)
    except TypeError:
        raise CaseError(f"{name} is not supported with {len(arguments)} arguments") from None
    return function(work, *arguments)


def _pointwise(name: str, _: Work, value: Value) -> Array:
    given = numbers(value)
    result = POINTWISE[name](given)
    if (broken := given[np.isnan(result) & np.isfinite(given)]).size:
        raise CaseError(f"{name}({broken[0]:g}) is a complex number")
    return result


def _shape(rows: Value | None, columns: Value | None) -> tuple[int, int]:
    if rows is None:
        return 1, 1
    sizes = numbers(rows).ravel() if columns is None else np.array([number(rows), number(columns)])
    if sizes.size not in (1, 2) or not np.isfinite(sizes).all() or (sizes % 1).any():
        raise CaseError("a size needs one or two whole numbers")
    return max(int(sizes[0]), 0), max(int(sizes[-1]), 0)


def _filled(
    fill: float, work: Work, rows: Value | None = None, columns: Value | None = None
) -> Array:
    shape = _shape(rows, columns)
    work.allocate(*map(float, shape))
    return np.full(shape, fill)


def _repmat(work: Work, value: Value, rows: Value, columns: Value | None = None) -> Array:
    block, (down, across) = array(value), _shape(rows, columns)
    work.allocate(float(down), float(across))
    work.allocate(len(block) * down, block.shape[1] * across)
    if not block.size * down * across:
        return np.empty((len(block) * down, block.shape[1] * across), block.dtype)
    return np.tile(block, (down, across))


def _extents(value: Value) -> tuple[int, ...]:
    return (min(len(value), 1), len(value)) if isinstance(value, str) else array(value).shape


def _axis(dimension: Value) -> int:
    if number(dimension) not in (1, 2):
        raise CaseError("a dimension must be 1 or 2")
    return int(number(dimension)) - 1


def _size(_: Work, value: Value, dimension: Value | None = None) -> Array:
    shape = _extents(value)
    return np.array([shape], float) if dimension is None else scalar(shape[_axis(dimension)])


def _reduce(function: np.ufunc, _: Work, value: Value, dimension: Value | None = None) -> Array:
    given = numbers(value)
    if function.identity is None and not given.size:
        return np.empty((0, 0))
    if given.shape == (0, 0) and dimension is None:
        given = np.empty((0, 1))
    axis = int(len(given) == 1) if dimension is None else _axis(dimension)
    return np.asarray(function.reduce(given, axis, keepdims=True))


def _extreme(function: np.ufunc, work: Work, a: Value, b: Value | None = None) -> Array:
    if b is None:
        return _reduce(function, work, a)
    return elementwise(function, numbers(a), numbers(b), work)


def _find(_: Work, value: Value) -> Array:
    given = numbers(value)
    found = np.flatnonzero(given.T) + 1.0
    return found[None] if len(given) == 1 else found[:, None]


def _char(_: Work, value: Value) -> str:
    code = number(value)
    if not (0 <= code < 0x110000 and code.is_integer()):
        raise CaseError(f"{code:g} is not a character")
    return chr(int(code))


def _sparse(work: Work, *given: Value) -> Array:
    """sparse(A), sparse(m, n) or sparse(i, j, values, m, n), held dense."""
    if len(given) == 1:
        return numbers(given[0]).copy()
    if len(given) not in (2, 5):
        raise CaseError(f"sparse is not supported with {len(given)} arguments")
    matrix = _filled(0.0, work, *given[-2:])
    if len(given) == 5:
        i, j, entries = (numbers(part).ravel("F") for part in given[:3])
        try:
            if (i % 1).any() or (j % 1).any():
                raise ValueError
            places = np.ravel_multi_index((i.astype(int) - 1, j.astype(int) - 1), matrix.shape)
            np.add.at(matrix.ravel(), *np.broadcast_arrays(places, entries))
        except ValueError:
            raise CaseError("the entries of sparse do not fit its size") from None
    return matrix


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_pointwise, name) for name in POINTWISE},
    **{name: partial(_filled, fill) for name, fill in CONSTANTS.items()},
    "pi": lambda _: scalar(CONSTANTS["pi"]),
    "eps": lambda _: scalar(CONSTANTS["eps"]),
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "repmat": _repmat,
    "sparse": _sparse,
    "size": _size,
    "numel": lambda _, value: scalar(float(np.prod(_extents(value)))),
    "length": lambda _, value: scalar(max(_extents(value)) * (0 not in _extents(value))),
    "isempty": lambda _, value: np.full((1, 1), 0 in _extents(value)),
    "sum": partial(_reduce, np.add),
    "any": partial(_reduce, np.logical_or),
    "all": partial(_reduce, np.logical_and),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "atan2": lambda work, y, x: elementwise(np.arctan2, numbers(y), numbers(x), work),
    "ismember": lambda _, value, among: np.isin(numbers(value), numbers(among)),
    "find": _find,
    "char": _char,
    "struct": lambda _: {},
    "idx_dcline": lambda _: {name: scalar(column) for name, column in DCLINE_COLUMNS.items()},
}
