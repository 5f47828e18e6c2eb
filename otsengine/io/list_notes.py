"""The way from a list's reader to the notes of the study that asked for the list."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from otsengine.network.service import some

P = ParamSpec("P")
T = TypeVar("T")

# By the text of each note, what it concerns.
_noted: ContextVar[dict[str, dict[str, None]]] = ContextVar("noted")


def note(text: str, *subjects: str) -> None:
    """Calls with the same text make one note, which ends in their first few subjects."""
    _noted.get({}).setdefault(text, {}).update(dict.fromkeys(subjects))


@contextmanager
def gathered_notes() -> Iterator[list[str]]:
    """The list is filled when the block ends. An enclosing block gets the same notes."""
    notes: list[str] = []
    noted: dict[str, dict[str, None]] = {}
    token = _noted.set(noted)
    try:
        yield notes
    finally:
        _noted.reset(token)
    for text, subjects in noted.items():
        notes.append(f"{text}: {some(list(subjects))}" if subjects else text)
        note(text, *subjects)


def with_list_notes(study: Callable[P, T]) -> Callable[P, T]:
    """For a function that reads lists, and returns a new object that has `notes`."""

    @wraps(study)
    def noting(*arguments: P.args, **named: P.kwargs) -> T:
        with gathered_notes() as notes:
            made = study(*arguments, **named)
        fields = vars(made)  # a copy would lose what the object has cached or vouches for
        fields["notes"] = (
            *(text for text in notes if text not in fields["notes"]),
            *fields["notes"],
        )
        return made

    return noting
