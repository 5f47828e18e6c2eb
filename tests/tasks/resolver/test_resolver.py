import pickle
import threading

import numpy as np
import pytest

import otsengine as ots
from tests.grids import random_network

CASES = ["case39", "case118", "pglib_opf_case118_ieee"]


def check(resolver, prices=True):
    """Against a network that shares nothing with the resolver's, assembled and solved afresh."""
    problem = ots.assemble(
        pickle.loads(pickle.dumps(resolver.network)), resolver.problem.formulation
    )
    expected, found = ots.solve(problem), resolver.solve()
    assert resolver.problem.row_lower == pytest.approx(problem.row_lower)
    assert found.status == expected.status
    if found.objective is not None:
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)
        assert problem.violation(found.x) < 1e-5
        if prices:
            assert found.bus.lmp == pytest.approx(expected.bus.lmp, abs=0.02, nan_ok=True)
            assert found.branch.fmp.sum() == pytest.approx(expected.branch.fmp.sum(), abs=0.05)
    return found, expected


def loads(network, random):
    factor = random.uniform(0.85, 1.03) * random.uniform(0.95, 1.05, len(network.bus))
    return {"pd": factor * network.bus.pd, "qd": factor * network.bus.qd}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
def test_each_kind_of_update_gives_the_fresh_answer(case, formulation):
    network, random = ots.load(case), np.random.default_rng(0)
    resolver = ots.Resolver(network, formulation)
    costs, gen, branch = network.gencost.copy(), network.gen, network.branch
    costs[:, 5] *= random.uniform(0.8, 1.2, len(costs))
    flow = np.abs(check(resolver)[0].branch.pf)
    for changes in (
        {"bus": loads(network, random)},
        {"bus": loads(network, random)},
        {"gencost": costs},
        {"gen": {"pmax": 1.05 * gen.pmax}},
        {"branch": {"rate_a": np.where(flow == flow.max(), 0.9 * flow, branch.rate_a)}},
        {"branch": network.open([3]).branch},
        {"bus": loads(network, random)},
        {"gen": {"status": np.arange(len(gen)) != 0}},
        {"gen": gen, "branch": branch},
    ):
        resolver.update(**changes)
        check(resolver, prices=formulation != "soc")


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_grids_with_outages(seed, quadratic):
    network, random = random_network(seed, 8, 5, quadratic=quadratic), np.random.default_rng(seed)
    resolver = ots.Resolver(network, "dc")
    for _ in range(6):
        status = random.random(len(network.branch)) > 0.1
        resolver.update(bus=loads(network, random), branch={"status": status})
        check(resolver, prices=False)


@pytest.mark.parametrize(
    ("case", "formulation", "solver"),
    [(CASES[1], "dc", "active-set"), (CASES[2], "dc", "highs"), (CASES[2], "ac", "newton")],
)
def test_re_solves_are_warm(case, formulation, solver):
    network = ots.load(case)
    resolver = ots.Resolver(network, formulation)
    resolver.solve()
    resolver.update(bus={"pd": 1.01 * network.bus.pd})
    found, expected = check(resolver)
    assert found.solver == solver
    assert found.iterations < expected.iterations
    if formulation == "dc":
        resolver.update(branch=network.open([3]).branch)
        found, expected = check(resolver)
        assert found.solver == solver
        assert found.iterations < expected.iterations


@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
def test_it_recovers_from_infeasible_loads_and_refused_changes(formulation):
    network = ots.load("case9")
    resolver = ots.Resolver(network, formulation)
    first = resolver.solve()
    resolver.update(bus={"pd": 10 * network.bus.pd})
    assert check(resolver)[0].status == "infeasible"
    resolver.update(bus={"pd": network.bus.pd})
    with pytest.raises(ots.CaseError, match="pd is NaN"):
        resolver.update(bus={"pd": np.nan})
    assert resolver.solve().objective == pytest.approx(first.objective)
    assert pickle.loads(pickle.dumps(resolver)).solve().objective == pytest.approx(first.objective)


def test_a_load_can_bring_a_dead_bus_to_life():
    network = ots.load("case9").open([2, 3])
    resolver = ots.Resolver(network.replace(bus={"pd": 0.0, "qd": 0.0}, gen={"pmin": 0}), "dc")
    assert resolver.solve().status == "optimal"
    resolver.update(bus={"pd": network.bus.pd})
    assert resolver.solve().status == "infeasible"


def test_costs_may_turn_linear():
    resolver = ots.Resolver(ots.load("case9"), "dc")
    resolver.solve()
    resolver.update(gencost=resolver.network.gencost * [1, 1, 1, 1, 0, 1, 1])
    assert check(resolver)[0].solver == "highs"


@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
def test_stop_is_honoured(formulation):
    stop = threading.Event()
    stop.set()
    assert "interrupted" in ots.Resolver(ots.load("case39"), formulation).solve(stop=stop).notes


def test_bad_arguments_are_refused():
    with pytest.raises(ots.UsageError, match="takes dc, soc, ac"):
        ots.Resolver(ots.load("case9"), "dc-ots")
    for formulation in ("dc", "soc", "ac"):
        with pytest.raises(ots.UsageError, match="nonsense"):
            ots.Resolver(ots.load("case9"), formulation, options={"nonsense": 1}).solve()
