"""The block factorisation against dense linear algebra."""

import numpy as np
import pytest

from otsengine.kernels.blocks.factor import aligned, empty_factor, factorise, refine, substitute
from otsengine.kernels.blocks.pattern import analyse
from otsengine.kernels.blocks.selected import invert

BUSES = 30


def random_system(seed, edges):
    """A pattern, random blocks whose diagonal ones are symmetric, and a right-hand side."""
    rng = np.random.default_rng(seed)
    pattern, _ = analyse(BUSES, *rng.integers(BUSES, size=(2, edges)))
    matrix = rng.normal(size=(len(pattern.slot), 4, 4))
    matrix[:BUSES] += matrix[:BUSES].transpose(0, 2, 1)
    return pattern, matrix, rng.normal(size=(BUSES, 4))


def dense(pattern, matrix):
    full = np.zeros((BUSES, BUSES, 4, 4))
    row, column = pattern.row[pattern.slot], pattern.column[pattern.slot]
    full[row, column], full[column, row] = matrix, matrix.transpose(0, 2, 1)
    return full.transpose(0, 2, 1, 3).reshape(4 * BUSES, -1)


def solve(pattern, matrix, shift, rhs):
    factor, x = empty_factor(pattern), rhs.copy()
    positive = factorise(pattern, matrix, shift, False, factor)
    substitute(pattern, factor, x)
    refine(pattern, matrix, shift, factor, rhs.copy(), x)
    return x.ravel(), positive


@pytest.mark.parametrize("edges", [0, 25, 60, 400])
@pytest.mark.parametrize("shift", [0.0, 3.0])
def test_solution_and_inertia_are_those_of_the_dense_matrix(edges, shift):
    pattern, matrix, rhs = random_system(edges, edges)
    full = dense(pattern, matrix) + np.diag(np.tile([shift, shift, 0, 0], BUSES))
    x, positive = solve(pattern, matrix, shift, rhs)
    assert x == pytest.approx(np.linalg.solve(full, rhs.ravel()), rel=1e-9, abs=1e-11)
    assert positive == (np.linalg.eigvalsh(full) > 0).sum()


@pytest.mark.parametrize("edges", [0, 25, 60, 400])
def test_the_inverse_on_the_pattern_is_that_of_the_dense_matrix(edges):
    pattern, matrix, _ = random_system(edges, edges)
    factor = empty_factor(pattern)
    factorise(pattern, matrix, 0.0, False, factor)
    invert(pattern, factor, aligned(BUSES, 4, 4))
    inverse = np.linalg.inv(dense(pattern, matrix)).reshape(BUSES, 4, BUSES, 4)
    assert factor.blocks == pytest.approx(inverse[pattern.row, :, pattern.column], abs=1e-6)


def test_a_diagonal_of_zeros_needs_no_pivoting_between_buses():
    pattern, matrix, rhs = random_system(1, 50)
    matrix[:BUSES] *= 1 - np.eye(4)
    x, _ = solve(pattern, matrix, 0.0, rhs)
    assert dense(pattern, matrix) @ x == pytest.approx(rhs.ravel(), abs=1e-10)


def test_parallel_and_reversed_edges_share_a_block():
    pattern, block = analyse(3, np.array([0, 1, 0, 2, 1]), np.array([1, 0, 1, 2, 2]))
    assert block[0] == block[1] == block[2] != block[4]
    assert block[3] == 2
    assert len(pattern.slot) == 5


def test_mending_shifts_only_the_bus_that_curves_downwards():
    pattern, matrix, rhs = random_system(2, 40)
    matrix *= 0.01
    matrix[:BUSES] += np.diag([1.0, 1.0, -1.0, -1.0])
    matrix[7, 1, 1] = -5.0
    before, factor, x = matrix.copy(), empty_factor(pattern), rhs.copy()
    assert factorise(pattern, matrix, 0.0, False, factor) == 2 * BUSES - 1
    assert factorise(pattern, matrix, 0.0, True, factor) == 2 * BUSES
    assert np.argwhere(matrix != before).tolist() == [[7, 0, 0], [7, 1, 1]]
    substitute(pattern, factor, x)
    assert dense(pattern, matrix) @ x.ravel() == pytest.approx(rhs.ravel(), abs=1e-10)
