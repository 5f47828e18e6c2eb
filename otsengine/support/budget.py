"""When a computation must end, and where it reports how far it has come."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from otsengine.errors import UsageError
from otsengine.support.clock import now

T = TypeVar("T")

GRACE_SECONDS = 0.5
POLL_SECONDS = 0.05
BAR_WIDTH = 20


class Progress(NamedTuple):
    """What a long solve has so far. Costs are in $/h, and None where unknown."""

    phase: str
    objective: float | None = None
    bound: float | None = None
    baseline: float | None = None


def bar(what: str, done: int, count: int) -> Progress:
    filled = BAR_WIDTH * done // max(count, 1)
    return Progress(f"[{'#' * filled:-<{BAR_WIDTH}}] {done}/{count} {what}".rstrip())


Listener = Callable[[Progress], None]


@dataclass
class ListenerFailure:
    """What a listener raised, kept for the thread that began the work."""

    error: BaseException | None = None
    caller: int = field(default_factory=threading.get_ident)

    def raise_in_caller(self) -> None:
        if self.error is not None and threading.get_ident() == self.caller:
            raise self.error


@dataclass(frozen=True)
class Budget:
    """A deadline on the clock of `clock.now`, and an event that ends the work sooner.

    A solver would swallow an exception from the listener, or call it a failure of its own. So the
    exception spends this budget and all that derive from it, and the thread that made the budget
    raises it whenever it reports or asks for the time. It thus cannot pass for a time limit.
    """

    deadline: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    listener: Listener | None = None
    _failure: ListenerFailure = field(default_factory=ListenerFailure)

    @classmethod
    def of(
        cls,
        seconds: float | None,
        stop: threading.Event | None = None,
        listener: Listener | None = None,
    ) -> "Budget":
        if seconds is not None and not seconds > 0:
            raise UsageError(f"the time limit must be positive, not {seconds}")
        deadline = math.inf if seconds is None else now() + seconds
        return cls(deadline, stop or threading.Event(), listener)

    @property
    def remaining(self) -> float:
        seconds = self._seconds_left()
        self._failure.raise_in_caller()
        return seconds

    def _seconds_left(self) -> float:
        if self.stop.is_set() or self._failure.error is not None:
            return 0.0
        return max(self.deadline - now(), 0.0)

    @property
    def spent(self) -> bool:
        return self.remaining == 0

    def share(self, fraction: float, at_most: float = math.inf) -> "Budget":
        """A budget that ends after `fraction` of the time that is left."""
        return replace(self, deadline=now() + min(self.remaining * fraction, at_most))

    def extended(self, seconds: float) -> "Budget":
        """A budget of at least `seconds`, to finish an answer even after an interrupt."""
        if self.remaining >= seconds:
            return self
        return replace(self, deadline=now() + seconds, stop=threading.Event())

    def silent(self) -> "Budget":
        """The same limits, for side work whose progress would only confuse."""
        return replace(self, listener=None)

    def report(self, progress: Progress) -> None:
        if self.listener and self._failure.error is None:
            try:
                self.listener(progress)
            except BaseException as error:
                if self._failure.error is None:  # another thread may have failed meanwhile
                    self._failure.error = error
        self._failure.raise_in_caller()

    def supervise(
        self,
        work: Callable[[], T],
        best_so_far: Callable[[], T],
        interrupt: Callable[[], None] = lambda: None,
    ) -> T:
        """Run `work` in a thread, so that native code can neither overrun nor swallow Ctrl-C.

        Once the budget is spent, `interrupt` asks the work to end. If it has not after a grace
        period, it is left to wind down alone and `best_so_far` answers in its place.
        """
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="otsengine-solver").start()
        try:
            while not outcome.done() and self._seconds_left():
                wait([outcome], POLL_SECONDS)
        except KeyboardInterrupt:
            self.stop.set()
            interrupt()
            raise
        give_up = now() + GRACE_SECONDS
        while not outcome.done() and now() < give_up:
            interrupt()
            wait([outcome], POLL_SECONDS)
        self._failure.raise_in_caller()
        return outcome.result() if outcome.done() else best_so_far()
