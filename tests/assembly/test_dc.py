"""The DC models against dense linear programs, one for each topology."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import otsengine as ots
from otsengine.solvers import run
from otsengine.solvers.base import Request
from tests.grids import examples, incidence, is_connected, random_network, seeds, solved

DC_MODELS = st.sampled_from(["matpower", "admittance"])


def dense_dc(network, closed, dc_model="matpower"):
    """The least cost in MW and radians, over (angles, outputs). No angle is a reference."""
    bus, gen, branch = network.bus, network.gen, network.branch
    if dc_model == "matpower":
        b, shift = 100 / (branch.x * np.where(branch.tap, branch.tap, 1)), np.radians(branch.shift)
    else:
        b, shift = -100 * (1 / (branch.r + 1j * branch.x)).imag, 0
    across = np.pad(incidence(network), ((0, 0), (0, len(gen))))[closed]
    flow, offset = b[closed, None] * across, (b * shift)[closed]
    leaving = incidence(network)[closed].T
    output = np.pad(1.0 * (bus.id[:, None] == gen.bus), ((0, 0), (len(bus), 0)))
    load = bus.pd + bus.gs - leaving @ offset
    rating = np.where(branch.rate_a, branch.rate_a, np.inf)[closed]
    limits = np.array([branch.angmin, branch.angmax])[:, closed]
    limits = np.radians(np.where(np.abs(limits) < 360, limits, [[-np.inf], [np.inf]]))
    free = np.full(len(bus), np.inf)
    found = milp(
        np.r_[np.zeros(len(bus)), network.gencost[:, 5]],
        bounds=Bounds(np.r_[-free, gen.pmin], np.r_[free, gen.pmax]),
        constraints=[
            LinearConstraint(output - leaving @ flow, load, load),
            LinearConstraint(flow, offset - rating, offset + rating),
            LinearConstraint(across, *limits),
        ],
    )
    return found.fun + network.gencost[:, 6].sum() if found.success else np.inf


def by_enumeration(
    network, dc_model="matpower", max_open=None, switchable=None, allow_islands=False
):
    may_open = np.ones(len(network.branch), bool) if switchable is None else switchable
    plans = map(np.array, product(*([True, False][: 1 + may] for may in may_open.tolist())))
    return min(
        dense_dc(network, closed, dc_model)
        for closed in plans
        if max_open is None or (~closed).sum() <= max_open
        if allow_islands or is_connected(network, closed)
    )


def by_branch_and_bound(network, **options):
    """HiGHS alone, so that no start can hide a row that cuts the optimum off."""
    problem = ots.assemble(network, "dc-ots", **options)
    return problem.objective(run("highs", problem, Request(gap=0)).x)


@examples(20)
@given(seeds, DC_MODELS)
def test_dc_equals_a_dense_program(seed, dc_model):
    network = random_network(seed)
    cost = solved(network, "dc", dc_model=dc_model).objective or np.inf
    assert cost == pytest.approx(dense_dc(network, network.branch.status > 0, dc_model), rel=1e-8)


@examples(30)
@given(seeds, DC_MODELS, st.sampled_from([None, 1, 2]), st.booleans(), st.booleans(), st.booleans())
def test_dc_ots_equals_enumeration(seed, dc_model, max_open, masked, allow_islands, unlimited):
    network, rng = random_network(seed, buses=4, chords=1), np.random.default_rng(seed)
    count = len(network.branch)
    if unlimited:
        rate_a = network.branch.rate_a * (rng.random(count) < 0.6)
        network = network.replace(branch={"rate_a": rate_a, "angmin": -360, "angmax": 360})
    options = {
        "dc_model": dc_model,
        "max_open": max_open,
        "switchable": rng.random(count) < 0.6 if masked else None,
        "allow_islands": allow_islands,
    }
    best = by_enumeration(network, **options)
    if np.isinf(best):
        assert solved(network, "dc-ots", **options).status == "infeasible"
    else:
        assert by_branch_and_bound(network, **options) == pytest.approx(best, rel=1e-6)


def two_buses(**branch):
    """100 MW of load at bus 2, which costs 10 $/MWh from bus 1 and 50 at home."""
    count = len(branch["x"])
    return ots.Network(
        ots.Buses([1, 2], kind=[3, 1], pd=[0, 100]),
        ots.Generators([1, 2], pmax=200),
        ots.Branches([1] * count, [2] * count, **branch),
        [[2, 0, 0, 3, 0, 10, 0], [2, 0, 0, 3, 0, 50, 0]],
    )


def test_a_branch_with_no_susceptance_is_no_detour():
    network = two_buses(r=[0, 0, 0.1], x=[0.1, 0.1, 0], rate_a=[10, 100, 0])
    assert by_branch_and_bound(network, dc_model="admittance", max_open=1) == pytest.approx(1000)


def test_a_phase_shifter_with_no_reactance_may_drive_more_than_the_load():
    network = two_buses(r=[0, 0.1], x=[0.01, 0], shift=[0, 10])
    assert by_branch_and_bound(network, max_open=0) == pytest.approx(1000)


def test_a_fixed_big_m_is_flagged_only_below_the_valid_one():
    network = ots.load("pglib_opf_case5_pjm")
    valid, best = ots.assemble(network, "dc-ots").valid_big_m, by_enumeration(network)

    assert not ots.assemble(network, "dc-ots", big_m=valid).notes
    assert by_branch_and_bound(network, big_m=valid) == pytest.approx(best)
    assert "may cut off" in ots.assemble(network, "dc-ots", big_m=0.1).notes[0]
    assert by_branch_and_bound(network, big_m=0.1) > 1.01 * best


def test_unbounded_flows_need_a_fixed_big_m():
    network = two_buses(x=[0.1, 0.2]).replace(gen={"pmin": -np.inf, "pmax": np.inf})
    with pytest.raises(ots.UsageError, match="give a fixed one"):
        ots.assemble(network, "dc-ots")
    assert np.isfinite(ots.assemble(network, "dc-ots", big_m=100).A.data).all()
