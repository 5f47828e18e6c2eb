"""Loads, shunts and storage units, which can fail one by one.

Where the source lists them, each has its place among those of its kind for a number. Otherwise a
bus has one load and one shunt, which go by its id.
"""

import numpy as np

from otsengine.network.details import LOAD, SHUNT, Devices
from otsengine.network.end_shunts import counted, ends_of, shifted
from otsengine.network.network import Network, service_of
from otsengine.network.outages import Draws
from otsengine.network.tables import bus_rows
from otsengine.support.arrays import Indices

DEVICE_KINDS = ("load", "shunt", "storage")  # in the order of their codes


def devices_of(network: Network) -> Devices:
    """With their numbers. Where a bus's load has been changed, its loads follow in proportion."""
    if (listed := network.details.devices) is None:
        bus = shifted(network.bus, ends_of(network), -counted(network))
        ids, none = np.tile(bus.id, 2), np.zeros(len(bus))
        powers = np.r_[bus.pd, none], np.r_[bus.qd, none], np.r_[none, bus.gs], np.r_[none, bus.bs]
        return Devices(ids, np.repeat([LOAD, SHUNT], len(bus)), *powers, number=ids.astype(float))
    at, place = bus_rows(network.bus, listed.bus), np.cumsum(listed.kind == np.c_[:3], axis=1)
    columns = {
        "number": np.where(
            np.isnan(listed.number), place.T[range(len(at)), listed.kind], listed.number
        )
    }
    for name in ("pd", "qd"):
        own, now = getattr(listed, name), getattr(network.bus, name)[at]
        total = np.bincount(at, own)[at]
        columns[name] = own * np.divide(
            now, total, out=np.ones(len(at)), where=np.abs(total) > 1e-9
        )
    return listed.replace(**columns)


def draws_of(network: Network, kinds: Indices, numbers: Indices) -> tuple[Draws, Indices]:
    """Those that draw anything at a bus in service, and the place of each given one, or -1."""
    devices, buses = devices_of(network), service_of(network).bus
    at = bus_rows(network.bus, devices.bus)
    load, shunt = devices.pd + 1j * devices.qd, devices.gs - 1j * devices.bs
    keys, wanted = 3 * devices.number.astype(np.intp) + devices.kind, 3 * numbers + kinds
    rows = np.flatnonzero(np.isin(at, buses) & ((load != 0) | (shunt != 0)) & np.isin(keys, wanted))
    rows = rows[np.argsort(keys[rows])]
    base = network.base_mva
    draws = Draws(
        np.searchsorted(buses, at[rows]), *np.array([load, shunt], complex)[:, rows] / base
    )
    return draws, np.where(np.isin(wanted, keys[rows]), np.searchsorted(keys[rows], wanted), -1)


def further_names(network: Network) -> dict[str, tuple[str, ...] | None]:
    """By kind and number, for the DC lines and the devices that have names."""
    details = network.details
    names = {"dcline": details.dcline_names}
    if details.devices and details.device_names:
        every = np.array(details.device_names, object)
        names |= {
            kind: tuple(every[details.devices.kind == k]) for k, kind in enumerate(DEVICE_KINDS)
        }
    return names
