"""A digest of all the source that a module's kernels can be compiled from.

numba copies into a kernel the kernels it calls, the constants it reads and the layout of its named
tuples, but stamps its cache with the kernel's own file alone.
"""

import hashlib
import sys
from enum import Enum
from functools import cache
from numbers import Number
from types import ModuleType

import numpy as np


def source_stamp(name: str) -> str:
    """Of a module as it stands, and the compiled source of its package that it leads to."""
    digest, sources = _read(name)  # not from the cache, as it is still being imported
    digests, waiting = {name: digest}, list(sources)
    while waiting:
        if (other := waiting.pop()) not in digests:
            digests[other], sources = _read_once(other)
            waiting += sources
    return hashlib.sha256(b"".join(digests[key] for key in sorted(digests))).hexdigest()


def _read(name: str) -> tuple[bytes, set[str]]:
    """A digest of the module's file and constants, and the modules whose code it can compile in."""
    digest, sources, package = hashlib.sha256(_file_digest(name)), set(), name.partition(".")[0]
    for key, value in list(vars(sys.modules[name]).items()):
        if key.startswith("__"):
            continue
        digest.update(_constant(value))
        home = _home(value)
        if home == name or home.partition(".")[0] != package:
            continue
        is_layout = isinstance(value, type) and issubclass(value, tuple | Enum)
        if is_layout or isinstance(value, ModuleType) or _uses_numba(home):
            sources.add(home)
    return digest.digest(), sources


_read_once = cache(_read)


@cache
def _file_digest(name: str) -> bytes:
    """Read once, on import, so that an upgrade under a running process cannot stamp old code."""
    spec = sys.modules[name].__spec__
    return hashlib.sha256(spec.loader.get_data(spec.origin)).digest()  # type: ignore[union-attr]


def _constant(value: object) -> bytes:
    """What numba would freeze. By value, so that the rest of the file it came from may change."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b"".join(map(_constant, value)) + b")"
    is_type = isinstance(value, np.dtype | type)
    if is_type or value is None or isinstance(value, Number | np.generic | str | bytes | Enum):
        return f"{value!r},".encode()
    return b""


def _home(value: object) -> str:
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return home if isinstance(home, str) else ""


@cache
def _uses_numba(name: str) -> bool:
    """Whether the module holds a kernel, or numba's means to make one."""
    values = list(vars(sys.modules[name]).values())
    homes = [
        *map(_home, values),
        *(kind.__module__ for one in values for kind in type(one).__mro__),
    ]
    return any(home.partition(".")[0] == "numba" for home in homes)
