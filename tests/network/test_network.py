import pickle

import numpy as np
import pytest

from otsengine.errors import UsageError
from otsengine.network.network import grid_of, service_of


def test_arrays_are_read_only_even_after_pickling(triangle):
    for network in (triangle, pickle.loads(pickle.dumps(triangle))):
        with pytest.raises(ValueError, match="read-only"):
            network.bus.pd[0] = 1


def test_open_copies_and_checks_its_rows(triangle):
    assert triangle.open([2]).branch.status.tolist() == [1, 0, 1]
    assert triangle.branch.status.all()
    with pytest.raises(UsageError, match="no branch row 4"):
        triangle.open([4])


def test_each_island_gets_one_reference(triangle):
    service = service_of(triangle.open([1, 3]))
    assert service.island.tolist() == [0, 1, 1]
    assert service.reference.tolist() == [0, 2]
    assert "no reference bus" in service.notes[0]


def test_an_isolated_bus_takes_its_branches_along(triangle):
    service = service_of(triangle.replace(bus={"kind": [3, 4, 1]}))
    assert service.branch.tolist() == [2]
    assert "not served: bus 20" in service.notes[0]


def test_zero_means_no_limit(triangle):
    limits = {"rate_a": [0, 50, 0], "angmin": [0, 0, -360], "angmax": [0, 90, 360]}
    branch = grid_of(triangle.replace(branch=limits)).branch
    assert branch.rating.tolist() == [np.inf, 0.5, np.inf]
    assert branch.angmin.tolist() == [-np.inf, 0, -np.inf]
    assert branch.angmax.tolist() == [np.inf, np.pi / 2, np.inf]
