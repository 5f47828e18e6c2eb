"""Piecewise McCormick envelopes."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pyscipopt
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.cli import run
from tests.grids import examples, seeds, solved


def triangle(seed):
    """A cheap unit behind a weak line, with a phase shifter and unequal angle limits."""
    rng = np.random.default_rng(seed)
    low, high = rng.uniform(20, 40, (2, 3))
    return ots.Network(
        ots.Buses([1, 2, 3], [3, 2, 1], pd=[0, 20, rng.uniform(120, 180)], qd=[0, 5, 20]),
        ots.Generators([1, 2], pmax=300, qmin=-150, qmax=150),
        ots.Branches(
            *([1, 2, 1], [2, 3, 3], 0.01, rng.uniform(0.1, 0.25, 3), 0, [200, 200, 60]),
            shift=[rng.uniform(-3, 3), 0, 0],
            angmin=-low,
            angmax=high,
        ),
        np.array([[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 40, 0]]),
    )


def least_over_pieces(network, count):
    """One convex solve for each choice: the model of one piece, with that choice's envelopes."""
    whole, branch = ots.assemble(network, 4, variables="ecs"), network.branch
    shift, one = np.radians(branch.shift), np.eye(len(branch))
    edges = np.radians(np.linspace(branch.angmin, branch.angmax, count + 1)) - shift
    sizes = 0.9**2 * np.cos(np.abs(edges).max(axis=0)), 1.1**2
    costs = []
    for choice in product(range(count), repeat=len(branch)):
        ends = np.array([edges[np.add(choice, side), range(len(branch))] for side in (0, 1)])
        problem = whole.with_bounds("angle", lower=ends[0] + shift, upper=ends[1] + shift)
        for i, j in product((0, 1), repeat=2):  # s' - a δ' - b c' + a b has the corner's sign
            a, b, sign = sizes[i], ends[j], 1 if i == j else -1
            terms = {
                "c": -np.sin(shift) - b * np.cos(shift),
                "s": np.cos(shift) - b * np.sin(shift),
                "angle": -a,
            }
            rows = {name: sign * one * factor for name, factor in terms.items()}
            problem = problem.with_rows(f"corner{i}{j}", rows, lower=-sign * a * (b + shift))
        costs.append(ots.solve(problem, solver="clarabel", condition=False).objective)
    return min(cost for cost in costs if cost is not None)


@given(seeds)
@examples(3)
def test_the_optimum_is_the_least_over_every_choice_of_pieces(seed):
    network = triangle(seed)
    least = least_over_pieces(network, 3)
    for variables in ("ecs", "branch-flow"):
        result = solved(network, 4, pieces=3, variables=variables)
        assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=2e-4))


@given(seeds)
@examples(3)
def test_with_switching_it_is_the_least_over_every_topology(seed):
    network = triangle(seed)
    costs = [solved(network.open(rows), 4, pieces=8).objective for rows in ([], [1], [2], [3])]
    result = solved(network, 9, pieces=8)
    assert result.objective == pytest.approx(min(filter(None, costs)), rel=2e-4)
    assert result.objective_before == pytest.approx(costs[0], rel=2e-4)
    assert result.opened.size and (
        result.branch.pf[result.opened - 1] == pytest.approx(0, abs=1e-5)
    )


@pytest.fixture(scope="module")
def five():
    return ots.load("case5_pjm")


def test_pieces_raise_the_cost_but_not_that_of_the_relaxation(five):
    one, some = ots.assemble(five, 4, pieces=1), ots.assemble(five, 4, pieces=16)
    assert (one.size, some.size.binaries) == (ots.assemble(five, 4).size, 16 * 6)
    result = ots.solve(some)
    assert result.objective == pytest.approx(16047.05, abs=0.01)  # as from separately written rows
    assert np.isfinite(result.bus.lmp).all() and result.condition.value > 1
    assert ots.solve(some.relaxed()).objective == pytest.approx(ots.solve(one).objective)


def test_the_start_is_an_answer_when_scip_gets_no_further():
    problem = ots.assemble(ots.load("case30_ieee"), 4, pieces=16)
    result = ots.solve(problem, options={"limits/time": 0.0}, condition=False)
    assert result.status == "feasible" and problem.violation(result.x) < 1e-6
    assert result.bound == pytest.approx(solved(problem.network, 4).objective, rel=1e-5)


def test_an_edit_holds_and_so_does_tightening(five):
    problem = ots.assemble(five, 9, pieces=4, max_open=1)
    edited = ots.solve(problem.with_bounds("pg", upper=[0.4, 1.7, 5.2, 2, 3]), condition=False)
    assert edited.status == "optimal" and edited.gen.pg[4] == pytest.approx(300, abs=1e-3)
    tight = ots.solve(ots.assemble(five, 4, pieces=2), tighten=True, condition=False)
    assert tight.size.binaries == 12 and tight.objective > solved(five, 4, pieces=2).objective


@pytest.mark.parametrize("formulation", [4, 9])
def test_with_no_solution_it_says_why(five, formulation):
    result = solved(five.replace(branch={"rate_a": 20}), formulation, pieces=2)
    assert result.status == "infeasible" and "if these limits give" in result.notes[-1]


def test_files_hold_the_same_problem(five, tmp_path):
    problem = ots.assemble(five, 4, pieces=4)
    for name in ("p.npz", "p.mps", "p.cbf"):
        ots.write_problem(problem, tmp_path / name)
    stored = ots.read_problem(tmp_path / "p.npz")
    assert stored.as_assembled and stored.options.pieces == 4
    assert np.load(tmp_path / "p.npz")["version"] == 4
    assert "\nINT\n24\n" in (tmp_path / "p.cbf").read_text()
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / "p.mps"))
    model.setParam("limits/gap", 1e-4)
    model.optimize()
    assert model.getObjVal() == pytest.approx(ots.solve(stored).objective, rel=2e-4)


def test_studies_set_pieces_and_the_hull_side_by_side(five):
    with ThreadPoolExecutor(1) as executor:
        rows = ots.compare(five, ["dc", 9, "hull"], pieces=[1, 4], executor=executor).rows
        swept = ots.sweep(five, 4, pieces=[1, 4], seeds=1, executor=executor)
    assert [row.pieces for row in rows] == [1, 1, 4, 1] and rows[3].formulation == "soc-ots"
    assert rows[2].objective > rows[1].objective + 1 and rows[3].root_bound > rows[1].root_bound
    assert (swept.over, [row.pieces for row in swept.rows]) == ("pieces", [1, 4])
    assert list(swept.to_pandas().pieces) == [1, 4] and "root bound" in swept._repr_html_()
    assert swept.rows[1].objective == pytest.approx(rows[2].objective_before, rel=2e-4)


def test_the_command_line(capsys):
    assert run(["solve", "case5_pjm", "-f", "4", "--pieces", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(15012.06, abs=0.01)
    assert run(["condition", "case5_pjm", "-f", "9", "--pieces", "2"]) == 0
    assert "c_piece_max" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve case9 --pieces 2", "ac has no envelope"),
        ("solve case9 -f 4 --pieces 0", "must number 1 to"),
        ("compare case9 -f 1,2 --pieces 2", "dc has no envelope"),
        ("sweep case9 -f 8 --pieces 1,2", "has no envelope"),
        ("sweep case9 --pieces 1,x", "whole numbers"),
        ("sweep case9 --pieces 1,2 --big-m 1,2", "either"),
    ],
)
def test_refusals(command, cause, capsys):
    assert run(command.split()) == 2 and cause in capsys.readouterr().err
