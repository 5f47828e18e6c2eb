"""The decorator that turns a function into a compiled kernel, and its cache on disk."""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from otsengine.support.clock import CLOCK
from otsengine.support.stamp import source_stamp

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)

# The quick load skips some of numba's set-up, so it is used only where the tests have run with it.
QUICK_LOAD = numba.__version__.startswith("0.68.")


class StampedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each kernel's file says what it holds.

    numba writes the index first and reuses file names. After a write that failed, or one by
    another process, a fresh index can therefore point at some other code.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Stamped with all the source of a kernel. Whatever goes wrong with it costs only time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = source_stamp(function.__module__)
        self._cache_file = StampedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not QUICK_LOAD:
                return super().load_overload(signature, context)
            # Without first importing numba's whole compiler, which takes far longer.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception as error:  # a damaged pickle can raise anything
            _log.info("cannot read the cache of %r: %r", self, error)
            with suppress(OSError):
                self.flush()  # or the damage would also stop the next save
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # it reads the index too
            _log.info("cannot write the cache of %r: %r", self, error)


class Compiling(event.Listener):  # type: ignore[misc]
    """Holds the clock and the garbage collector for our own kernels, and for nobody else's.

    The compiler makes so many objects that looking them over would add a tenth to its time.
    """

    def __init__(self) -> None:
        self._was_collecting: list[bool] = []  # a stack, under numba's own lock

    def on_start(self, started: Any) -> None:
        if _is_ours(started):
            CLOCK.hold()
            self._was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            if self._was_collecting.pop():
                gc.enable()
            CLOCK.release()


def _is_ours(compiling: Any) -> bool:
    return str(compiling.data["dispatcher"].py_func.__module__).startswith("otsengine.")


event.register("numba:compile", Compiling())


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call its `inner` twin, which has no entry from Python and no cache of its own.

    For arguments with as many arrays as ours, those take as long to compile as the function does.
    """

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self if self.overloads else self.inner)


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
        if isinstance(function, Kernel) and len(function.overloads) == 1:
            self._function = function.get_overload(function.signatures[0])
        return value


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever that is possible."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(**options)(function)
    if isinstance(compiled, CPUDispatcher):  # unless numba is switched off
        compiled.__class__ = Kernel
        compiled.inner = numba.njit(**options, no_cpython_wrapper=True)(function)
    # There may be no writable folder, or no source file to stamp the cache with.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def interpreted(compiled: Function) -> Function:
    """The Python function behind a kernel that calls no other."""
    return cast(Function, getattr(compiled, "py_func", compiled))
