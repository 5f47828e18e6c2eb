"""Notes are plain text. Those that cannot change an answer are marked, so they can be folded."""

from collections.abc import Iterable, Sized


class Routine(str):
    """Says how something is represented, as opposed to what is assumed, changed or left out."""


def sorted_out(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those to show, with any that can change the answer first, and those to fold into one line."""
    notes = sorted(notes, key=lambda note: isinstance(note, Routine))
    shown = [note for note in notes if not isinstance(note, Routine)]
    routine = notes[len(shown) :]
    return (shown, routine) if len(routine) > 1 else (notes, [])


def folded(routine: Sized) -> str:
    return f"{len(routine)} routine notes on how the case is represented"
