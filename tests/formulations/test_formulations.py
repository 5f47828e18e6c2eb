"""How the formulations stand to one another, on random grids."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.formulations import FORMULATIONS
from tests.grids import examples, is_connected, random_network, random_topology, rows, seeds, solved

SWITCHING = [name for name, formulation in FORMULATIONS.items() if formulation.fixed]


def cost_of(result):
    assert result.status in ("optimal", "locally-optimal", "infeasible", "locally-infeasible")
    return np.inf if result.objective is None else result.objective


def with_statuses(problem, closed):
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.columns["z"]] = upper[problem.columns["z"]] = closed
    return replace(problem.relaxed(), lower=lower, upper=upper)


def cost_on(network, formulation, closed, **options):
    """Of a switching model with z fixed, or of any other with all closed."""
    problem = ots.assemble(network, formulation, **options)
    return cost_of(
        ots.solve(with_statuses(problem, closed) if formulation in SWITCHING else problem)
    )


@pytest.mark.parametrize("formulation", SWITCHING)
@examples(8)
@given(seeds, st.integers(0, 3), st.booleans())
def test_a_switching_model_with_z_fixed_equals_its_opf(formulation, seed, most_open, capped):
    network = random_network(seed, quadratic=seed % 2).replace(rating="C")
    closed = random_topology(network, np.random.default_rng(seed), most_open)
    expected = cost_of(solved(network.open(~closed), FORMULATIONS[formulation].fixed))
    cost = cost_on(network, formulation, closed, max_open=most_open if capped else None)
    assert cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@examples(3)
@given(seeds)
def test_renumbering_buses_changes_nothing(formulation, seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    bus, branch = network.bus, network.branch
    order, ids = rng.permutation(len(bus)), 1000 * rng.permutation(len(bus)) + 7
    columns = {name: values[order] for name, values in bus.replace(id=ids).columns().items()}
    renumbered = network.replace(
        bus=ots.Buses(**columns),
        gen={"bus": ids[rows(bus, network.gen.bus)]},
        branch={end: ids[rows(bus, getattr(branch, end))] for end in ("from_bus", "to_bus")},
    )
    closed = random_topology(network, rng, 1)

    one, other = (ots.assemble(each, formulation) for each in (network, renumbered))
    assert one.size == other.size
    assert one.valid_big_m == pytest.approx(other.valid_big_m)
    expected = cost_on(network, formulation, closed)
    assert cost_on(renumbered, formulation, closed) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("formulation", ["soc", "soc-mccormick", "soc-ots", "soc-ots-mccormick"])
@examples(5)
@given(seeds)
def test_both_sets_of_variables_give_one_cost(formulation, seed):
    network = random_network(seed)
    closed = random_topology(network, np.random.default_rng(seed), 1)
    ecs, flow = (cost_on(network, formulation, closed, variables=v) for v in ("ecs", "branch-flow"))
    assert ecs == pytest.approx(flow, rel=1e-6)


@examples(10)
@given(seeds)
def test_each_relaxation_lies_below_what_it_relaxes(seed):
    network = random_network(seed)
    relaxed_z = ots.solve(ots.assemble(network, "soc-ots").relaxed()).objective
    costs = [relaxed_z, *(solved(network, name).objective for name in ("soc", "ac"))]
    assert (np.diff(costs) >= -1e-6 * costs[-1]).all()


@examples(30)
@given(seeds, st.integers(2, 6))
def test_connectivity_rows_admit_exactly_the_connected_topologies(seed, most_open):
    network = random_network(seed)
    idle = network.replace(bus={"pd": 0, "gs": 0}, branch={"shift": 0})
    closed = random_topology(network, np.random.default_rng(seed), most_open, allow_islands=True)
    assert np.isfinite(cost_on(idle, "dc-ots", closed)) == is_connected(network, closed)
    assert np.isfinite(cost_on(idle, "dc-ots", closed, allow_islands=True))


def test_mccormick_envelopes_are_the_hull_of_the_corners():
    network = random_network(0).replace(branch={"shift": 0})
    problem = ots.assemble(network, "soc-mccormick", variables="ecs")
    c, s, angle = (problem.columns[name] for name in ("c", "s", "angle"))
    span = slice(problem.rows["mccormick_1"].start, problem.rows["mccormick_4"].stop)
    for c_side in (problem.lower, problem.upper):
        for angle_side in (problem.lower, problem.upper):
            x = np.zeros(len(problem.cost))
            x[c], x[angle], x[s] = c_side[c], angle_side[angle], c_side[c] * angle_side[angle]
            body = (problem.A @ x)[span]
            slack = np.minimum(body - problem.row_lower[span], problem.row_upper[span] - body)
            assert slack.min() > -1e-12
            assert ((slack.reshape(4, -1) < 1e-12).sum(axis=0) == 3).all()


def test_only_the_papers_cone_models_assume_an_angle_limit():
    network = ots.load("case9")
    assuming = [f.number for f in FORMULATIONS.values() if ots.assemble(network, f.name).notes]
    assert assuming == [3, 4, 7, 8, 9]
    assert "±45 is assumed" in ots.assemble(network, 4, angle_limit=45).notes[0]


@pytest.mark.parametrize(
    ("formulation", "options", "message"),
    [
        (10, {}, "unknown formulation"),
        ("dc-ots", {"big_m": -1}, "big-M must be"),
        ("dc-ots", {"max_open": 1.5}, "limit on openings"),
        ("dc-ots", {"switchable": [10]}, "no branch row 10"),
        ("soc-angle", {"angle_limit": 90}, "between 0 and 90"),
        ("soc-angle", {"variables": "branch-flow"}, "ecs variables only"),
    ],
)
def test_bad_options_are_refused(formulation, options, message):
    with pytest.raises(ots.UsageError, match=message):
        ots.assemble(ots.load("case9"), formulation, **options)
