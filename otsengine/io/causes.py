"""The checks of a case name a row of its tables, and the user knows it by their own name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from otsengine.errors import CaseError

ROW = re.compile(r"(bus|gen|branch|dcline) row ([0-9]+)(?=: )")


@contextmanager
def rows_named(**names: Sequence[object]) -> Iterator[None]:
    """Adds the name to "branch row 3: ...", for the tables that are given."""
    try:
        yield
    except CaseError as error:
        row = ROW.match(str(error))
        if not row or int(row[2]) > len(names.get(row[1], ())):
            raise
        name = names[row[1]][int(row[2]) - 1]
        raise CaseError(f"{row[0]} ({name}){str(error)[row.end() :]}") from None
