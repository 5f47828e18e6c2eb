"""`load`: from whatever names a case to its `Network`."""

import os
from collections.abc import Mapping
from typing import Any

from otsengine.errors import UsageError
from otsengine.io.formats import read_case
from otsengine.io.names import find_case
from otsengine.io.ppc import to_network
from otsengine.io.tools.sources import read_tool_case
from otsengine.network import Network
from otsengine.support.files import PathLike


def load(
    case: PathLike | Mapping[str, Any] | Network,
    *,
    rating: str = "A",
    fixed_power_factor: bool = False,
    snapshot: object = None,
) -> Network:
    """A case from a path, a name, a PYPOWER-style dict, or a pandapower, PyPSA or PowSyBl net.

    `rating` picks the column that limits flows: A, B or C. `fixed_power_factor` ties the reactive
    power of dispatchable loads to their real power. A `Network` keeps its own choices wherever
    these arguments have their defaults. `snapshot` picks one of a PyPSA network's.
    """
    if (from_tool := read_tool_case(case, snapshot)) is not None:
        network = from_tool
    elif isinstance(case, Network):
        network = case
    elif isinstance(case, Mapping):
        network = to_network(case, "network")
    elif isinstance(case, str | os.PathLike):
        network = read_case(find_case(os.fspath(case)))
    else:
        raise UsageError(f"a case is a path, a name or a dict, not {type(case).__name__}")
    if rating != "A":
        network = network.replace(rating=rating)
        if (
            network.branch.rate_a.any()
            and not getattr(network.branch, f"rate_{rating.lower()}").any()
        ):
            network = _noted(network, f"no branch has a rating {rating}, so flows are unlimited")
    if fixed_power_factor:
        network = network.replace(fixed_power_factor=True)
    return network


def _noted(network: Network, note: str) -> Network:
    return network if note in network.notes else network.replace(notes=(*network.notes, note))
