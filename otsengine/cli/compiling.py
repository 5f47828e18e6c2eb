"""What a command does when it finds that kernels have to be compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import otsengine as ots

NOTICE = "compiling kernels on their first use; later runs load them from a cache"


@contextmanager
def when_compiling(say: Callable[[str], None], ahead: Callable[[], None] | None) -> Iterator[None]:
    """`ahead` then runs in another process, to cache kernels that this one will need later.

    Nothing waits for it: a kernel that it has not cached in time is compiled here as well.
    """
    from numba.core import event

    from otsengine.support.workers import LocalWorkers, cores

    class First(event.Listener):  # type: ignore[misc]
        is_past = False

        def on_start(self, _: Any) -> None:
            if not self.is_past:
                self.is_past = True
                say(NOTICE)
                if ahead and cores() > 1:
                    helper.submit(ahead)

        def on_end(self, _: Any) -> None:
            pass

    with LocalWorkers(1) as helper, event.install_listener("numba:compile", First()):
        yield


def compile_outages() -> None:
    ots.flow(ots.load("case9"), outages="all", workers=1)
