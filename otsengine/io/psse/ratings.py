"""The ratings of a RAW file's branches, which its first line says are powers or currents."""

from typing import Any

import numpy as np

from otsengine.io.draft import Draft
from otsengine.io.psse.records import Records
from otsengine.io.psse.sections import Sections
from otsengine.support.arrays import Indices
from otsengine.support.notes import OfDispatch, Routine

FURTHER = [f"RATE{k}" for k in range(4, 13)]  # from revision 34


def ratings(records: Records) -> dict[str, Any]:
    return {f"rate_{name}": records.limits(f"RATE{k}", 0) for k, name in enumerate("abc", 1)}


def add_limits(draft: Draft, file: Sections, transformers: Indices) -> None:
    """Once all branches are there. `transformers` has their rows, from 1."""
    branch, every = draft.branch, np.arange(len(draft.branch)) + 1
    is_current = np.where(
        np.isin(every, transformers), file.transformers_by_current, file.lines_by_current
    )
    rows = np.flatnonzero(is_current)
    only_b = (branch.rate_a == 0) & (branch.rate_c == 0)  # its limit then gives just the unit
    later = np.where(only_b, branch.rate_b, branch.rate_c)
    draft.limit_currents(rows + 1, branch.rate_a[rows], later[rows])
    if draft.details.limits is not None:
        draft.notes.append(OfDispatch.CURRENTS.value)
    if file.revision >= 34:
        rated = [file.table("branch"), file.table("switching device")]
        rated += [file.table("transformer", k, "winding") for k in (2, 3, 4)]
        if any(records.limits(name, 0).any() for records in rated for name in FURTHER):
            draft.notes.append(Routine.FURTHER_RATINGS.value)
