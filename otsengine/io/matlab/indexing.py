"""Reading, assigning and deleting parts of an array, with MATLAB's 1-based subscripts."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab.values import (
    MAX_ELEMENTS,
    Array,
    Value,
    Work,
    array,
    is_cell,
    numbers,
)
from otsengine.support.arrays import Indices

Subscript = Array | None  # None is a lone colon


def select(source: Array, subscripts: list[Subscript], work: Work) -> Array:
    """source(subscripts)"""
    positions = _positions(source, subscripts, work, may_grow=False)
    if len(positions) == 2:
        work.allocate(*map(len, positions))
        return source[np.ix_(*positions)]
    columns, rows = np.divmod(positions[0], max(len(source), 1))
    picked: Array = source[rows, columns]
    (given,) = subscripts
    if given is None:
        return picked[:, None]
    if 1 in source.shape and source.size != 1 and 1 in given.shape:
        return picked[None] if len(source) == 1 else picked[:, None]
    if given.dtype == bool:
        return picked[None] if len(given) == 1 else picked[:, None]
    return picked.reshape(given.shape[::-1]).T


def assign(target: Array, subscripts: list[Subscript], value: Value, work: Work) -> Array:
    """`target` after target(subscripts) = value. It changes in place unless it is shared."""
    new = array(value)
    if new.shape == (0, 0):
        return _delete(target, subscripts, work)
    if is_cell(new) != is_cell(target) and target.size:
        raise CaseError("cells and numbers cannot be assigned to each other")
    if target.shape == (0, 0) and len(subscripts) == 2:
        subscripts = _colons_sized_by(new, subscripts)
    positions = _positions(target, subscripts, work, may_grow=True)
    counts = [len(at) for at in positions]
    if len(positions) == 2:
        fits = [n for n in counts if n != 1] == [n for n in new.shape if n != 1]
        work.allocate(*counts)
    else:
        fits = counts == [new.size]
    if not fits and new.size != 1:
        places = " by ".join(map(str, counts))
        raise CaseError(f"{len(new)} by {new.shape[1]} values do not fit {places} places")

    target = _own(target, _shape_to_hold(target, positions), new, work)
    if len(positions) == 2:
        target[np.ix_(*positions)] = new if new.size == 1 else new.reshape(counts)
    else:
        columns, rows = np.divmod(positions[0], max(len(target), 1))
        target[rows, columns] = new.ravel("F")
    return target


def _colons_sized_by(new: Array, subscripts: list[Subscript]) -> list[Subscript]:
    """On an array that is still empty, a colon spans the value."""
    single = any(given is not None and given.size == 1 for given in subscripts)
    return [
        np.arange(1.0, (new.size if single else extent) + 1)[None] if given is None else given
        for given, extent in zip(subscripts, new.shape, strict=True)
    ]


def _shape_to_hold(target: Array, positions: list[Indices]) -> tuple[int, int]:
    rows, columns = target.shape
    reach = [int(at.max(initial=-1)) + 1 for at in positions]
    if len(reach) == 2:
        return max(rows, reach[0]), max(columns, reach[1])
    if reach[0] <= target.size:
        return rows, columns
    if rows > 1 and columns > 1:
        raise CaseError(f"index {reach[0]} is beyond the size {target.size}")
    return (reach[0], 1) if rows > 1 else (1, reach[0])


def _own(target: Array, shape: tuple[int, int], new: Array, work: Work) -> Array:
    """`target`, or a copy if it is shared, too small, or of a type that cannot hold `new`."""
    kind = np.result_type(target, new) if target.size else new.dtype
    if target.flags.writeable and target.shape == shape and target.dtype == kind:
        return target
    work.allocate(*shape)
    grown = np.full(shape, "" if is_cell(new) else 0, kind)
    if target.size:
        grown[: len(target), : target.shape[1]] = target
    return grown


def _delete(target: Array, subscripts: list[Subscript], work: Work) -> Array:
    positions = _positions(target, subscripts, work, may_grow=False)
    work.spend(target.size)
    if len(subscripts) == 1 and 1 in target.shape:
        return np.delete(target, positions[0], axis=1 if len(target) == 1 else 0)
    for axis in (0, 1):
        if len(subscripts) == 2 and subscripts[1 - axis] is None:
            return np.delete(target, positions[axis], axis=axis)
    raise CaseError("only whole rows or columns can be deleted")


def _positions(
    source: Array, subscripts: list[Subscript], work: Work, *, may_grow: bool
) -> list[Indices]:
    if len(subscripts) not in (1, 2):
        raise CaseError("an array takes one or two subscripts")
    extents = source.shape if len(subscripts) == 2 else (source.size,)
    positions = []
    for given, extent in zip(subscripts, extents, strict=True):
        work.spend(extent if given is None else given.size)
        if given is None:
            positions.append(np.arange(extent))
            continue
        flat = np.flatnonzero(given.T) + 1.0 if given.dtype == bool else numbers(given).ravel("F")
        if (broken := flat[(flat < 1) | (flat != np.floor(flat))]).size:
            raise CaseError(f"index {broken[0]:g} is not a positive whole number")
        if (last := flat.max(initial=0)) > (MAX_ELEMENTS if may_grow else extent):
            bound = f"limit of {MAX_ELEMENTS:,} elements" if may_grow else f"size {extent}"
            raise CaseError(f"index {last:.12g} is beyond the {bound}")
        positions.append(flat.astype(np.intp) - 1)
    return positions
