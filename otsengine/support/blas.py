"""Keeps OpenBLAS to one thread, while the other cores have work of their own.

Its threads wait for each other by spinning. With no core to spare, that makes the small dense
products of a search several times slower.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import product
from typing import Any

# numpy and scipy may each bring a copy, with a prefix and a suffix to its names.
USERS = "numpy.linalg._umath_linalg", "scipy.linalg.cython_blas"
NAMES = "scipy_openblas_{}64_", "scipy_openblas_{}", "openblas_{}"

_LOCK = threading.Lock()
_BEFORE: list[list[int]] = []  # the thread counts that each open block found


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the whole process, until the last such block ends. Any other BLAS is left as it is."""
    with _LOCK:
        _BEFORE.append(blas_threads())
        _set([1] * len(_controls()))
    try:
        yield
    finally:
        with _LOCK:
            _set(_BEFORE.pop())


def blas_threads() -> list[int]:
    """By copy of OpenBLAS that can be reached."""
    return [getter() for getter, _ in _controls()]


def _set(counts: list[int]) -> None:
    for (_, setter), count in zip(_controls(), counts, strict=True):
        setter(count)


@cache
def _controls() -> list[tuple[Any, Any]]:
    """Except on Windows, a module also gives the symbols of the libraries that it loads."""
    found = []
    for user, name in product(USERS, NAMES):
        with suppress(ImportError, OSError, AttributeError):
            library = ctypes.CDLL(import_module(user).__file__)
            getter, setter = (name.format(f"{verb}_num_threads") for verb in ("get", "set"))
            found.append((library[getter], library[setter]))
    return found
