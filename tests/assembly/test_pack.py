import numpy as np
from hypothesis import given
from scipy import sparse

from otsengine.assembly.arena import Arena
from otsengine.assembly.pack import Block, entries, pack
from otsengine.assembly.terms import Linear, Term, Variables
from tests.grids import examples, seeds

WIDTH = 6


def random_term(rng, height, ragged):
    """Small whole coefficients, so that sums are exact and often cancel."""
    count = rng.integers(12) if ragged else height
    coefficients = rng.integers(-2, 3, count) * 1.0 if rng.random() < 0.7 else 1.0
    rows = rng.integers(height, size=count) if ragged else None
    return Term(rng.integers(WIDTH, size=count), coefficients, rows)


def by_scipy(terms, height):
    matrix = sparse.csr_array((height, WIDTH))
    for columns, coefficients, rows in terms:
        at = np.arange(height) if rows is None else rows, columns
        matrix += sparse.coo_array((coefficients * np.ones(len(columns)), at), matrix.shape)
    return matrix


@examples(150)
@given(seeds)
def test_packing_equals_scipy_in_canonical_form(seed):
    rng, blocks, expected, height = np.random.default_rng(seed), [], [], 0
    for count in rng.integers(7, size=4):
        ragged = (rng.random(rng.integers(8)) < rng.choice([0, 0.5])) & (count > 0)
        terms = [random_term(rng, count, kind) for kind in ragged]
        blocks.append(Block(slice(height, height := height + count), terms, 0.0, 0.0))
        expected.append(by_scipy(terms, count))
    reference = sparse.vstack(expected, format="csr")
    reference.eliminate_zeros()
    reference.sort_indices()

    matrix = pack(blocks, (height, WIDTH), Arena(entries(blocks), entries(blocks)))

    for part in ("indptr", "indices", "data"):
        assert np.array_equal(getattr(matrix, part), getattr(reference, part))


def test_arithmetic_on_expressions_equals_arithmetic_on_values():
    rng = np.random.default_rng(0)
    point, a, b = rng.normal(size=WIDTH), rng.normal(size=3), rng.normal(size=3)
    chosen = np.array([2, 0, 0])

    def formula(x, y):
        return (1 - x) * a - (y * b - x + a)[chosen] + 2.0 * -y - y

    x, y = Variables(np.arange(3), 0.0, 1.0), Variables(np.arange(3, 6), 0.0, 1.0)
    body: Linear = formula(x, y)

    value = by_scipy(body.terms, 3) @ point + body.constant
    np.testing.assert_allclose(value, formula(point[:3], point[3:]))
