"""Exported files are solved with none of our code: by bare solvers, and a reader of CBF."""

import highspy
import numpy as np
import pyscipopt
import pytest
from scipy import sparse
from scipy.optimize import milp

import otsengine as ots
from tests.export.cbf_reader import solve_cbf

PJM = "pglib_opf_case5_pjm"
CONVEX = [(PJM, "dc"), ("case9", "dc"), (PJM, "dc-ots"), ("case9", "soc"), (PJM, "soc-ots")]


def exported(case, formulation, path):
    problem = ots.assemble(ots.load(case), formulation, max_open=1).with_variables("spare", lower=1)
    problem = problem.with_costs("spare", linear=100)
    ots.write_problem(problem, path)
    return pytest.approx(ots.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize(("case", "formulation"), CONVEX[:3])
def test_highs_solves_the_mps(case, formulation, tmp_path):
    expected = exported(case, formulation, tmp_path / "a.mps")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "a.mps"))
    highs.run()
    assert highs.getObjectiveValue() == expected


@pytest.mark.parametrize(("case", "formulation"), CONVEX[3:])
def test_scip_solves_the_mps_with_cones(case, formulation, tmp_path):
    expected = exported(case, formulation, tmp_path / "a.MPS")
    model = pyscipopt.Model()
    model.readProblem(str(tmp_path / "a.MPS"), "mps")
    model.setParams({"limits/gap": 1e-5, "nlp/disable": True})
    model.optimize()
    assert model.getObjVal() == expected


@pytest.mark.parametrize(("case", "formulation"), CONVEX)
def test_an_independent_reader_solves_the_cbf(case, formulation, tmp_path):
    expected = exported(case, formulation, tmp_path / "a.cbf")
    assert solve_cbf(tmp_path / "a.cbf") == expected


def test_plain_numpy_and_scipy_solve_the_npz(tmp_path):
    expected = exported(PJM, "dc-ots", tmp_path / "a.npz")
    stored = dict(np.load(tmp_path / "a.npz", allow_pickle=False))
    found = milp(
        stored["cost"],
        integrality=stored["integer"],
        bounds=(stored["lower"], stored["upper"]),
        constraints=(sparse.load_npz(tmp_path / "a.npz"), stored["row_lower"], stored["row_upper"]),
    )
    assert found.fun + stored["offset"] == expected


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.mps", "MPS cannot hold"),
        ("a.cbf", "CBF cannot hold"),
        ("a.lp", "must end in"),
        ("missing/a.npz", "cannot write"),
    ],
)
def test_what_cannot_be_written_is_refused(name, cause, tmp_path):
    with pytest.raises(ots.UsageError, match=cause):
        ots.write_problem(ots.assemble(ots.load("case9"), "ac"), tmp_path / name)
    assert not list(tmp_path.iterdir())
