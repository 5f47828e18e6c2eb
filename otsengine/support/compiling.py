"""Which kernels are being compiled, for whoever shows progress. It loads no numba."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from otsengine.support.clock import Clock

Listener = Callable[[str | None], None]


class Compiling:
    """In this process and its local workers. `unsaved` says why a kernel could not be cached."""

    def __init__(self) -> None:
        self.count = 0
        self.unsaved: str | None = None
        self._kernels: list[str] = []
        self._listeners: list[Listener] = []
        self._lock, self._clock = threading.RLock(), Clock()

    @property
    def kernel(self) -> str | None:
        """The one that has been under way the longest."""
        return next(iter(self._kernels[:1]), None)

    @property
    def seconds(self) -> float:
        """So far, with any kernel under way."""
        return self._clock.lost

    @contextmanager
    def of(self, kernel: str) -> Iterator[None]:
        with self._lock:
            self.count += 1
            self._kernels.append(kernel)
        try:
            with self._clock.held():
                self._tell(kernel)
                yield
        finally:
            with self._lock:
                self._kernels.remove(kernel)
                if not self._kernels:
                    self._tell(None)

    @contextmanager
    def heard_by(self, listener: Listener) -> Iterator[None]:
        """It gets each kernel's name as that begins, and None when the last has ended."""
        with self._lock:
            self._listeners.append(listener)
        try:
            yield
        finally:
            with self._lock:
                self._listeners.remove(listener)

    def _tell(self, kernel: str | None) -> None:
        with self._lock:
            for listener in self._listeners:
                listener(kernel)


COMPILING = Compiling()
