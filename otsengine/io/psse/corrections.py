"""Impedance correction tables: a factor on a winding's impedance, by its ratio or its angle."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.psse.records import Records, to_number
from otsengine.io.psse.sections import Record, Sections
from otsengine.support.arrays import Complexes, Floats

PHASE_CONTROL = (3, 5)
MOST_RATIO = 2.0


class Corrections:
    """`absent` gathers the numbers of the tables that windings name, but the file lacks."""

    def __init__(self, file: Sections) -> None:
        self._width = 3 if file.revision >= 34 else 2
        self._records: dict[float, list[Record]] = {}
        for record in file.records["impedance correction"]:
            number = to_number(record[0].number, "a table's number", record[0].fields[0])
            self._records.setdefault(number, []).append(record)
        self.absent: list[float] = []

    def factor(self, winding: Records, ratio: Floats, angle: Floats) -> Complexes:
        """Linear between a table's points, and level beyond them."""
        named, factor = winding.numbers("TAB", 0), np.ones(len(winding), complex)
        shifts = np.isin(np.abs(winding.numbers("COD", 0)), PHASE_CONTROL)
        for number in np.unique(named[named != 0]).tolist():
            if number not in self._records:
                self.absent.append(number)
                continue
            # Only a table in use is read: files keep empty and stale ones.
            record, *again = self._records[number]
            if again:
                raise CaseError(
                    f"line {again[0][0].number}: impedance correction table {number:g} "
                    f"is already on line {record[0].number}"
                )
            points, factors = _table(record, self._width)
            # A shifter that is not under control shows only in the range of its table.
            by_angle = shifts | (points[0] <= 0 or points[-1] > MOST_RATIO)
            setting = np.where(by_angle, angle, ratio)[named == number]
            factor[named == number] = np.interp(setting, points, factors)
        return factor


def _table(record: Record, width: int) -> tuple[Floats, Complexes]:
    """A point is T and F, and from revision 34 F has an imaginary part. A zero F ends them."""
    values: list[float] = []
    for line in record:
        fields = list(line.fields)
        while fields and not fields[-1].strip():
            fields.pop()
        values += [to_number(line.number, "an impedance correction", field) for field in fields]
    values = np.nan_to_num(values[1:]).tolist()
    whole = len(values) // width * width
    points = np.reshape(values[:whole], (-1, width))
    points = points[np.logical_and.accumulate(points[:, 1:].any(axis=1))]
    if any(values[whole:]) or not len(points) or (points[1:, 0] <= points[:-1, 0]).any():
        form = "T, Re(F), Im(F)" if width == 3 else "T, F"
        raise CaseError(
            f"line {record[0].number}: an impedance correction table needs points {form}, "
            "with T rising"
        )
    return points[:, 0], points[:, 1:] @ np.array([1, 1j])[: width - 1]
