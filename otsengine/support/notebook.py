"""What results offer a notebook: each table as a DataFrame, and a summary as HTML.

A table of arrays inherits `Columns`, and a tuple of records becomes `Records`. Only the result
that holds them knows the names of their rows, so it gives them those in `Shown._name_rows`.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from importlib import import_module
from typing import Any, Self, TypeVar

import numpy as np

from otsengine.errors import UsageError
from otsengine.support.extras import require

Record = TypeVar("Record")
Naming = Callable[[Any], Any]


class _Named:
    """The names are in a slot, so that `vars` and pickles have a dataclass's own fields alone."""

    __slots__ = ("_names",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _name(self, **names: Any) -> None:
        object.__setattr__(self, "_names", names)


class Columns(_Named):
    """A dataclass of arrays of one shape. `_name` takes the labels along each axis."""

    def to_pandas(self) -> Any:
        """A DataFrame indexed by name, and over several periods by period and name."""
        arrays = ((entry.name, getattr(self, entry.name)) for entry in fields(self))  # type: ignore[arg-type]
        columns = {name: np.ravel(values) for name, values in arrays if values is not None}
        return _frame(columns, getattr(self, "_names", {}))


class Records(tuple[Record, ...]):
    """A tuple of dataclasses."""

    _kinds: tuple[type, ...] = ()
    _names: list[Any] | None = None

    @classmethod
    def of(cls, records: Iterable[Record], kind: type, naming: Naming | None = None) -> Self:
        """The `kind` gives an empty table its columns. With no `naming` the rows are counted."""
        made = cls(records)
        made._kinds, made._names = (kind,), list(map(naming, made)) if naming else None
        return made

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each, indexed by name."""
        kinds = dict.fromkeys([*self._kinds, *map(type, self)])
        names = dict.fromkeys(entry.name for kind in kinds for entry in fields(kind))
        columns = {name: [getattr(record, name, None) for record in self] for name in names}
        return _frame(columns, {} if self._names is None else {"name": self._names})


class Tuples(_Named):
    """A dataclass whose tuples of records were released as plain ones, and stay so.

    `_name` takes the kind and the naming of each.
    """

    def to_pandas(self, table: str | None = None) -> Any:
        """A DataFrame of the field with this name: by default `violations`, or `actions`."""
        known = getattr(self, "_names", {})
        if (table := table or next(iter(known), "")) not in known:
            raise UsageError(f"there is no table {table!r}: use {', '.join(known) or 'a result'}")
        return Records.of(getattr(self, table), *known[table]).to_pandas()


class Shown:
    """A result of any study. `output/notebook.py` says what each kind shows."""

    def __post_init__(self) -> None:
        self._name_rows()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._name_rows()

    def _name_rows(self) -> None:
        """By `name_records`, and by the `_name` of its other tables."""

    def _repr_html_(self) -> str:
        return html_of(self)


def html_of(shown: object) -> str:
    # By name, since the pages are built on all that they show.
    return str(import_module("otsengine.output.notebook").html_of(shown))


def name_records(owner: object, field: str, kind: type, naming: Naming | None = None) -> None:
    """Make `Records` of that field of a frozen dataclass."""
    if not isinstance(records := getattr(owner, field), Records):
        vars(owner)[field] = Records.of(records, kind, naming)


def _frame(columns: dict[str, Any], axes: dict[str, Any]) -> Any:
    pandas = require("pandas", "pandas", "to_pandas")
    levels = [pandas.Index(labels, name=name) for name, labels in axes.items()]
    index = pandas.MultiIndex.from_product(levels) if len(levels) > 1 else next(iter(levels), None)
    return pandas.DataFrame({k: v for k, v in columns.items() if k not in axes}, index, copy=True)
