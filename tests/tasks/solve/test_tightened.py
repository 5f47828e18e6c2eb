import json

import numpy as np
import pytest

import otsengine as ots
from otsengine.cli import run
from tests.grids import solved
from tests.switching.bounds.awkward import awkward_network
from tests.switching.reference import every_cost

PJM = "pglib_opf_case5_pjm"


def tightened(network, formulation, **options):
    return ots.solve(ots.assemble(network, formulation, **options), tighten=True, condition=False)


@pytest.mark.parametrize("formulation", ["soc", "qc", "sdp"])
@pytest.mark.parametrize("seed", [2, 5, 11, 12])
def test_a_tightened_relaxation_is_no_weaker_and_still_a_bound(formulation, seed):
    network = awkward_network(seed)
    plain, exact = solved(network, formulation).bound, solved(network, "ac").objective
    result = tightened(network, formulation)
    assert result.meaning == "lower-bound"
    assert plain - 1e-5 * abs(plain) <= result.bound <= exact + 1e-7 * abs(exact)


@pytest.mark.parametrize("formulation", ["qc", "soc-mccormick"])
def test_narrower_ranges_bring_the_envelopes_near_the_ac_cost(formulation):
    network = ots.load("pglib_opf_case14_ieee__api")
    exact = solved(network, "ac").objective
    assert solved(network, formulation).objective < 0.96 * exact
    result = tightened(network, formulation)
    assert result.objective == pytest.approx(exact, rel=2e-3)
    assert (result.problem.network.branch.angmax < network.branch.angmax).all()
    assert "tightened" in result.notes[-1]


@pytest.mark.parametrize("seed", range(4))
def test_tightened_switching_keeps_the_best_plan(seed):
    network = awkward_network(seed)
    best = min(every_cost(network, "ac", 2).values())
    relaxed = ots.assemble(network, "soc-ots", max_open=2).relaxed()
    assert ots.solve(relaxed, tighten=True).bound <= best + 1e-7 * abs(best)
    result = tightened(network, "dc-ots", max_open=2)
    assert result.objective == pytest.approx(min(every_cost(network, "dc", 2).values()), rel=1e-4)
    assert result.objective_before == pytest.approx(solved(network, "dc").objective)


def test_big_m_shrinks():
    problem = ots.assemble(ots.load(PJM), "dc-ots")
    assert ots.solve(problem, tighten=True).problem.valid_big_m < problem.valid_big_m / 2


def test_formulation_9_then_sees_the_congestion_that_it_evaded():
    network = ots.load(PJM)
    result = tightened(network, 9)
    assert result.opened.tolist() == [5]
    assert result.objective_before > 1.05 * solved(network, 4).objective


@pytest.mark.parametrize("formulation", [9, 5])
def test_a_tightened_problem_is_stored_whole(formulation, tmp_path):
    problem = tightened(ots.load(PJM), formulation).problem
    ots.write_problem(problem, tmp_path / "a.npz")
    read = ots.read_problem(tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["version"] == 3
    assert (read.options, read.as_assembled) == (problem.options, True)
    assert read.notes == problem.notes
    assert "ranges were tightened" in read.notes[-1]


def test_an_infeasible_case_stays_so():
    network = ots.load(PJM)
    result = tightened(network.replace(branch={"rate_a": 1.0}), "qc")
    assert result.status == "infeasible"
    assert "nothing was tightened" in " ".join(result.notes)


def test_what_cannot_be_tightened_is_refused():
    network = ots.load(PJM)
    for name in ("ac", "dc", "ac-ots"):
        with pytest.raises(ots.UsageError, match="no envelope or big-M"):
            tightened(network, name)
    with pytest.raises(ots.UsageError, match="cannot keep your edits"):
        ots.solve(ots.assemble(network, "qc").with_bounds("pg", upper=3), tighten=True)


def test_the_flag(capsys):
    assert run(["solve", PJM, "-f", "qc", "--tighten", "--json"]) == 0
    assert 16_000 < json.loads(capsys.readouterr().out)["bound"] < 17_551.9


def test_a_grid_of_one_bus():
    bus, gen = ots.Buses([1], kind=3, pd=20), ots.Generators([1], pmax=100, qmax=9, qmin=-9)
    network = ots.Network(bus, gen, ots.Branches([], [], x=[]), [[2, 0, 0, 2, 10, 0]])
    for result in (tightened(network, "dc-ots"), tightened(network, "qc"), ots.switch(network)):
        assert result.objective == pytest.approx(200)
