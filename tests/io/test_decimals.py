import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otsengine.io.matlab.decimals import read_table
from tests.grids import examples

plain = st.from_regex(r"-?([0-9]{1,9}\.?[0-9]{0,9}|\.[0-9]{1,9})", fullmatch=True)
odd = st.sampled_from(["1e3", "Inf", "+2", "-", ".", "1-2", "1.2.3", "--1", "-0", "", "\n"])


def outcome(rows, compiled):
    try:
        table = read_table(rows, compiled=compiled)
    except ValueError:
        return None
    return table.shape, table.tobytes()


@examples(300)
@given(st.lists(st.lists(plain | plain | odd, min_size=2, max_size=2), max_size=3))
def test_the_kernel_agrees_with_numpy_to_the_last_bit(cells):
    rows = "1 -2.5\n" + "\n".join("\t".join(row) for row in cells)
    assert outcome(rows, compiled=True) == outcome(rows, compiled=False)


def test_a_ragged_table_is_refused():
    assert np.array_equal(read_table("1 2\n\n3 -.5", compiled=True), [[1, 2], [3, -0.5]])
    with pytest.raises(ValueError, match="columns"):
        read_table("1 2\n3\n4 5 6", compiled=True)
