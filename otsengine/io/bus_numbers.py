"""MATPOWER needs bus numbers from 1 up. Others are replaced in a file, and restored from it."""

from typing import Any

import numpy as np

from otsengine.errors import CaseError, UsageError
from otsengine.network import Network
from otsengine.support.arrays import Indices
from otsengine.support.notes import Routine

FIELD = "renumbered_buses"  # a row for each: its number in the file, then its own


def with_positive_numbers(network: Network) -> Network:
    """Each bus numbered 0 or less takes the lowest free number. The others keep theirs."""
    ids = network.bus.id
    own = np.sort(ids[ids <= 0])
    if not own.size:
        return network
    if FIELD in network.extras:
        raise UsageError(f"extras[{FIELD!r}] cannot be written: the writer needs that field")
    free = np.setdiff1d(np.arange(1, len(ids) + 1), ids)[: len(own)]
    extras = {**network.extras, FIELD: np.column_stack([free, own])}
    return network.replace(**_renumbered(network, own, free), extras=extras)


def with_own_numbers(network: Network, pairs: Any) -> Network:
    """Undo `with_positive_numbers`, given the field that it added."""
    is_table = isinstance(pairs, np.ndarray) and pairs.dtype != object and pairs.shape[1:] == (2,)
    if not (is_table and pairs.size and np.isin(pairs[:, 0], network.bus.id).all()):
        raise CaseError(f"{FIELD} needs rows of a bus of the file and its own number")
    written, own = pairs[np.argsort(pairs[:, 0])].T
    note = f"{Routine.OWN_NUMBERS} {FIELD} have their own numbers again"
    return network.replace(**_renumbered(network, written, own), notes=(*network.notes, note))


def _renumbered(network: Network, old: Indices, new: Indices) -> dict[str, Any]:
    """The changed columns of each table. `old` is sorted."""

    def mapped(ids: Indices) -> Indices:
        at = np.searchsorted(old, ids).clip(max=len(old) - 1)
        return np.where(old[at] == ids, new[at], ids)

    changes = {"bus": {"id": mapped(network.bus.id)}}
    for table in (network.gen, network.branch, network.dcline):
        changes[table.label] = {name: mapped(getattr(table, name)) for name in table.whole_numbers}
    return changes
