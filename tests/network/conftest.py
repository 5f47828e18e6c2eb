import pytest

from otsengine.network import Branches, Buses, Generators, Network


@pytest.fixture
def triangle():
    return Network(
        bus=Buses([10, 20, 30], kind=[3, 1, 1], pd=[0, 50, 40]),
        gen=Generators([10, 30], pmax=[200, 60]),
        branch=Branches([10, 20, 10], [20, 30, 30], x=0.1),
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]],
    )
