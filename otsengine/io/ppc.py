"""MATPOWER's struct, which every reader yields, as a `Network`."""

from collections.abc import Mapping
from typing import Any

from otsengine.network import Branches, Buses, DcLines, Generators, Network


def to_network(case: Mapping[str, Any], name: str) -> Network:
    kinds = {"bus": Buses, "gen": Generators, "branch": Branches, "dcline": DcLines}
    tables: dict[str, Any] = {
        key: kind(*case[key].T[: len(kind.column_names())])
        for key, kind in kinds.items()
        if key in case
    }
    return Network(
        **tables,
        gencost=case.get("gencost"),
        dclinecost=case.get("dclinecost"),
        base_mva=case["baseMVA"].item(),
        name=name,
    )
