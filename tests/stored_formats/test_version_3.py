"""Files in version 3 of a format, which every later release must open. Never redo them."""

from pathlib import Path

import pytest

import otsengine as ots

TIGHTENED = Path(__file__).parent / "v3" / "tightened.npz"


def test_the_problem_opens_with_its_names_and_iron_losses():
    network = ots.read_problem(TIGHTENED).network
    assert network.branch_names == ("North", "East", "South")
    assert network.gen_names == ("Hydro", "Gas")
    assert network.iron_losses.tolist() == [[0, 0, 0.25]] * 2


def test_the_problem_opens_tightened_and_semidefinite():
    problem = ots.read_problem(TIGHTENED)
    assert (problem.formulation, problem.options.tightened) == ("sdp", True)
    assert [(family.order, len(family)) for family in problem.semidefinite] == [(5, 1)]
    assert "ranges were tightened" in problem.notes[-1]
    assert ots.solve(problem).objective == pytest.approx(1635.8035, rel=1e-6)
