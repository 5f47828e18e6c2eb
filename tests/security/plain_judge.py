"""No less safe, as the manual words it, from a plain power flow after each outage."""

from typing import NamedTuple

import numpy as np

from tests.grids import is_connected, rows
from tests.security.plain_flow import lost_load, plain_flow


class Standing(NamedTuple):
    """MVA, MW and p.u. `excess` and `beyond_limits` are with nothing out."""

    overload: float
    excess: np.ndarray
    beyond_limits: np.ndarray
    beyond_band: np.ndarray
    unsolved: set
    islanding: set
    lost: np.ndarray


def standing(network, result, q_limits=False):
    """At the result's outputs and set points, with each closed branch lost in turn."""
    bus, branch, bands = network.bus, network.branch, network.details.bands
    low, high = (bands.vmin, bands.vmax) if bands else (bus.vmin - 0.05, bus.vmax + 0.05)
    closed, numbers = branch.status > 0, np.arange(len(branch)) + 1
    point = result.gen.pg, result.bus.vm[rows(bus, network.gen.bus)]
    terms = {"q_limits": q_limits, "near": result}
    flows, vm = plain_flow(network, *point, **terms)
    excess = (flows - branch.rate_a).clip(min=0)
    after = {row: plain_flow(network, *point, [row], **terms) for row in numbers[closed]}
    flows, voltages = map(np.array, zip(*filter(None, after.values()), strict=True))
    return Standing(
        overload=np.maximum(flows.max(axis=0) - branch.rate_c, excess).sum(),
        excess=excess,
        beyond_limits=np.maximum(bus.vmin - vm, vm - bus.vmax).clip(min=0),
        beyond_band=np.fmax(np.fmax.reduce(np.maximum(low - voltages, voltages - high)), 0),
        unsolved={row for row, state in after.items() if state is None},
        islanding={row for row in after if not is_connected(network, closed & (numbers != row))},
        lost=np.array([lost_load(network, [row]) for row in numbers]),
    )


def harms(plan, baseline):
    """A word of the product's for each way in which the plan is less safe."""
    islanding = np.isin(np.arange(len(plan.lost)) + 1, [*plan.islanding - baseline.islanding])
    found = {
        "split the grid": islanding.any(),
        "lose more load": ((plan.lost > baseline.lost + 1e-4) & ~islanding).any(),
        "no power flow": bool(plan.unsolved - baseline.unsolved),
        "overload after outages": plan.overload > baseline.overload + 0.01,
        "over their rating": (plan.excess > baseline.excess + 0.01).any(),
        "voltage limits": (plan.beyond_limits > baseline.beyond_limits + 0.01).any(),
        "voltage band": (plan.beyond_band > baseline.beyond_band + 0.001).any(),
    }
    return [words for words, is_so in found.items() if is_so]
