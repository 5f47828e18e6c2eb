"""A study's rows, and the files that they can be written to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from otsengine.errors import UsageError
from otsengine.output.notebook import summary_html
from otsengine.output.report.figures import Listing
from otsengine.output.report.plots import PICTURES, check_picture
from otsengine.output.stored import plain, to_json
from otsengine.result import SCHEMA
from otsengine.support.files import PathLike, atomic
from otsengine.support.notebook import Records
from otsengine.support.spreadsheet import write_csv

Row = TypeVar("Row")

TABLES = (".csv", ".json")


@dataclass(frozen=True, kw_only=True)
class Study(ABC, Generic[Row]):
    schema: int = SCHEMA
    rows: tuple[Row, ...]

    @abstractmethod
    def listings(self) -> list[Listing]:
        """The tables that the command line prints."""

    @abstractmethod
    def _plot(self, path: PathLike) -> None: ...

    def to_pandas(self) -> Any:
        """Its rows as a DataFrame."""
        return Records(self.rows).to_pandas()

    def _repr_html_(self) -> str:
        return summary_html((), (), self.listings())

    def write(self, path: PathLike) -> None:
        """The rows as .csv or .json, or a plot as .png, .svg or .pdf."""
        check_destination(path)
        suffix = Path(path).suffix.lower()
        if suffix == ".csv":
            rows = [_flat(row) for row in plain(self.rows)]
            write_csv(path, list(rows[0]), [list(row.values()) for row in rows])
        elif suffix == ".json":
            with atomic(path) as draft:
                draft.write_text(to_json(self) + "\n", encoding="utf-8")
        else:
            self._plot(path)


def check_destination(path: PathLike) -> None:
    """Raise if a study has no such format, or lacks the extra for it."""
    suffix = Path(path).suffix.lower()
    if suffix in PICTURES:
        check_picture(path)
    elif suffix not in TABLES:
        known = ", ".join((*TABLES, *PICTURES))
        raise UsageError(f"cannot write {path}: its name must end in one of {known}")


def percent_above_lowest(costs: list[float | None]) -> list[float | None]:
    lowest = min((cost for cost in costs if cost is not None), default=0.0)
    return [None if cost is None else 100 * (cost - lowest) / (abs(lowest) or 1) for cost in costs]


def _flat(row: dict[str, Any]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{part}": figure for part, figure in value.items()}
        else:
            flat[name] = " ".join(map(str, value)) if isinstance(value, list) else value
    return flat
