import numpy as np
import pytest

from otsengine.io import load

THREE_BUSES = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 90 30 0 0 1 1 0 230 1 1.1 0.9;
    7 1 60.5 20 0 5 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 300 -300 1 100 1 250 10;
    7 0 0 Inf -Inf 1 100 1 80 0;
];
mpc.branch = [
    1 2 0.01 0.1 0.02 120 130 140 0 0 1 -30 30;
    2 7 0.02 0.2 0 50 60 70 0.98 2 1 -360 360;
    1 7 0.03 0.3 0 0 0 0 0 0 1 0 0;
];
mpc.gencost = [
    2 0 0 3 0.1 20 5;
    2 0 0 2 35 0 0;
];
"""


@pytest.fixture(scope="session")
def text():
    return THREE_BUSES


@pytest.fixture(scope="session")
def load_text(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my cases")

    def write_and_load(content, name="three.m"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(folder / name)

    return write_and_load


@pytest.fixture(scope="session")
def assert_same():
    def contents(network):
        tables = (network.bus, network.gen, network.branch, network.dcline)
        fields = ("base_mva", "gencost", "dclinecost", "bus_names", "extras")
        return [table.columns() for table in tables] + [getattr(network, f) for f in fields]

    return lambda a, b: np.testing.assert_equal(contents(a), contents(b))


@pytest.fixture
def ppc(load_text):
    network = load_text(THREE_BUSES)
    tables = {
        table.label: np.column_stack(list(table.columns().values()))
        for table in (network.bus, network.gen, network.branch)
    }
    return {"version": "2", "baseMVA": 100.0, "gencost": network.gencost.copy(), **tables}
