"""The elements of a pandapower net that make up its buses' loads and shunts, one by one."""

from typing import Any

import numpy as np

from otsengine.io.tools.frames import flags, numbers
from otsengine.io.tools.pandapower_circuit import Circuit, fixed_elements
from otsengine.network.details import LOAD, SHUNT, STORAGE, Devices

KINDS = {"shunt": SHUNT, "storage": STORAGE}


def read_devices(net: Any, circuit: Circuit) -> tuple[Devices, tuple[str, ...]]:
    """With their names. A ward's impedance is one of its own, as a split may part the two."""
    tables, xward = fixed_elements(net) | {"xward": net.xward}, net.xward
    of_xwards = [
        numbers(xward, "ps_mw") + 1j * numbers(xward, "qs_mvar"),
        numbers(xward, "pz_mw") - 1j * numbers(xward, "qz_mvar"),
    ]
    load, shunt = np.hstack([circuit.fixed, np.where(flags(xward, "in_service"), of_xwards, 0)])
    names = [f"{name} {index}" for name, table in tables.items() for index in table.index]
    at = np.concatenate([numbers(table, "bus") for table in tables.values()])
    kind = np.repeat([KINDS.get(name, LOAD) for name in tables], list(map(len, tables.values())))
    parted = np.flatnonzero((kind != SHUNT) & (shunt != 0))
    load = np.r_[load, np.zeros(len(parted))]
    shunt = np.r_[np.where(kind == SHUNT, shunt, 0), shunt[parted]]
    kind = np.r_[kind, np.full(len(parted), SHUNT)]
    devices = Devices(np.r_[at, at[parted]], kind, load.real, load.imag, shunt.real, shunt.imag)
    return devices, (*names, *(f"{names[row]} shunt" for row in parted.tolist()))
