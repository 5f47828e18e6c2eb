"""What happens around a command: progress on a terminal, Ctrl-C, messages and the exit status."""

import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import NoReturn, TypeVar

from otsengine.cli.compiling import compiled_ahead
from otsengine.cli.warm_jobs import Job
from otsengine.support.budget import POLL_SECONDS, Progress
from otsengine.support.clock import now
from otsengine.support.compiling import COMPILING
from otsengine.support.notes import folded, sorted_out

T = TypeVar("T")

SOLVED, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
PATIENCE_SECONDS = 10.0  # after Ctrl-C, for the best answer so far; a second one ends the wait
MOST_COMPILING = 0.25  # seconds of that wait


def printable(text: str) -> str:
    """A case file's text may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def complain(message: str) -> None:
    print(f"otsengine: {printable(message)}", file=sys.stderr)


def print_notes(notes: Iterable[str], about: str = "", *, at_set_points: bool = False) -> None:
    """`about` names the case, where a command has several."""
    shown, routine = sorted_out(notes, at_set_points=at_set_points)
    if routine:
        shown.append(f"{folded(routine)}: `otsengine info` lists them")
    for note in shown:
        complain(f"note: {about}{note}")


def leave(status: int) -> NoReturn:
    """Exit at once: a solver that overran its limit may still be winding down in a thread."""
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


class Monitor:
    """Runs the work in a thread, so that this one is free to draw progress and take Ctrl-C."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._latest = Progress("reading")
        self._printings: list[Callable[[], None]] = []
        self._started, self._interrupted = now(), math.inf
        self._compiled_before = COMPILING.seconds

    def report(self, progress: Progress) -> None:
        self._latest = progress

    def meanwhile(self, printing: Callable[[], None]) -> None:
        """Have it called between two lines of progress, unless the work ends first."""
        self._printings.append(printing)

    def remaining(self, time_limit: float | None) -> float | None:
        """The time limit counts from the start of the command. A bad one is passed on as it is."""
        if time_limit is None or not time_limit > 0:
            return time_limit
        return max(time_limit - (now() - self._started), time_limit / 2)

    def run(self, work: Callable[[], T], ahead: Sequence[Job] = ()) -> T:
        """The jobs `ahead` call kernels that the work is sure to need, but not at first."""
        with (
            _on_interrupt(self._interrupt),
            compiled_ahead(ahead),
            _no_logs(),
            _live_line() as show,
        ):
            pool = ThreadPoolExecutor(1)
            outcome = pool.submit(work)
            pool.shutdown(wait=False)
            while not (wait([outcome], 0.1).done or self.stop.is_set()):
                while self._printings:
                    show("")
                    self._printings.pop(0)()
                show(self._line())
            give_up = time.monotonic() + PATIENCE_SECONDS
            most_compiled = COMPILING.seconds + MOST_COMPILING
            while not wait([outcome], POLL_SECONDS).done:
                if time.monotonic() > give_up or COMPILING.seconds > most_compiled:
                    raise KeyboardInterrupt
        return outcome.result()

    def _interrupt(self) -> None:
        # `timeout` and some shells deliver one interrupt twice in a row.
        if time.monotonic() - self._interrupted > 0.5:
            raise KeyboardInterrupt
        self._interrupted = min(self._interrupted, time.monotonic())
        self.stop.set()

    def status(self, solved: bool) -> int:
        return INTERRUPTED if self.stop.is_set() else SOLVED if solved else UNSOLVED

    def _line(self) -> str:
        phase, cost, bound, baseline = self._latest
        parts = [f"{now() - self._started:5.1f} s", phase]
        if cost is not None:
            parts.append(f"best {cost:,.2f}")
        if cost is not None and baseline:
            parts.append(f"saving {(baseline - cost) / abs(baseline):.3%}")
        if bound is not None:
            parts.append(f"bound {bound:,.2f}")
        if kernel := COMPILING.kernel:
            seconds = COMPILING.seconds - self._compiled_before
            name = kernel.removeprefix("kernels.")
            parts[2:] = [f"compiling {seconds:.0f} s: kernel {COMPILING.count}, {name}"]
        return "  ".join(parts)


@contextmanager
def _on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    previous = signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _no_logs() -> Iterator[None]:
    """Dask logs tracebacks when it loses its scheduler, and our one line says that."""
    previous = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(previous)


@contextmanager
def _live_line() -> Iterator[Callable[[str], None]]:
    def show(text: str) -> None:
        if sys.stderr.isatty():
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(f"\r{text[: width - 1]}\x1b[K\r", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        show("")
