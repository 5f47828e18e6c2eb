"""What a command does when it finds that kernels have to be compiled."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from otsengine.cli.warm_jobs import Job
from otsengine.support.compiling import COMPILING
from otsengine.support.workers import LocalWorkers, cores

NOTICE = "compiling kernels on their first use; later runs load them from a cache"
TOOK = "compiling took {:.1f} s, which time limits and reported seconds leave out"
UNSAVED = "compiling cannot be saved in {}. Set NUMBA_CACHE_DIR to a folder that can be written"


@contextmanager
def announced(say: Callable[[str], None]) -> Iterator[None]:
    """A line when compiling begins, and after a command that compiled, how long that took."""
    count, seconds = COMPILING.count, COMPILING.seconds
    with _at_first_kernel(lambda: say(NOTICE)):
        yield
    if COMPILING.count > count:
        say(TOOK.format(COMPILING.seconds - seconds))
        if COMPILING.unsaved:
            say(UNSAVED.format(COMPILING.unsaved))


@contextmanager
def compiled_ahead(jobs: Sequence[Job]) -> Iterator[None]:
    """Once this process compiles, the other cores run these jobs for kernels that it needs later.

    It waits only for a kernel that one of them has already begun.
    """
    spare = cores() - 1

    def start() -> None:
        for job in jobs if spare else ():
            helpers.submit(job)

    with LocalWorkers(spare or 1, awaited=False) as helpers, _at_first_kernel(start):
        yield


def _at_first_kernel(action: Callable[[], None]) -> AbstractContextManager[None]:
    waiting = [action]

    def hear(kernel: str | None) -> None:
        if kernel and waiting:
            waiting.pop()()

    return COMPILING.heard_by(hear)
