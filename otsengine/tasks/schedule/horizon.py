"""The periods of a schedule: from arrays, from a scenario file, or from a PyPSA network."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import OtsError, UsageError
from otsengine.io import load
from otsengine.io.tools.sources import read_snapshots
from otsengine.io.writer import FURTHER_GEN
from otsengine.network import Network
from otsengine.network.devices import count_of
from otsengine.support.arrays import Floats
from otsengine.support.files import PathLike
from otsengine.tasks.batches.scenarios import read_scenarios
from otsengine.tasks.periods import Changes, Periods

RAMP_COLUMNS = [FURTHER_GEN.split().index(name) for name in ("ramp_agc", "ramp_10", "ramp_30")]
# What a reader cannot keep is known only from its notes.
ON_STORAGE = re.compile(r"a (StorageUnit|Store) |not modelled: .*\bstorage\b")
ON_RAMPS = re.compile("a (Generator|Link) has its limits on ramps")


@dataclass(frozen=True, eq=False)
class Horizon:
    """The `case` as filed, and by period its network, its label, and its weight in hours."""

    case: Network
    networks: Sequence[Network]
    labels: tuple[str, ...]
    weights: Floats

    def notes(self) -> Iterator[str]:
        """Those of the case, and on what the data has that would tie the periods together."""
        notes = dict.fromkeys(note for network in self.networks for note in network.notes)
        further = np.atleast_2d(self.case.extras.get("gen", np.zeros(len(FURTHER_GEN.split()))))
        ties = {
            "storage": count_of(self.case, "storage") or any(map(ON_STORAGE.match, notes)),
            "ramp limits": further[:, RAMP_COLUMNS].any() or any(map(ON_RAMPS.match, notes)),
        }
        if left_out := " and ".join(name for name, is_there in ties.items() if is_there):
            yield f"each period is solved on its own, so a schedule does not model {left_out}"
        yield from notes


def read_horizon(
    case: Any,
    changes: Changes | None = None,
    scenarios: PathLike | None = None,
    weights: ArrayLike | None = None,
    *,
    snapshot: object = None,
    **choices: Any,
) -> Horizon:
    """`snapshot` and the other `choices` are those of `load`."""
    if changes is not None and scenarios is not None:
        raise UsageError("the periods come from changes or from a scenario file, not from both")
    if isinstance(case, Horizon):
        found = case
    elif scenarios is not None:
        found = _of_scenarios(load(case, snapshot=snapshot, **choices), scenarios)
    elif changes is not None:
        network = load(case, snapshot=snapshot, **choices)
        periods = Periods(network, changes)
        networks = [periods.network(period) for period in range(periods.count)]
        labels = tuple(map(str, range(periods.count)))
        found = Horizon(network, networks, labels, np.ones(periods.count))
    elif snapshot is not None:
        raise UsageError("a schedule takes every snapshot: choose one only for a scenario file")
    else:
        found = _of_snapshots(case, choices)
    return replace(found, weights=_checked(found.weights if weights is None else weights, found))


def _of_scenarios(network: Network, path: PathLike) -> Horizon:
    scenarios, networks = read_scenarios(path, network), []
    for name, scenario in scenarios.items():
        try:
            networks.append(network.replace(**scenario.changes(network)))
        except OtsError as error:
            raise type(error)(f"scenario {name!r}: {error}") from None
    weights = np.array([scenario.weight for scenario in scenarios.values()])
    return Horizon(network, networks, tuple(scenarios), weights)


def _of_snapshots(case: Any, choices: dict[str, Any]) -> Horizon:
    if (snapshots := read_snapshots(case)) is None:
        load(case)  # which says so, if it is no case at all
        raise UsageError(
            "a schedule needs periods: a scenario file, or a PyPSA network with its snapshots"
        )
    networks = [load(network, **choices) for network in snapshots.networks]
    return Horizon(networks[0], networks, snapshots.labels, snapshots.weights)


def _checked(given: ArrayLike, horizon: Horizon) -> Floats:
    try:
        weights = np.array(given, float).reshape(len(horizon.networks))
    except (TypeError, ValueError):
        raise UsageError(f"each of the {len(horizon.networks)} periods needs a weight") from None
    for period in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise UsageError(f"period {period}: its weight must be 0 or more, not {weights[period]:g}")
    if not weights.any():
        raise UsageError("every period has a weight of 0")
    return weights
