import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import otsengine as ots
from otsengine.problem.reduced import Reduced
from tests.grids import examples, random_network, seeds
from tests.problem.test_callbacks import central_differences


def edited(formulation, seed):
    """With a cost, a row and bounds on columns that curves define."""
    problem = ots.assemble(random_network(seed, 3, 1, quadratic=True), formulation)
    count = len(problem.owners["pf"].elements)
    problem = problem.with_costs("pt", linear=3.0, quadratic=2.0).with_bounds("qf", upper=0.01)
    return problem.with_rows("corridor", {"pf": np.ones(count), "qt": np.arange(count)}, upper=1)


@pytest.mark.parametrize("formulation", ["ac", "ac-ots", "soc", "soc-angle", "soc-ots-bilinear"])
@examples(5)
@given(seeds)
def test_derivatives_equal_finite_differences(formulation, seed):
    reduced, rng = Reduced(edited(formulation, seed)), np.random.default_rng(seed)
    u, multipliers = rng.uniform(-1.2, 1.2, len(reduced.free)), rng.normal(size=len(reduced.lower))
    # The ratings are squares of flows, so their weights are brought down to the others' size.
    multipliers /= 1 + np.abs(reduced.constraints(u))

    def jacobian(u):
        entries = reduced.jacobian(u), reduced.jacobianstructure()
        return sparse.coo_array(entries, (len(multipliers), len(u))).toarray()

    def lagrangian_gradient(u):
        return 1e-3 * reduced.gradient(u) + multipliers @ jacobian(u)

    entries = reduced.hessian(u, multipliers, 1e-3), reduced.hessianstructure()
    hessian = sparse.coo_array(entries, (len(u), len(u))).toarray()
    for exact, estimate in (
        (reduced.gradient(u), central_differences(reduced.objective, u)),
        (jacobian(u), central_differences(reduced.constraints, u)),
        (hessian, np.tril(central_differences(lagrangian_gradient, u))),
    ):
        np.testing.assert_allclose(exact, estimate, atol=1e-7 * np.abs(exact).max())


def test_ac_keeps_only_voltages_and_outputs():
    problem = ots.assemble(ots.load("pglib_opf_case14_ieee"), "ac")
    reduced, every = Reduced(problem), np.arange(len(problem.cost))
    kept = np.concatenate([every[problem.columns[name]] for name in ("vm", "va", "pg", "qg")])
    assert np.array_equal(reduced.free, kept)
    x = ots.solve(problem).x
    assert reduced.expanded(x[kept]) == pytest.approx(x, abs=1e-10)
