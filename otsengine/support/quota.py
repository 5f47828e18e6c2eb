"""The CPU quota of a container, from Linux's control groups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """In cores: the least quota of the process's control groups and of those above them."""
    try:
        return min(map(_quota_of, _cpu_groups(process)), default=math.inf)
    except (OSError, ValueError):  # not Linux
        return math.inf


def _cpu_groups(process: Path) -> Iterator[Path]:
    """Their folders. A container's mount may show only the part of the tree from some `root`."""
    groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in _lines(process / "mountinfo"):
        mount, _, system = line.partition(" - ")
        if (own := groups.get(system.partition(" ")[0])) is not None:
            root, point = mount.split()[3:5]
            below = own.relative_to(root) if own.is_relative_to(root) else Path()
            yield from (point / part for part in (below, *below.parents))


def _quota_of(group: Path) -> float:
    """Version 2 keeps the quota and its period in one file, and version 1 in two."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()
