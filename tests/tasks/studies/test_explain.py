import json

import numpy as np
import pytest

import otsengine as ots
from otsengine.cli import run


def test_a_huge_big_m_is_traced_to_the_statuses():
    problem = ots.assemble(ots.load("case9"), 9, big_m=1e7)
    found = ots.condition(problem)
    sigma = np.linalg.svd(problem.A.toarray(), compute_uv=False)
    assert found.value == pytest.approx(sigma[0] / sigma[-2])
    assert (found.method, found.condition.rank_deficient) == ("dense-svd", True)
    columns = [c.name for c in found.carriers if (c.sigma, c.side) == ("largest", "column")]
    assert columns[0].startswith("z: branch ")
    assert {block.name: block.largest for block in found.blocks}["pf_max"] == 1e7
    assert found.equilibrated.value < found.value / 100
    assert set(found.variables) == {"ecs", "branch-flow"}
    assert "big-M 1e+07 is more than is needed" in found.advice[0]


def test_a_short_branch_is_named():
    network = ots.load("case118")
    x = network.branch.x.copy()
    x[40] = 1e-6
    found = ots.condition(ots.assemble(network.replace(branch={"x": x}), "dc-ots"), full=False)
    assert (found.method, found.equilibrated) == ("sparse-lanczos", None)
    assert "branch 41 (23-32)" in found.carriers[0].name


def test_an_ac_problem_is_solved_first():
    problem = ots.assemble(ots.load("case9"), "ac")
    found = ots.condition(problem)
    assert found.value == pytest.approx(ots.solve(problem).condition.value)
    assert found.kkt.value > 1
    assert ots.condition(problem, x=found.x).seconds.solve == 0


def test_without_a_solution_there_is_no_jacobian():
    network = ots.load("case9")
    found = ots.condition(ots.assemble(network.replace(bus={"pd": 10 * network.bus.pd}), "ac"))
    assert found.value is None
    assert "no solution" in found.method


def test_bad_arguments():
    with pytest.raises(ots.UsageError, match="expected a Problem"):
        ots.condition("case9")
    with pytest.raises(ots.UsageError, match="one value for each"):
        ots.condition(ots.assemble(ots.load("case9"), "ac"), x=np.ones(3))


def test_the_command(capsys, tmp_path):
    picture = tmp_path / "matrix.svg"
    assert run(["condition", "case9", "-f", "5", "--json", "--plot", str(picture)]) == 0
    found = json.loads(capsys.readouterr().out)
    measured = found["condition"]
    assert measured["value"] == pytest.approx(measured["sigma_max"] / measured["sigma_min"])
    assert (found["schema"], found["size"]["binaries"]) == (1, 6)
    assert "p_balance" in picture.read_text()
    assert run(["condition", "case9"]) == 0
    assert "KKT matrix" in capsys.readouterr().out
