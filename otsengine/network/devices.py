"""Loads, shunts and storage units, which can fail one by one.

Where the source lists them, each has its place among those of its kind for a number. Otherwise a
bus has one load and one shunt, which go by its id.
"""

from typing import Any

import numpy as np

from otsengine.network.details import LOAD, SHUNT, Devices
from otsengine.network.end_shunts import counted, ends_of, shifted
from otsengine.network.network import Network, service_of
from otsengine.network.outages import Draws
from otsengine.network.tables import bus_rows
from otsengine.support.arrays import Indices, Mask

DEVICE_KINDS = ("load", "shunt", "storage")  # in the order of their codes
POWERS = ("pd", "qd", "gs", "bs")


def devices_of(network: Network) -> Devices:
    """With their numbers. Where a bus's sum has been changed, its parts follow in proportion."""
    bus = shifted(network.bus, ends_of(network), -counted(network))
    if (listed := network.details.devices) is None:
        ids, none = np.tile(bus.id, 2), np.zeros(len(bus))
        powers = np.r_[bus.pd, none], np.r_[bus.qd, none], np.r_[none, bus.gs], np.r_[none, bus.bs]
        return Devices(ids, np.repeat([LOAD, SHUNT], len(bus)), *powers, number=ids.astype(float))
    at, place = bus_rows(network.bus, listed.bus), np.cumsum(listed.kind == np.c_[:3], axis=1)
    columns = {
        "number": np.where(
            np.isnan(listed.number), place.T[range(len(at)), listed.kind], listed.number
        )
    }
    for name in POWERS:
        own, now = getattr(listed, name), getattr(bus, name)[at]
        total = np.bincount(at, own)[at]
        columns[name] = own * np.divide(
            now, total, out=np.ones(len(at)), where=np.abs(total) > 1e-9
        )
    return listed.replace(**columns)


def are_listed(network: Network) -> bool:
    """Whether they go by their places, and not by their buses."""
    listed = network.details.devices
    return listed is not None and bool(np.isnan(listed.number[0]))


def count_of(network: Network, kind: str) -> int:
    """How many of this kind the source lists."""
    listed = network.details.devices
    return 0 if listed is None else int((listed.kind == DEVICE_KINDS.index(kind)).sum())


def numbers_of(network: Network, kind: str, *, drawing: bool = False) -> Indices:
    """Those of a kind of device, sorted. If `drawing`, only of those that are in service."""
    devices = devices_of(network)
    chosen = devices.kind == DEVICE_KINDS.index(kind)
    if drawing:
        chosen &= _is_drawing(network, devices)
    return np.sort(devices.number[chosen]).astype(np.intp)


def _is_drawing(network: Network, devices: Devices) -> Mask:
    is_live = np.isin(devices.bus, network.bus.id[service_of(network).bus])
    return np.asarray(is_live & np.any([getattr(devices, name) for name in POWERS], axis=0))


def draws_of(network: Network, kinds: Indices, numbers: Indices) -> tuple[Draws, Indices]:
    """Those that draw anything at a bus in service, and the place of each given one, or -1."""
    devices, buses = devices_of(network), service_of(network).bus
    at = bus_rows(network.bus, devices.bus)
    load, shunt = np.array([devices.pd + 1j * devices.qd, devices.gs - 1j * devices.bs], complex)
    keys, wanted = 3 * devices.number.astype(np.intp) + devices.kind, 3 * numbers + kinds
    rows = np.flatnonzero(_is_drawing(network, devices) & np.isin(keys, wanted))
    rows = rows[np.argsort(keys[rows])]
    base = network.base_mva
    draws = Draws(np.searchsorted(buses, at[rows]), load[rows] / base, shunt[rows] / base)
    return draws, np.where(np.isin(wanted, keys[rows]), np.searchsorted(keys[rows], wanted), -1)


def further_names(network: Network) -> dict[str, Any]:
    """By kind and number, for all but branches and units. `windings` has each trafo3w's rows."""
    details = network.details
    names: dict[str, Any] = {"dcline": details.dcline_names, "trafo3w": details.bank_names}
    names["windings"] = details.banks and tuple(map(tuple, details.banks.windings.tolist()))
    if details.devices and details.device_names:
        every = np.array(details.device_names, object)
        names |= {
            kind: tuple(every[details.devices.kind == k]) for k, kind in enumerate(DEVICE_KINDS)
        }
    return names
