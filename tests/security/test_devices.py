"""Outages of three-winding transformers, DC lines, loads, shunts and storage, on random grids."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from scipy import optimize

import otsengine as ots
from otsengine.io.draft import stacked
from otsengine.network.details import LOAD, SHUNT, STORAGE, Banks, Details, Devices
from tests.grids import examples, rows, seeds
from tests.security.plain_flow import plain_flow
from tests.security.reference import by_branch, dc_flow_law, tight_network

STAR, TERTIARY, SENT = 100, 101, 12.0


def equipped(seed):
    """With a bank that has a reactor on its tertiary, a DC line, and named devices."""
    network = tight_network(seed, share=0.4)
    bus, count, rng = network.bus, len(network.branch), np.random.default_rng(seed)
    at, near = rng.permutation(bus.id), rng.permutation(bus.id)
    idle = np.setdiff1d(bus.id, network.gen.bus)  # where a converter need hold no voltage
    ends = rng.choice(idle, 2, replace=False) if len(idle) > 1 else at[:2]
    devices = Devices(
        np.r_[at[:3], TERTIARY, bus.id, bus.id],
        np.r_[LOAD, STORAGE, SHUNT, SHUNT, np.repeat([LOAD, SHUNT], len(bus))],
        np.r_[20, -15, 0, 0, bus.pd, 0 * bus.pd],
        np.r_[8, 2, 0, 0, bus.qd, 0 * bus.pd],
        np.r_[0, 0, 3, 0, 0 * bus.pd, bus.gs],
        np.r_[0, 0, 25, -20, 0 * bus.pd, bus.bs],
    )
    names = ("mill", "battery", "capacitor", "reactor", *(f"x{k}" for k in range(2 * len(bus))))
    bus = stacked(bus, ots.Buses([STAR, TERTIARY], vmin=0.8))
    sums = {
        name: np.bincount(rows(bus, devices.bus), getattr(devices, name))
        for name in ("pd", "qd", "gs", "bs")
    }
    windings = ots.Branches([*near[:2], TERTIARY], STAR, 0.003, 0.09, 0, 90, 90, 40)
    return network.replace(
        bus=bus.replace(**sums),
        branch=stacked(network.branch, windings).replace(rate_a=0),
        dcline=ots.DcLines(*ends[:, None], pf=SENT, pt=SENT, pmin=SENT, pmax=SENT),
        details=Details(
            banks=Banks([count + 1], count + 2, count + 3),
            devices=devices,
            bank_names=("T1",),
            device_names=names,
            dcline_names=("cable",),
        ),
    )


OUTAGES = ("T1", "cable", "mill", "battery", "capacitor", "reactor", "2+mill+cable", "T1+reactor")


def left_by(network, outage=""):
    """A plain case without those devices and with the DC line as two loads, and the open rows."""
    parts, details, bus = outage.split("+"), network.details, network.bus
    gone, line = np.isin(details.device_names, parts), network.dcline
    columns = {
        name: getattr(bus, name)
        - np.bincount(
            rows(bus, details.devices.bus), gone * getattr(details.devices, name), len(bus)
        )
        for name in ("pd", "qd", "gs", "bs")
    }
    if "cable" not in parts:
        columns["pd"] += SENT * (1.0 * (bus.id == line.from_bus) - (bus.id == line.to_bus))
    opened = [int(part) for part in parts if part.isdecimal()]
    opened += details.banks.windings[0].tolist() * ("T1" in parts)
    return network.replace(bus=columns, dcline=line.only([]), details=Details()), opened


def ac_excess(network, result, outages=OUTAGES):
    vg = result.bus.vm[rows(network.bus, network.gen.bus)]
    after = [
        plain_flow(left, result.gen.pg, vg, opened)[0] for left, opened in each(network, outages)
    ]
    return (np.max(after, axis=0) - network.branch.rate_c).clip(min=0)


def dc_laws(network, outages=OUTAGES):
    return [dc_flow_law(*left) for left in each(network, outages)]


def dc_excess(network, result, outages=OUTAGES):
    after = [np.abs(slopes @ result.gen.pg + rest) for slopes, rest in dc_laws(network, outages)]
    return (np.max(after, axis=0) - network.branch.rate_c).clip(min=0)


def each(network, outages):
    return [left_by(network, outage) for outage in outages]


EXCESS = {"ac": ac_excess, "dc": dc_excess}
MODELS = pytest.mark.parametrize("model", ["ac", "dc"])


@MODELS
@given(seeds)
@examples(3)
def test_each_outage_is_the_power_flow_without_that_equipment(model, seed):
    network = equipped(seed).replace(branch={"rate_c": 1e-3})
    for outage in OUTAGES:
        result = ots.flow(network, model=model, outages=outage)
        expected = EXCESS[model](network, result, [outage])
        assert by_branch(network, result.security) == pytest.approx(expected, abs=1e-3), outage
        assert not (result.security.islanding or result.security.lost_load)


@given(seeds)
@examples(5)
def test_the_secure_dc_dispatch_is_that_of_one_linear_program(seed):
    network = equipped(seed)
    gen, rating, soft = network.gen, network.branch.rate_c, np.eye(len(network.branch))
    limits = [
        (np.c_[sign * slopes, -soft], rating - sign * rest)
        for slopes, rest in dc_laws(network)
        for sign in (1, -1)
    ]
    best = optimize.linprog(
        np.r_[network.gencost[:, 5], np.full(len(soft), 300)],
        *map(np.concatenate, zip(*limits, strict=True)),
        [np.r_[np.ones(len(gen)), 0 * rating]],
        [network.bus.pd.sum() + network.bus.gs.sum()],
        [*zip(gen.pmin, gen.pmax, strict=True), *[(0, None)] * len(soft)],
    )
    result = ots.solve(ots.assemble(network, "dc", outages=OUTAGES, overload_price=300))
    assert result.objective == pytest.approx(best.fun + network.gencost[:, 6].sum(), rel=1e-6)


@given(seeds)
@examples(3)
def test_the_secure_ac_dispatch_has_the_overload_that_it_claims(seed):
    network = equipped(seed)
    result = ots.solve(ots.assemble(network, "ac", outages=OUTAGES))
    assert (result.status, result.security.outages) == ("locally-optimal", len(OUTAGES))
    assert result.security.overload == pytest.approx(ac_excess(network, result).sum(), abs=0.01)


@MODELS
@pytest.mark.parametrize("objective", ["cost", "overload"])
def test_so_has_a_plan(model, objective):
    network = equipped(5).replace(branch={"rate_c": 12.0})
    result = ots.switch(
        network, model=model, objective=objective, outages=OUTAGES, max_trials=30, workers=1
    )
    assert result.plan.actions and not result.plan.less_safe
    expected = EXCESS[model](result.plan.network, result).sum()
    assert result.security.overload == pytest.approx(expected, abs=0.01)


def test_a_load_that_goes_by_its_bus_fails_wherever_a_split_has_put_it():
    network = ots.load("case39")
    result = ots.switch(
        network, model="dc", actions="split", outages="load all", max_trials=1, workers=1
    )
    listed = result.plan.network.replace(branch={"rate_a": 0, "rate_c": 1e-3})
    split = {"kind": "split", "bus": 16, "new_bus": 40, "branches": [25, 28], "load": True}
    after = listed.apply([split])
    assert after.bus.pd[39] == network.bus.pd[15]
    found = ots.flow(after, model="dc", outages="load 16")
    slopes, rest = dc_flow_law(after.replace(bus={"pd": np.r_[after.bus.pd[:39], 0]}))
    assert by_branch(after, found.security) == pytest.approx(
        (np.abs(slopes @ found.gen.pg + rest) - 1e-3).clip(min=0), abs=1e-3
    )


def test_a_bank_that_feeds_a_load_cuts_it_off_and_one_winding_cuts_off_its_bus():
    network = equipped(1)
    tertiary = len(network.branch)
    security = ots.flow(network, outages=["T1", tertiary], islanding="skip").security
    assert (security.outages, security.islanding) == (2, (tertiary,))
    loaded = network.replace(bus={"pd": network.bus.pd + 7 * (network.bus.id == TERTIARY)})
    security = ots.solve(ots.assemble(loaded, "dc", outages="T1")).security
    assert [(one.outage, one.mw) for one in security.lost_load] == [
        (*security.islanding, pytest.approx(7))
    ]


def test_the_loss_of_a_dc_line_or_of_storage_can_leave_too_little_supply():
    network = ots.Network(
        ots.Buses([1, 2, 3], [3, 3, 1], pd=[0, 0, 100]),
        ots.Generators([1, 2], [50, 50], pmax=[200, 60]),
        ots.Branches([2], [3], x=0.1),
        dcline=ots.DcLines([1], [3], pf=50, pt=50, pmax=50),
        details=Details(devices=Devices([3, 3], [LOAD, STORAGE], pd=[130, -30])),
    )
    lost = ots.flow(network, model="dc", outages="dcline 1,storage 1,load 1").security.lost_load
    assert {one.outage: one.mw for one in lost} == pytest.approx({"dcline 1": 40, "storage 1": 20})


@MODELS
@pytest.mark.parametrize("is_named", [True, False])
def test_a_stored_problem_keeps_them(model, is_named, tmp_path):
    network, outages = (
        (equipped(2), OUTAGES) if is_named else (ots.load("case30"), "load 8,shunt 5")
    )
    problem = ots.assemble(network, model, outages=outages)
    ots.write_problem(problem, tmp_path / "problem.npz")
    stored = ots.read_problem(tmp_path / "problem.npz")
    assert stored.as_assembled and stored.options == problem.options
    assert np.load(tmp_path / "problem.npz")["version"] == 4
    result = ots.solve(stored, condition=False)
    assert result.objective == pytest.approx(ots.solve(problem).objective)
    ots.write_result(result, tmp_path / "result.json")
    back = ots.read_result(tmp_path / "result.json")
    assert (back.security, back.names) == (result.security, result.names)


def test_a_load_fails_at_its_size_in_each_scenario(tmp_path):
    network = ots.load("case30").replace(branch={"rate_c": 15.0})
    changes = {str(scale): {"bus": {"pd": scale * network.bus.pd}} for scale in (0.0, 0.8)}
    changes["0.0"]["bus"]["qd"] = 0
    with ThreadPoolExecutor(1) as executor:
        options = {"formulation": "dc", "outages": "load all", "executor": executor}
        idle, busy = ots.batch(network, changes, tmp_path, **options)
    fresh = ots.assemble(network.replace(**changes["0.8"]), "dc", outages="load all")
    assert idle["objective"] == pytest.approx(0, abs=1e-6)
    assert busy["objective"] == pytest.approx(ots.solve(fresh).objective)


def test_remedies_for_them_hold_in_a_plain_flow():
    network = equipped(5)
    before = ots.flow(network)
    rating = np.hypot(before.branch.pf, before.branch.qf) + 4
    network, checked = network.replace(branch={"rate_a": rating}), 0
    for outage in ("T1", "cable", "mill", "capacitor"):
        left, opened = left_by(network, outage)
        found = ots.remedy(network, outages=outage, actions="open", max_actions=1, workers=1)
        for option in (option for one in found.remedies for option in one.options):
            out = [*opened, option.actions[0].row]
            flows, checked = plain_flow(left, before.gen.pg, network.gen.vg, out)[0], checked + 1
            assert option.loading == pytest.approx((flows / rating).max(), abs=1e-4)
    assert checked
