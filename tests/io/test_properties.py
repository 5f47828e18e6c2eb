import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from otsengine.errors import OtsError
from otsengine.io import load, write_case
from otsengine.network import Branches, Buses, Generators, Network

SEEDED = settings(derandomize=True, deadline=None, database=None)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
COSTS = st.floats(-1e100, 1e100)
PIECES = [*"[](){};,:'\"%=-*/^.\n 0", "...", "NaN", "Inf", "1e400", "end", "if", "mpc", "mpc.bus"]


@st.composite
def networks(draw):
    ids = np.array(draw(st.lists(st.integers(0, 2**52), min_size=2, max_size=5, unique=True)))

    def column(rows=ids.size, values=FINITE):
        return draw(arrays(float, rows, elements=values))

    gens, lines = draw(st.integers(0, ids.size)), ids.size - 1
    return Network(
        bus=Buses(ids, pd=column(), va=column()),
        gen=Generators(ids[:gens], pmax=column(gens, st.floats(0))),
        branch=Branches(ids[:-1], ids[1:], x=column(lines), shift=column(lines)),
        gencost=np.hstack([np.tile([2, 0, 0, 3], (gens, 1)), column((gens, 3), COSTS)]),
        base_mva=draw(st.floats(1e-3, 1e6)),
        bus_names=draw(st.none() | st.tuples(*[st.text(max_size=6)] * ids.size)),
        extras={"other": column((2, 2), st.floats()), "title": draw(st.text(max_size=6))},
    )


@settings(SEEDED, max_examples=100)
@given(network=networks(), comment=st.text(max_size=10))
def test_write_then_read_is_the_identity(tmp_path_factory, assert_same, network, comment):
    path = tmp_path_factory.getbasetemp() / "round_trip.m"
    write_case(network, path, comment=comment)
    assert_same(load(path), network)


@settings(SEEDED, max_examples=400)
@given(data=st.data())
def test_a_mutated_file_loads_or_raises_one_line(load_text, text, data):
    tokens = re.findall(r"[\w.]+|\W", text + "mpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / sqrt(1e6);")
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(tokens) - 1))
        removed = data.draw(st.integers(0, 3))
        tokens[at : at + removed] = data.draw(st.lists(st.sampled_from(PIECES), max_size=2))
    try:
        network = load_text("".join(tokens))
    except OtsError as error:
        assert "three.m" in str(error) and "\n" not in str(error)
    else:
        assert np.isfinite(network.bus.pd).all()
