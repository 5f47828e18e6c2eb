"""Dense products and a symmetric indefinite factorisation inside kernels, by scipy's LAPACK.

numba's own bindings allocate, and have no factorisation that tells the inertia. Fortran reads each
of our matrices as its transpose, so its lower triangle is our upper one.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from otsengine.kernels.blocks.quads import in_place
from otsengine.support.arrays import Floats

LOWER, PLAIN, TRANSPOSED = (np.uint8(ord(letter)) for letter in "LNT")
PANEL = 64  # columns that LAPACK may factor at a time


def _routine(library: str, name: str) -> Any:
    """One that takes a tuple of its arguments. It is linked by name, so its callers are cached."""
    symbol = f"otsengine_{name}"
    binding.add_symbol(symbol, extending.get_cython_function_address(library, name))

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        addresses = []
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                is_count = isinstance(kind, types.Integer) and kind.bitwidth > 32
                value = builder.trunc(value, ir.IntType(32)) if is_count else value
                address = cgutils.alloca_once_value(builder, value)
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), addresses)

    return extending.intrinsic(lambda _, arguments: (types.none(arguments), emit))


_gemm, _syrk = (_routine("scipy.linalg.cython_blas", name) for name in ("dgemm", "dsyrk"))
_sytrf, _sytrs = (_routine("scipy.linalg.cython_lapack", name) for name in ("dsytrf", "dsytrs"))


class Indefinite(NamedTuple):
    """The upper triangle of a `matrix`, and then its factors. The rest is LAPACK's."""

    matrix: Floats
    swaps: NDArray[np.int32]
    room: Floats


def empty_indefinite(size: int) -> Indefinite:
    return Indefinite(np.zeros((size, size)), np.zeros(size, np.int32), np.zeros(PANEL * size))


@in_place
def add_squares(rows: Floats, total: Floats) -> None:
    """Add rowsᵀ rows to the upper triangle of the first rows and columns of `total`."""
    count, width = rows.shape
    _syrk((LOWER, PLAIN, width, count, 1.0, rows, width, 1.0, total, len(total)))


@in_place
def project(basis: Floats, matrix: Floats, half: Floats) -> None:
    """Put basis · matrix · basisᵀ in place of the symmetric matrix, whose rows may be longer."""
    (count, width), stride = basis.shape, len(matrix)
    _gemm((PLAIN, PLAIN, width, count, width, 1.0, matrix, stride, basis, width, 0.0, half, width))
    _gemm(
        (
            TRANSPOSED,
            PLAIN,
            count,
            count,
            width,
            1.0,
            basis,
            width,
            half,
            width,
            0.0,
            matrix,
            stride,
        )
    )


@in_place
def factorise_dense(system: Indefinite) -> int:
    """Counts the positive eigenvalues."""
    matrix, swaps, room = system
    size, positive = len(matrix), 0.0
    _sytrf((LOWER, size, matrix, size, swaps, room, len(room), 0))
    for k in range(size):
        # A 2×2 pivot has one eigenvalue of each sign.
        positive += 0.5 if swaps[k] < 0 else 1.0 * (matrix[k, k] > 0)
    return int(positive)


@in_place
def substitute_dense(system: Indefinite, x: Floats) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    _sytrs((LOWER, len(x), 1, system.matrix, len(x), system.swaps, x, len(x), 0))
