"""Binary operators and ranges."""

import math

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab.values import Array, Value, Work, number, numbers, truth

ELEMENTWISE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def operate(symbol: str, left: Value, right: Value, work: Work) -> Array:
    convert = truth if symbol[0] in "&|" else numbers
    a, b = convert(left), convert(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != len(b):
            raise _mismatch(a, b)
        work.allocate(len(a), b.shape[1])
        work.spend(a.size * b.shape[1])
        return np.asarray(a @ b)
    if (symbol == "/" and b.size != 1) or (symbol == "^" and (a.size, b.size) != (1, 1)):
        raise CaseError(f"the matrix operator {symbol} is not supported; did you mean .{symbol}?")
    result = elementwise(ELEMENTWISE[symbol], a, b, work)
    if symbol.endswith("^") and (np.isnan(result) & (a < 0) & ~np.isnan(b)).any():
        raise CaseError("this power is a complex number")
    return result


def elementwise(function: np.ufunc, a: Array, b: Array, work: Work) -> Array:
    try:
        rows, columns = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise _mismatch(a, b) from None
    work.allocate(rows, columns)
    return np.asarray(function(a, b))


def _mismatch(a: Array, b: Array) -> CaseError:
    return CaseError("sizes {} by {} and {} by {} do not agree".format(*a.shape, *b.shape))


def span(parts: list[Value], work: Work) -> Array:
    """first:last or first:step:last."""
    first, last = number(parts[0]), number(parts[-1])
    step = number(parts[1]) if len(parts) == 3 else 1.0
    steps = (last - first) / step if step else -1.0
    if math.isnan(steps) or math.isinf(step):
        raise CaseError("a range needs finite numbers")
    steps = max(steps, -1.0)
    work.allocate(1, steps + 1)
    # 0:0.1:0.3 reaches its end, although 0.3 / 0.1 is just under 3.
    return first + step * np.arange(math.floor(steps * (1 + 1e-15)) + 1.0)[None]
