"""Exported files are solved with none of our code: by bare solvers, and a reader of CBF."""

import highspy
import numpy as np
import pyscipopt
import pytest
from scipy import sparse
from scipy.optimize import milp

import otsengine as ots
from otsengine.problem.files.lp import write_lp
from tests.problem.files.cbf_reader import matrices_at, solve_cbf

PJM = "pglib_opf_case5_pjm"
CONVEX = [
    (PJM, "dc"),
    ("case9", "dc"),
    (PJM, "dc-ots"),
    ("case9", "soc"),
    (PJM, "soc-ots"),
    ("pglib_opf_case3_lmbd", "qc"),
]


def exported(case, formulation, path):
    problem = ots.assemble(ots.load(case), formulation, max_open=1).with_variables("spare", lower=1)
    problem = problem.with_costs("spare", linear=100)
    ots.write_problem(problem, path)
    return pytest.approx(ots.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize(("case", "formulation"), CONVEX[:3])
def test_highs_solves_the_mps(case, formulation, tmp_path):
    expected = exported(case, formulation, tmp_path / "a.mps")
    assert solve_with_highs(tmp_path / "a.mps") == expected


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


def test_scip_takes_the_parabolas_of_qc():
    problem = ots.assemble(ots.load("pglib_opf_case3_lmbd"), "qc")
    for solver in ("scip", "ipopt", "clarabel"):
        assert ots.solve(problem, solver=solver).objective == pytest.approx(
            ots.solve(problem).objective, rel=2e-4
        )


def test_semidefinite_matrices_go_to_cbf_and_npz_but_not_to_mps(tmp_path):
    problem = ots.assemble(ots.load(PJM), "sdp")
    result = ots.solve(problem)
    for name in ("a.cbf", "a.npz"):
        ots.write_problem(problem, tmp_path / name)
    expected = [
        one for family in problem.semidefinite for one in family.weight * result.x[family.columns]
    ]
    written = matrices_at(tmp_path / "a.cbf", result.x)
    assert len(written) == len(expected) > 1
    assert all(map(np.allclose, written, expected))
    ots.write_problem(problem.with_bounds("pg", lower=0), tmp_path / "edited.npz")
    for name in ("a.npz", "edited.npz"):
        assert ots.solve(ots.read_problem(tmp_path / name)).objective == pytest.approx(
            result.objective
        )
    with pytest.raises(ots.UsageError, match="MPS cannot hold semidefinite"):
        ots.write_problem(problem, tmp_path / "a.mps")
    with pytest.raises(ots.UsageError, match="use clarabel"):
        ots.solve(problem, solver="scip")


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


def solve_with_highs(path):
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def solve_with_scip(path):
    model = pyscipopt.Model()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("name", "solve", "far"),
    [
        *(("a.mps", solve_with_highs, far) for far in (1e20, 1e30, 1e17, 7)),
        *(("a.mps", solve_with_scip, far) for far in (1e20, 1e17)),
        *(("a.lp", solve_with_scip, far) for far in (1e20, 1e30)),
        *(("a.cbf", solve_cbf, far) for far in (1e20, 1e30)),
    ],
)
def test_a_far_side_does_not_cost_a_row_its_near_one(name, solve, far, sign, tmp_path):
    dc, (lower, upper) = ots.assemble(ots.load(PJM), "dc"), sorted([2.5 * sign, far * sign])
    problem = dc.with_variables("v", lower=-far, upper=far).with_costs("v", linear=100 * sign)
    problem = problem.with_rows("range", {"v": [1]}, lower=lower, upper=upper)
    (write_lp if name == "a.lp" else ots.write_problem)(problem, tmp_path / name)
    assert solve(tmp_path / name) == pytest.approx(ots.solve(dc).objective + 250)
    assert far < 1e20 or repr(far) not in (tmp_path / name).read_text()
