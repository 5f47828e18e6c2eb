"""A branch's own shunts against the same circuit with each shunt on a bus of its own."""

import numpy as np
import pytest

import otsengine as ots
from otsengine.assembly.lift import lift
from otsengine.network.end_shunts import added
from otsengine.network.grid import OperatingPoint

BARE = ots.load("pglib_opf_case5_pjm").replace(branch={"tap": [0, 0, 0, 0, 1.03, 0]})
RANDOM = np.random.default_rng(0)
OWN = RANDOM.uniform(0, 2, (2, 6)) + 1j * RANDOM.uniform(-15, 15, (2, 6))
NETWORK = BARE.replace(**added(BARE, OWN, 0 * OWN))


def as_bus_shunts(opened=()):
    shunt, ends = np.zeros(5, complex), np.array([BARE.branch.from_bus, BARE.branch.to_bus]) - 1
    np.add.at(shunt, ends, OWN * ~np.isin(np.arange(6) + 1, opened))
    return BARE.replace(bus={"gs": shunt.real, "bs": shunt.imag}).open(list(opened))


def test_they_count_in_the_flow_of_their_branch():
    found, plain = ots.flow(NETWORK), ots.flow(as_bus_shunts())
    drawn = OWN[1].conj() * plain.bus.vm[BARE.branch.to_bus - 1] ** 2
    assert found.bus.vm == pytest.approx(plain.bus.vm)
    assert found.branch.pt == pytest.approx(plain.branch.pt + drawn.real)
    assert found.branch.qt == pytest.approx(plain.branch.qt + drawn.imag)


def test_they_go_when_it_opens_and_come_back_when_it_closes():
    opened = NETWORK.open([5])
    assert opened.bus.bs == pytest.approx(as_bus_shunts([5]).bus.bs)
    assert ots.flow(opened).bus.vm == pytest.approx(ots.flow(as_bus_shunts([5])).bus.vm)
    assert opened.apply([{"kind": "close", "row": 5}]).bus.gs == pytest.approx(NETWORK.bus.gs)


@pytest.mark.parametrize("formulation", ["soc", "qc", "soc-ots"])
def test_the_ac_optimum_lies_in_each_relaxation(formulation):
    best, problem = ots.solve(ots.assemble(NETWORK)), ots.assemble(NETWORK, formulation)
    assert best.meaning == "ac-feasible"
    assert ots.solve(problem.relaxed()).objective <= best.objective
    if formulation == "soc":
        powers = best.gen.pg / 100, best.gen.qg / 100
        point = OperatingPoint(best.bus.vm, np.radians(best.bus.va), *powers, np.ones(6, bool))
        rows = problem.A @ lift(problem, point)
        assert np.maximum(problem.row_lower - rows, rows - problem.row_upper).max() < 1e-6


def test_a_switching_model_drops_those_of_what_it_opens():
    result = ots.solve(ots.assemble(NETWORK, "ac-ots", max_open=1), time_limit=3)
    assert result.opened.size == 1
    assert result.meaning == "ac-feasible"
    fixed = ots.solve(ots.assemble(NETWORK.open(result.opened)))
    assert result.objective == pytest.approx(fixed.objective)


def test_a_line_that_hangs_from_one_end_stops_drawing_there_once_it_closes():
    opened, hanging = BARE.open([5]), np.zeros((2, 6), complex)
    hanging[0, 4] = 40j
    network = opened.replace(**added(opened, 0 * hanging, hanging))
    flow = ots.flow(network)
    assert flow.branch.qf[4] == pytest.approx(-40 * flow.bus.vm[2] ** 2)
    assert not network.apply([{"kind": "close", "row": 5}]).bus.bs.any()
    plan = ots.switch(network, actions="close", objective="losses")
    best = min(ots.switch(one, objective="losses", max_open=0).objective for one in (network, BARE))
    assert plan.objective == pytest.approx(best)


@pytest.mark.parametrize("name", ["case.m", "problem.npz"])
def test_they_are_stored(name, tmp_path):
    network, path = NETWORK.replace(rules="powsybl"), tmp_path / name
    if name == "case.m":
        ots.write_case(network, path)
        found = ots.load(path)
    else:
        ots.write_problem(ots.assemble(network), path)
        found = ots.read_problem(path).network
    assert found.rules == "powsybl"
    assert np.array_equal(found.open([5]).bus.bs, network.open([5]).bus.bs)
    assert np.array_equal(found.iron_losses, network.iron_losses)
