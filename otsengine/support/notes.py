"""Which notes cannot change an answer, and so can be folded.

A note is plain text wherever it is stored, so these are known by the words that they begin with.
"""

from collections.abc import Iterable, Sized
from enum import StrEnum


class Routine(StrEnum):
    """Says how something is represented, as opposed to what is assumed, changed or left out."""

    BOUNDARIES = "boundary lines end at a fixed exchange, at a new bus"
    BUS_NAMES = "bus names are left out"
    COMPENSATORS = "static var compensators became generators"
    DEAD_BUSES = "buses cut off from all load and generation are left out"
    FICTITIOUS = "fictitious injections became load"
    FURTHER_RATINGS = "ratings after the third are not read"
    LOOPS = "branches with both ends at one bus carry nothing"
    NETTED = "distributed generation is taken off the load"
    OWN_NUMBERS = "the buses in the file's field"
    SLACK = "as in PowSyBl, a mismatch under 1 MW is left at the slack bus"
    STARS = "three-winding transformers became three branches each"
    SWITCH_ROWS = "the switches follow the branches"
    TIES = "branches with no impedance join their buses"


class OfDispatch(StrEnum):
    """Bears on a dispatch alone, and so is routine in a power flow."""

    CURRENTS = "in a dispatch, limits on current are taken as MVA at 1 p.u."
    MEGAWATTS = "in a dispatch, limits in MW are taken as MVA"
    NO_COST = "no cost is given"
    NO_COSTS = "there are no costs"
    SLACKS = "in a dispatch, an island keeps one angle reference, so these are ordinary buses"


def sorted_out(notes: Iterable[str], *, at_set_points: bool = False) -> tuple[list[str], list[str]]:
    """Those to show, with any that can change the answer first, and those to fold into one line."""
    openings = (*Routine, *(OfDispatch if at_set_points else ()))
    notes = sorted(notes, key=lambda note: note.startswith(openings))
    shown = [note for note in notes if not note.startswith(openings)]
    routine = notes[len(shown) :]
    return (shown, routine) if len(routine) > 1 else (notes, [])


def folded(routine: Sized) -> str:
    return f"{len(routine)} routine notes on how the case is represented"


def assumes_costs(notes: Iterable[str]) -> bool:
    return any(note.startswith((OfDispatch.NO_COST, OfDispatch.NO_COSTS)) for note in notes)
