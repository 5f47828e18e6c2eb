"""The decorator that turns a function into a compiled kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# `QuickCache` leans on numba's internals, so it is used only where the tests have run with it.
TESTED_NUMBA = ("0.68.",)


class QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first importing numba's whole compiler, which takes far longer."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever that is possible."""
    compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    with suppress(RuntimeError):  # numba found no writable folder
        if numba.__version__.startswith(TESTED_NUMBA):
            compiled._cache = QuickCache(function)
        elif hasattr(compiled, "enable_caching"):  # it has none under NUMBA_DISABLE_JIT
            compiled.enable_caching()
    return cast(Function, compiled)
