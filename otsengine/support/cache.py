"""The cache of compiled kernels on disk. Whatever goes wrong with it costs only time."""

import inspect
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from otsengine.support.compiling import COMPILING
from otsengine.support.stamp import source_stamp

_log = logging.getLogger(__name__)

# The quick load skips some of numba's set-up, so it is used only where the tests have run with it.
QUICK_LOAD = numba.__version__.startswith("0.68.")
MOST_WAITING, POLL_SECONDS = 60.0, 0.02  # for another process, which may have been suspended


class Unchecked:
    """Makes one of numba's locators give its folder, even if that cannot be written."""

    def ensure_cache_path(self) -> None:
        pass


LOCATORS = CompileResultCacheImpl._locator_classes
UNCHECKED: list[Any] = [type(kind.__name__, (Unchecked, kind), {}) for kind in LOCATORS]


class Located(CompileResultCacheImpl):  # type: ignore[misc]
    """In the first of numba's folders that can be written, or else in the first of all."""

    _locator_classes = (*LOCATORS, *UNCHECKED)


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
    """Stamped with all the source of a kernel. Unlike numba's, it also reads read-only folders."""

    _impl_class = Located

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp = source_stamp(function.__module__)
        self._cache_file = self._files_in(self.cache_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if QUICK_LOAD:  # without first importing numba's whole compiler, which takes far longer
            rtsys.initialize(context)
        else:
            context.refresh()
        for files in (self._cache_file, *self._read_only):
            try:
                if found := files.load(self._index_key(signature, context.codegen())):
                    return self._impl.rebuild(context, found)
            except Exception as error:  # a damaged pickle can raise anything
                _log.info("cannot read the cache of %r: %r", self, error)
                with suppress(OSError):
                    files.flush()  # or the damage would also stop the next save
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # it reads the index too
            _log.info("cannot write the cache of %r: %r", self, error)
            COMPILING.unsaved = f"{self.cache_path}: {getattr(error, 'strerror', None) or error}"

    @contextmanager
    def turn(self) -> Iterator[None]:
        """One process at a time compiles a kernel, and the others then find it here."""
        with ExitStack() as stack:
            with suppress(OSError):
                path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                stack.enter_context(_locked(path))
            yield

    @cached_property
    def _read_only(self) -> list[StampedFiles]:
        source = inspect.getfile(self._py_func)
        locators = filter(None, (kind.from_function(self._py_func, source) for kind in UNCHECKED))
        return [
            self._files_in(folder)
            for folder in (locator.get_cache_path() for locator in locators)
            if folder != self.cache_path and os.access(folder, os.X_OK) and not _can_write(folder)
        ]

    def _files_in(self, folder: str) -> StampedFiles:
        return StampedFiles(folder, self._impl.filename_base, self._stamp)


def _can_write(folder: str) -> bool:
    """By trying, as numba does: `os.access` calls any folder writable on Windows."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock if its process dies. On Windows each process goes its own way."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with path.open("ab") as file:
        give_up = time.monotonic() + MOST_WAITING
        while time.monotonic() < give_up:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(POLL_SECONDS)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing would leave it to a child forked meanwhile
