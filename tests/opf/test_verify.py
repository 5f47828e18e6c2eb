"""The AC check on a point that is feasible by construction, with one thing broken at a time."""

from dataclasses import replace

import numpy as np
import pytest

import otsengine as ots
from otsengine.opf.verify import ac_violations
from otsengine.result import BusResults, DcLineResults, GenResults
from tests.grids import end_powers, incidence, random_network

KINDS = ("balance", "voltage", "generator", "rating", "angle", "dcline")


def with_dc_line(network):
    """It takes 10 MW and delivers 8, and the loads make up for that."""
    ids, moved = network.bus.id, np.r_[-10, 8, np.zeros(len(network.bus) - 2)]
    line = ots.DcLines(ids[:1], ids[1:2], pf=10, pt=8, pmin=0, pmax=20, loss0=1, loss1=0.1)
    return network.replace(dcline=line, bus={"pd": network.bus.pd + moved})


GRID = with_dc_line(random_network(4))
BUS, GEN, BRANCH = GRID.bus, GRID.gen, GRID.branch
LOADING = np.abs(end_powers(BUS, BRANCH)).max(axis=0)
ANGLE = incidence(GRID) @ BUS.va


def check(network, closed=True, **voltages):
    bus, line, unknown = network.bus, network.dcline, np.full(len(network.bus), np.nan)
    return ac_violations(
        network,
        replace(BusResults(bus.id, bus.vm, bus.va, unknown, unknown), **voltages),
        GenResults(network.gen.pg, network.gen.qg),
        DcLineResults(line.pf, line.pt, line.qf, line.qt),
        np.broadcast_to(closed, len(network.branch)),
    )


def only(kind=None, amount=0):
    return pytest.approx({name: amount * (name == kind) for name in KINDS}, abs=1e-12)


def test_a_feasible_point_passes():
    assert check(GRID) == only()


@pytest.mark.parametrize(
    ("kind", "amount", "changes"),
    [
        ("balance", 0.01, {"bus": {"pd": BUS.pd + 1}}),
        ("balance", 0.02, {"bus": {"qd": BUS.qd - 2}}),
        ("balance", 0.01 * BUS.vm.max() ** 2, {"bus": {"bs": BUS.bs + 1}}),
        ("voltage", 0.01, {"bus": {"vmax": BUS.vm - 0.01}}),
        ("voltage", 0.01, {"bus": {"vmin": BUS.vm + 0.01}}),
        ("generator", 0.01, {"gen": {"pmax": GEN.pg - 1}}),
        ("generator", 0.01, {"gen": {"pmin": GEN.pg + 1}}),
        ("generator", 0.01, {"gen": {"qmax": GEN.qg - 1}}),
        ("generator", 0.01, {"gen": {"qmin": GEN.qg + 1}}),
        ("rating", 0.001, {"branch": {"rate_a": LOADING - 0.1}}),
        ("rating", 0.001, {"branch": {"rate_b": LOADING - 0.1}, "rating": "B"}),
        ("angle", np.radians(1), {"branch": {"angmax": ANGLE - 1}}),
        ("angle", np.radians(1), {"branch": {"angmin": ANGLE + 1}}),
        ("dcline", 0.01, {"dcline": {"pmax": 9}}),
        ("dcline", 0.01, {"dcline": {"qminf": 1, "qmaxf": 2}}),
        ("dcline", 0.01, {"dcline": {"qmint": -2, "qmaxt": -1}}),
        ("dcline", 0.01, {"dcline": {"loss1": 0.2}}),
        (None, 0, {"branch": {"rate_a": 0, "angmin": 0, "angmax": 0}}),
    ],
)
def test_each_violation_is_measured(kind, amount, changes):
    assert check(GRID.replace(**changes)) == only(kind, amount)


def test_an_open_branch_carries_nothing_and_has_no_limits():
    closed = np.arange(len(BRANCH)) != 0
    network = GRID.replace(branch={"rate_a": np.where(closed, BRANCH.rate_a, 1e-3)})
    lost = np.array(end_powers(BUS, BRANCH))[:, 0] / 100
    assert check(network, closed) == only("balance", np.abs([lost.real, lost.imag]).max())


def test_a_load_off_its_power_factor():
    gen = ots.Generators([1], pg=-10, qg=-4, pmin=-40, pmax=0, qmin=-20, qmax=0)
    network = ots.Network(ots.Buses([1], pd=-10, qd=-4), gen, ots.Branches([], []))
    assert check(network) == only()
    assert check(network.replace(fixed_power_factor=True)) == only("generator", 0.01)


@pytest.mark.parametrize("unknown", ["vm", "va"])
def test_unknown_voltages_never_pass(unknown):
    assert check(GRID, **{unknown: np.full(len(BUS), np.nan)})["balance"] > 0.01
