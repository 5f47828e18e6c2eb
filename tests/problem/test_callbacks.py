import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import otsengine as ots
from otsengine.problem import Callbacks
from tests.grids import examples, random_network, seeds

SMOOTH = ("ac", "ac-ots", "soc", "soc-angle", "soc-ots", "soc-ots-bilinear", "soc-ots-bigm")
STEP = 1e-5


def at_random(formulation, seed):
    problem = ots.assemble(random_network(seed, 3, 1, quadratic=True), formulation)
    rng = np.random.default_rng(seed)
    return problem, rng.uniform(-1.2, 1.2, len(problem.cost)), rng


def central_differences(function, x):
    steps = STEP * np.eye(len(x))
    return np.array([function(x + step) - function(x - step) for step in steps]).T / (2 * STEP)


@pytest.mark.parametrize("formulation", SMOOTH)
@examples(5)
@given(seeds)
def test_derivatives_equal_finite_differences(formulation, seed):
    problem, x, rng = at_random(formulation, seed)
    callbacks = Callbacks(problem)
    multipliers, weight = rng.normal(size=len(callbacks.lower)), 1e-3

    def lagrangian_gradient(x):
        return weight * callbacks.gradient(x) + multipliers @ callbacks.jacobian_matrix(x)

    entries = callbacks.hessian(x, multipliers, weight), callbacks.hessianstructure()
    hessian = sparse.coo_array(entries, (len(x), len(x))).toarray()
    for exact, estimate in (
        (callbacks.gradient(x), central_differences(callbacks.objective, x)),
        (callbacks.jacobian_matrix(x).toarray(), central_differences(callbacks.constraints, x)),
        (hessian, np.tril(central_differences(lagrangian_gradient, x))),
    ):
        np.testing.assert_allclose(exact, estimate, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("formulation", ["ac-ots", "soc-ots-bilinear"])
def test_the_formulas_that_scip_reads_equal_the_kernels(formulation):
    problem, x, _ = at_random(formulation, 0)
    x = np.append(x, 1.0)
    for curve in (*problem.curves, *(cones.squared() for cones in problem.cones)):
        by_formula = curve.formula(np, *x[curve.columns].T, *curve.parameters.T)
        np.testing.assert_allclose(curve.evaluate(x)[0], by_formula, atol=1e-12)
