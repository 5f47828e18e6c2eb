"""A result's rows and outages in the user's own names."""

from otsengine.network.contingencies import Label
from otsengine.result import Names, Result


class Naming:
    """A result that was stored without names shows its rows."""

    def __init__(self, result: Result) -> None:
        self._names = result.names or Names(())
        self._buses = dict(zip(result.bus.id.tolist(), self._names.bus or (), strict=False))

    def branch(self, row: int) -> str:
        return self._names.branch[row - 1] if self._names.branch else f"branch {row}"

    def branch_and_row(self, row: int) -> str:
        return f"{self.branch(row)} (row {row})" if self._names.branch else self.branch(row)

    def gen(self, row: int) -> str:
        return self._names.gen[row - 1] if self._names.gen else f"gen {row}"

    def bus(self, number: int) -> str:
        name = self._buses.get(number, "").strip()
        return f"{number} ({name})" if name not in ("", str(number)) else str(number)

    def outage(self, label: Label) -> str:
        return self._names.outage(label)
