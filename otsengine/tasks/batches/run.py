"""`batch`: find what is still to do, hand it out, and record each result as it comes."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

from otsengine.errors import OtsError, UsageError
from otsengine.io.list_notes import gathered_notes
from otsengine.network import Network
from otsengine.support.budget import Budget, Listener, Progress
from otsengine.support.files import PathLike
from otsengine.support.workers import open_executor, run_all
from otsengine.tasks.batches.folder import PENDING, Folder, Row
from otsengine.tasks.batches.job import plan_job
from otsengine.tasks.batches.scenarios import Scenario, read_scenarios

Changes = Mapping[str, Any]


def batch(
    network: Network,
    scenarios: PathLike | Mapping[str, Changes],
    folder: PathLike,
    *,
    command: str = "solve",
    executor: Executor | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> list[Row]:
    """Run every scenario that `folder` has no result for. Returns the rows of its summary.csv.

    scenarios: a CSV file, or for each name the changes that `Network.replace` takes.
    command: "solve" or "switch".
    executor: where scenarios run; by default in a local worker process for each core.
    stop: set it from any thread to end at once. What has not finished stays pending.
    options: those of `assemble` and `solve`, or those of `switch`.
    """
    with gathered_notes() as notes:
        job = plan_job(network, command, options)
        names, changed = _networks(network, scenarios)
    job, budget = replace(job, notes=tuple(notes)), Budget.of(None, stop, progress)
    keys = {name: job.key(changed(name)) for name in names}
    results = Folder(folder, network.name, job, keys)
    pending = [name for name, row in results.rows.items() if row["status"] == PENDING]

    def report(left: int) -> None:
        budget.report(Progress(f"{len(names) - left} of {len(names)} scenarios done"))

    report(len(pending))
    try:
        with (
            nullcontext(executor) if executor else open_executor() as pool,
            closing(run_all(pool, job, map(changed, pending), budget.stop)) as outcomes,
        ):
            for count, (index, outcome) in enumerate(outcomes, 1):
                results.record(pending[index], outcome)
                report(len(pending) - count)
    finally:
        results.write_summary()
    return list(results.rows.values())


def _networks(
    network: Network, scenarios: PathLike | Mapping[str, Changes]
) -> tuple[list[str], Callable[[str], Network]]:
    """The names, and each one's network on demand, since all of them may not fit in memory."""
    given = scenarios if isinstance(scenarios, Mapping) else read_scenarios(scenarios, network)
    for name, changes in given.items():
        if not (isinstance(name, str) and isinstance(changes, Mapping | Scenario)):
            raise UsageError(f"scenario {name!r} needs text for a name, and a dict of changes")

    def changed(name: str) -> Network:
        scenario = given[name]
        changes = scenario.changes(network) if isinstance(scenario, Scenario) else scenario
        try:
            return network.replace(**changes)
        except OtsError as error:
            raise type(error)(f"scenario {name!r}: {error}") from None

    return list(given), changed
