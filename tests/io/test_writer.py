import numpy as np
import pytest

from otsengine.errors import CaseError, UsageError
from otsengine.io import load, write_case
from otsengine.io.matlab import run

EXTRAS = """
mpc.gen(:, 17:21) = [1 2 3 4 5; 6 7 8 9 0];
mpc.areas = [1 1]; mpc.gentype = {'ST'; 'GT'}; mpc.bus_name = {'007'; 'O''Neil'; '1e3'};
mpc.if.map = [1 -2]; mpc.mixed = {'a' -1; 'b' 2.5}; mpc.none = []; mpc.title = 'x';
mpc.dcline = [1 7 1 10 9 0 0 1 1 0 50 -5 5 -6 6 1 0.01]; mpc.dclinecost = [2 0 0 2 3 0];
"""


def test_nothing_is_lost(load_text, text, tmp_path, assert_same):
    network = load_text(text + EXTRAS)
    write_case(network, tmp_path / "copy.m", comment="{\nmpc.baseMVA = 1;\rmpc = 2")
    again = load(tmp_path / "copy.m")
    assert_same(again, network)
    assert again.notes == network.notes
    assert again.bus_names == ("007", "O'Neil", "1e3")
    assert again.extras["gen"][1, 6:].tolist() == [6, 7, 8, 9, 0]


@pytest.mark.parametrize(
    ("stem", "function"), [("my plan-2", "my_plan_2"), ("9bus", "case_9bus"), ("end", "case_end")]
)
def test_the_function_name_is_valid(ppc, tmp_path, stem, function):
    write_case(load(ppc), path := tmp_path / f"{stem}.m")
    assert path.read_text().startswith(f"function mpc = {function}\n")


def test_a_later_format_is_refused(ppc, tmp_path):
    write_case(load(ppc), path := tmp_path / "plan.m")
    path.write_text(path.read_text().replace("case format 1", "case format 4"))
    with pytest.raises(CaseError, match="upgrade otsengine"):
        load(path)


def test_results_go_to_matpower_columns(ppc, tmp_path, assert_same):
    solution = {"lmp": [20, np.nan, 35], "qt": [1, 2, 3], "mu_st": [0, 4, 0]}
    write_case(load(ppc), path := tmp_path / "plan.m", solution=solution)
    probe = "define_constants; x = [mpc.bus(:, LAM_P) mpc.branch(:, [QT MU_ST MU_ANGMAX])];"
    found = run(path.read_text() + probe)[0]["x"]
    assert found.T.tolist() == [[20, 0, 35], [1, 2, 3], [0, 4, 0], [0, 0, 0]]
    assert_same(load(path), load(ppc))


@pytest.mark.parametrize("solution", [{"lmp": [1, 2]}, {"price": [1, 2, 3]}])
def test_a_failed_write_keeps_the_old_file(ppc, tmp_path, solution):
    (path := tmp_path / "plan.m").write_text("old")
    with pytest.raises(UsageError):
        write_case(load(ppc), path, solution=solution)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_another_format_is_not_written_as_matpower(ppc, tmp_path):
    with pytest.raises(UsageError, match=r"ending in \.m"):
        write_case(load(ppc), tmp_path / "plan.raw")


@pytest.fixture
def from_zero(load_text, text):
    """Buses 1, 2 and 7 as 0, 2 and -4."""
    network = load_text(text + EXTRAS)
    return network.replace(
        bus={"id": [0, 2, -4]},
        gen={"bus": [0, -4]},
        branch={"from_bus": [0, 2, 0], "to_bus": [2, -4, -4]},
        dcline={"from_bus": 0, "to_bus": -4},
    )


def test_buses_below_1_are_renumbered_in_the_file_only(from_zero, tmp_path, assert_same):
    write_case(from_zero, path := tmp_path / "plan.m")
    mpc = run(path.read_text())[0]["mpc"]
    assert mpc["bus"][:, 0].tolist() == [3, 2, 1]
    assert mpc["gen"][:, 0].tolist() == [3, 1]
    assert mpc["branch"][:, :2].tolist() == [[3, 2], [2, 1], [3, 1]]
    assert mpc["dcline"][:, :2].tolist() == [[3, 1]]
    assert mpc["renumbered_buses"].tolist() == [[1, -4], [3, 0]]
    assert "case format 2" in path.read_text()
    assert_same(load(path), from_zero)


@pytest.mark.parametrize("field", ["[9 0]", "[1 2]", "[1 0.5]", "[1 2 3]", "'x'", "[]"])
def test_a_spoilt_list_of_renumbered_buses_is_refused(from_zero, tmp_path, field):
    write_case(from_zero, path := tmp_path / "plan.m")
    path.write_text(f"{path.read_text()}mpc.renumbered_buses = {field};")
    with pytest.raises(CaseError):
        load(path)
