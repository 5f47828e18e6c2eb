from dataclasses import replace

import numpy as np
import pytest

import otsengine as ots
from otsengine.formulations import FORMULATIONS


def rewritten(path, **changes):
    np.savez(path, **dict(np.load(path)) | changes)
    return path


@pytest.fixture
def stored(tmp_path):
    ots.write_problem(ots.assemble(ots.load("case9"), "ac"), tmp_path / "a.npz")
    return tmp_path / "a.npz"


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("edited", [False, True])
def test_every_formulation_comes_back_whole(formulation, edited, tmp_path):
    problem = ots.assemble(ots.load("case9"), formulation, max_open=np.int64(1), switchable=[2, 3])
    problem = problem.with_variables("mine", 2) if edited else problem
    ots.write_problem(problem, tmp_path / "a.npz")
    back = ots.read_problem(tmp_path / "a.npz")
    for name in ("size", "rows", "columns", "options", "notes", "valid_big_m", "as_assembled"):
        assert getattr(back, name) == getattr(problem, name)
    x = np.random.default_rng(0).normal(size=len(problem.cost))
    assert back.objective(x) == problem.objective(x)
    assert back.violation(x) == problem.violation(x)
    back, problem = (replace(one, semidefinite=()) for one in (back, problem))
    assert np.array_equal(back.callbacks().constraints(x), problem.callbacks().constraints(x))
    assert np.array_equal(back.callbacks().upper, problem.callbacks().upper)


def test_it_solves_the_same(stored):
    expected = ots.solve(ots.assemble(ots.load("case9")))
    found = ots.solve(ots.read_problem(stored))
    assert (found.solver, found.objective) == (expected.solver, expected.objective)


def test_the_network_comes_back_whole(tmp_path):
    extras = {"areas": np.array([[1, np.inf]]), "if": {"name": "é", "fuel": [["a", "b"]]}}
    network = ots.load("case118").open([3]).replace(extras=extras, rating="B", notes=("a note",))
    ots.write_problem(ots.assemble(network, "dc").relaxed(), tmp_path / "a.npz")
    back = ots.read_problem(tmp_path / "a.npz").network
    assert (back.rating, back.notes, back.bus_names) == ("B", network.notes, network.bus_names)
    ots.write_case(network, tmp_path / "case.m")
    expected = (tmp_path / "case.m").read_text()
    ots.write_case(back, tmp_path / "case.m")
    assert (tmp_path / "case.m").read_text() == expected


def test_arrays_changed_with_numpy_are_honoured(stored):
    before = ots.read_problem(stored)
    after = ots.read_problem(rewritten(stored, cost=3 * before.cost))
    assert ots.solve(after).objective > 1.1 * ots.solve(before).objective


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 5}, "later otsengine"),
        ({"cost": np.zeros(3)}, "cost must have the shape"),
        ({"curves/pf_law/columns": np.full((9, 5), 999)}, "outside the columns"),
        ({"about": np.array([{}], object)}, "not an otsengine problem"),
    ],
)
def test_a_wrong_file_is_refused(stored, changes, cause):
    with pytest.raises(ots.CaseError, match=cause):
        ots.read_problem(rewritten(stored, **changes))


def test_a_cut_file_is_refused(stored):
    stored.write_bytes(stored.read_bytes()[:1000])
    with pytest.raises(ots.CaseError, match="not an otsengine problem"):
        ots.read_problem(stored)
