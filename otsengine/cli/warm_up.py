"""`warm-up`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from otsengine.cli.compiling import UNSAVED
from otsengine.cli.runtime import Monitor
from otsengine.cli.warm_jobs import JOBS, Job
from otsengine.errors import OtsError, UsageError
from otsengine.support.budget import bar
from otsengine.support.compiling import COMPILING
from otsengine.support.workers import open_executor, run_all


def warm_up(
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes; by default one a core.")
    ] = None,
) -> int:
    """Compile every kernel now, so that no later command has to."""
    monitor, before = Monitor(), COMPILING.count

    def work() -> None:
        _refuse_without_jit()
        monitor.report(bar("", 0, len(JOBS)))
        with open_executor(workers) as executor:
            outcomes = run_all(executor, _cache_kernels_of, JOBS, monitor.stop)
            for done, (_, error) in enumerate(outcomes, 1):
                if error:
                    raise error
                monitor.report(bar("", done, len(JOBS)))

    monitor.run(work)
    if not monitor.stop.is_set():
        print(f"every kernel is {'now' if COMPILING.count > before else 'already'} in the cache")
    return monitor.status(solved=True)


def _cache_kernels_of(job: Job) -> None:
    job()
    if COMPILING.unsaved:
        raise OtsError(UNSAVED.format(COMPILING.unsaved))


def _refuse_without_jit() -> None:
    from otsengine.support.jit import IS_DISABLED, NEEDS_JIT

    if IS_DISABLED:
        raise UsageError(NEEDS_JIT)


COMMANDS = (warm_up,)
