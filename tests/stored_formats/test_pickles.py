"""Objects that release 0.1.0 pickled, which every later release must load. Never redo them.

They derive from cases/pglib_opf_case5_pjm.m, whose header gives its authors and licence.
"""

import pickle
from pathlib import Path

import pytest

import otsengine as ots

NETWORK = ots.load("pglib_opf_case5_pjm")


def stored(name):
    return pickle.loads((Path(__file__).parent / "v1" / f"{name}.pickle").read_bytes())


def test_the_network_can_be_changed_and_solved():
    found, expected = (ots.solve(ots.assemble(n.open([5]))) for n in (stored("network"), NETWORK))
    assert found.objective == pytest.approx(expected.objective)


def test_the_problem_can_be_solved_and_edited():
    problem = stored("problem")  # dc-ots, with at most one opening
    assert ots.solve(problem).opened.tolist() == [5]
    closed = ots.solve(problem.with_bounds("z", lower=1))
    assert closed.objective == pytest.approx(ots.solve(ots.assemble(NETWORK, "dc")).objective)


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_a_result_computes_what_had_not_been_read(formulation, tmp_path):
    result, fresh = stored(f"result_{formulation}"), ots.solve(ots.assemble(NETWORK, formulation))
    assert callable(result._condition)
    assert result.condition.value == pytest.approx(fresh.condition.value, rel=1e-4)
    for part in ("lmp_energy", "lmp_loss", "lmp_congestion"):
        assert getattr(result.bus, part) == pytest.approx(getattr(fresh.bus, part), abs=1e-4)
    ots.write_result(result, tmp_path / "result.json")
    assert ots.read_result(tmp_path / "result.json").objective == result.objective
