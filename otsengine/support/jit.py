"""The decorator that turns a function into a compiled kernel."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from otsengine.errors import UsageError
from otsengine.support.cache import KernelCache
from otsengine.support.clock import CLOCK
from otsengine.support.compiling import COMPILING

Function = TypeVar("Function", bound=Callable[..., Any])

IS_DISABLED = bool(numba.config.DISABLE_JIT)
NEEDS_JIT = "this needs compiled kernels, which NUMBA_DISABLE_JIT turns off: unset that variable"


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call its `inner` twin, which has no entry from Python and no cache of its own.

    For arguments with as many arrays as ours, those take as long to compile as the function does.
    """

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self if self.overloads else self.inner)

    def compile(self, signature: Any) -> Any:
        """numba calls this for each new set of argument types, cached or not."""
        with global_compiler_lock:
            if signature in self.overloads or self._load(signature):
                return super().compile(signature)
            name = f"{self.__module__.removeprefix('otsengine.')}.{self.__name__}"
            turn = getattr(self._cache, "turn", nullcontext)
            with CLOCK.held(), COMPILING.of(name), _no_collecting(), turn():
                return super().compile(signature)  # which looks in the cache once more

    def _load(self, signature: Any) -> bool:
        if (found := self._cache.load_overload(signature, self.targetctx)) is None:
            return False
        self.targetctx.insert_user_function(found.entry_point, found.fndesc, [found.library])
        self.add_overload(found)
        self._cache_hits[signature] += 1
        return True


@contextmanager
def _no_collecting() -> Iterator[None]:
    """The compiler makes so many objects that looking them over would add a tenth to its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


class Bound:
    """A kernel with its arrays filled in, for many short calls that pass only numbers.

    On every call, numba works out the type of each array in each named tuple, and that can take as
    long as the kernel. These arrays stay the same, so only the first call goes that way.
    """

    def __init__(self, function: Callable[..., Any], *arrays: Any) -> None:
        self._function, self._arrays = function, arrays

    def __call__(self, *numbers: Any) -> Any:
        function = self._function
        value = function(*self._arrays, *numbers)
        if isinstance(function, Kernel):
            signature, *others = function.signatures
            if others:
                signature = tuple(map(function.typeof_pyval, (*self._arrays, *numbers)))
            if signature in function.overloads:
                self._function = function.get_overload(signature)
        return value


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever that is possible."""
    if IS_DISABLED:
        return _uncompiled(function)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(**options)(function)
    compiled.__class__ = Kernel
    compiled.inner = numba.njit(**options, no_cpython_wrapper=True)(function)
    # There may be no source file to stamp the cache with.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _uncompiled(function: Function) -> Function:
    """Many kernels run as plain Python too, but not those that use vector registers."""

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **named)
        except (NotImplementedError, ArithmeticError, TypeError, IndexError) as error:
            raise UsageError(NEEDS_JIT) from error

    return cast(Function, run)


def interpreted(compiled: Function) -> Function:
    """The Python function behind a kernel that calls no other."""
    return cast(Function, getattr(compiled, "py_func", compiled))
