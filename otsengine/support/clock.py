"""The clock of time limits and of reported seconds. It stands still while a kernel compiles.

Compiling happens once, and can take longer than the whole limit.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self) -> None:
        self._lock, self._holds = threading.Lock(), 0
        self._state: tuple[float, float | None] = 0.0, None  # seconds lost, and where it stands

    def now(self) -> float:
        lost, stands_at = self._state
        return time.perf_counter() - lost if stands_at is None else stands_at

    @property
    def lost(self) -> float:
        """The seconds for which it has stood still."""
        lost, stands_at = self._state
        return lost if stands_at is None else time.perf_counter() - stands_at

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._holds, self._state = self._holds + 1, (self._state[0], self.now())
        try:
            yield
        finally:
            with self._lock:
                self._holds -= 1
                if not self._holds:
                    self._state = self.lost, None


CLOCK = Clock()
now = CLOCK.now
