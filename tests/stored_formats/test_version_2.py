"""Files in version 2 of a format, which every later release must open. Never redo them."""

from pathlib import Path

import pytest

import otsengine as ots


def test_the_written_case_opens_with_its_own_bus_numbers():
    network = ots.load(Path(__file__).parent / "v2" / "from_zero.m")
    assert (network.bus.id.tolist(), network.gen.bus.tolist()) == ([0, 1], [0])
    assert ots.solve(ots.assemble(network, "dc")).objective == 500


def test_the_problem_opens_with_its_outages():
    problem = ots.read_problem(Path(__file__).parent / "v2" / "secure.npz")
    assert problem.options.outages == (1, "gen 1", "2+6")
    fresh = ots.assemble(problem.network, "dc", outages=problem.options.outages)
    assert ots.solve(problem).objective == pytest.approx(ots.solve(fresh).objective)
