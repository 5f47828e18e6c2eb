"""Reading and writing cases."""

import os
from collections.abc import Mapping
from typing import Any

from otsengine.files import PathLike
from otsengine.io.catalog import case_names, find_case
from otsengine.io.matlab import run
from otsengine.io.ppc import to_network
from otsengine.io.text import read_text
from otsengine.network import Network

__all__ = ["case_names", "load", "read_text"]


def load(
    case: PathLike | Mapping[str, Any] | Network,
    *,
    rating: str = "A",
    fixed_power_factor: bool = False,
) -> Network:
    """A case from a path, a name, a PYPOWER-style dict or a `Network`."""
    if isinstance(case, Network):
        return case
    if isinstance(case, Mapping):
        network = to_network(case, "network")
    else:
        path = find_case(os.fspath(case))
        network = to_network(run(read_text(path)), path.stem)
    return network.replace(rating=rating, fixed_power_factor=fixed_power_factor)
