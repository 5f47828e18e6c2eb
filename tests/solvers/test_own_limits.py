"""Each adapter names the limit or the refusal that ended it, unless that was our time limit."""

import pytest

import otsengine as ots
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget

NETWORK = ots.load("pglib_opf_case118_ieee")
SMALL = ots.load("pglib_opf_case5_pjm")


@pytest.mark.parametrize(
    ("solver", "formulation", "options", "cause"),
    [
        ("highs", "dc-ots", {"mip_max_nodes": 0}, "node limit"),
        (
            "highs",
            "dc-ots",
            {"mip_max_improving_sols": 1, "mip_max_nodes": 10**6},
            "solution limit",
        ),
        ("highs", "dc", {"simplex_iteration_limit": 1}, "iteration limit"),
        ("highs", "dc", {"time_limit": 1e-9}, "option time_limit"),
        ("highs", "dc", {"objective_bound": 100.0, "presolve": "off"}, "objective bound"),
        ("clarabel", "dc", {"time_limit": 1e-9}, "option time_limit"),
        ("scip", "dc-ots", {"limits/nodes": 0}, "node limit"),
        ("scip", "dc", {"limits/solutions": 0}, "solution limit"),
        ("scip", "dc-ots", {"limits/memory": 0}, "memory limit"),
        ("scip", "dc-ots", {"limits/time": 0}, "option limits/time"),
        ("ipopt", "ac", {"max_wall_time": 1e-9}, "option max_wall_time"),
        ("ipopt", "ac", {"max_cpu_time": 1e-9}, "option max_cpu_time"),
    ],
)
def test_a_solvers_own_limit_is_named(solver, formulation, options, cause):
    found = run(
        solver, ots.assemble(NETWORK, formulation), Request(Budget.of(300), options=options)
    )
    assert found.status == ("limit" if found.x is None else "feasible")
    assert [note.partition(" ")[2] for note in found.notes] == [f"reached its {cause}"]


@pytest.mark.parametrize(
    ("solver", "option"),
    [("highs", "time_limit"), ("scip", "limits/time"), ("ipopt", "max_wall_time")],
)
def test_our_time_limit_is_not_laid_to_the_solvers_option(solver, option):
    problem = ots.assemble(NETWORK, "ac" if solver == "ipopt" else "dc-ots")
    found = run(solver, problem, Request(Budget.of(1e-9), options={option: 1000.0}))
    assert (found.status, found.notes) == ("limit" if found.x is None else "feasible", ())


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("part", ["row", "square"])
def test_a_refused_model_is_named_with_its_cause(solver, part, capfd):
    dc = ots.assemble(SMALL, "dc")
    spoilt = {
        "row": dc.with_rows("huge", {"pg": [1e21, 1, 0, 0, 0]}, upper=1),
        "square": dc.with_costs("pg", quadratic=1e21),
    }
    found = run(solver, spoilt[part], Request())
    assert found.status == "failed"
    assert "refuses the model" in found.notes[0]
    assert "e+21" in found.notes[0]
    assert capfd.readouterr() == ("", "")


def test_a_search_below_a_cutoff_is_neither_infeasible_nor_a_false_optimum():
    problem = ots.assemble(SMALL, "dc-ots")
    best, start = (ots.solve(ots.assemble(SMALL, "dc-ots", switchable=rows)) for rows in (None, []))
    for x in (None, start.x):
        found = run("highs", problem, Request(start=x, options={"objective_bound": 100.0}))
        assert found.bound is None or found.bound <= best.objective * (1 + 1e-9)
        if found.status == "optimal":
            assert problem.objective(found.x) == pytest.approx(best.objective)
        else:
            assert found.status in ("limit", "feasible")
            assert found.notes == ("HiGHS reached its objective bound",)


@pytest.mark.parametrize(
    ("solver", "formulation", "name", "value"),
    [
        ("clarabel", "soc", "direct_solve_method", "foo"),
        ("clarabel", "soc", "direct_kkt_solver", False),
        ("highs", "dc", "time_limit", [1]),
        ("scip", "dc", "limits/nodes", 1e30),
        ("ipopt", "ac", "linear_solver", "custom"),
        ("newton", "ac", "max_iterations", "many"),
        ("newton", "ac", "max_iterations", -1),
        ("cone", "soc", "max_iterations", 2.5),
    ],
)
def test_a_bad_value_is_refused_with_its_option(solver, formulation, name, value):
    with pytest.raises(ots.UsageError, match=name):
        run(solver, ots.assemble(SMALL, formulation), Request(options={name: value}))
