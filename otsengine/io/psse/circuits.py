"""PSS/E's names for branches, machines, loads and shunts."""

from collections.abc import Sequence

from otsengine.support.arrays import Indices


def branch_names(ends: Sequence[Indices], circuits: Sequence[str]) -> list[str]:
    """From-to-circuit, with a third bus for a three-winding transformer."""
    parts = zip(*(end.tolist() for end in ends), circuits, strict=True)
    return ["-".join(map(str, part)) for part in parts]


def machine_names(buses: Indices, ids: Sequence[str]) -> list[str]:
    """With a dash, these would read as ranges of rows."""
    return [f"{bus}:{own}" for bus, own in zip(buses.tolist(), ids, strict=True)]


def device_names(kind: str, buses: Indices, ids: Sequence[str]) -> list[str]:
    """As in "load 101:A", "shunt 101:1" and "switched shunt 101:1"."""
    return [f"{kind} {name}" for name in machine_names(buses, ids)]
