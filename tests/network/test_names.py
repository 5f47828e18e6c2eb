"""The user's own names: what they default to, where they are taken, and where they are shown."""

import json
import pickle

import numpy as np
import pytest

import otsengine as ots
from otsengine.cli import app, run
from otsengine.io.outages import read_branches, read_buses, read_outages
from otsengine.network.network import branch_names_of
from otsengine.output.report.figures import Listing

BRANCHES = ("line 0", "line 2", "North, East + West #1", "trafo 1", "<b>Süd</b>", "Tie")
UNITS = ("ext_grid 0", "gen 3", "gen 0", "gen 1", "gen 2")


@pytest.fixture(scope="module")
def named():
    buses = ("Alder", "Birch", "Twin", "Twin", "5")
    network = ots.load("pglib_opf_case5_pjm")
    return network.replace(branch_names=BRANCHES, gen_names=UNITS, bus_names=buses)


@pytest.mark.parametrize("seed", range(3))
def test_circuits_count_parallel_branches_in_either_direction(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(4, 2, replace=False) for _ in range(25)])
    network = ots.Network(
        ots.Buses(np.arange(4)), ots.Generators([0]), ots.Branches(*ends.T, x=0.1)
    )
    pairs = [set(pair) for pair in ends.tolist()]
    for row, (f, t) in enumerate(ends, 1):
        circuit = pairs[:row].count({f, t})
        assert branch_names_of(network)[row - 1] == f"{f}-{t}-{circuit}"
        assert read_branches(network, f"{t}-{f}-{circuit}") == (row,)
    assert read_buses(network, "0,2-3") == (0, 2, 3)


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ("line 2", (2,)),
        ("LINE:0, line2;trafo_1", (1, 2, 4)),
        ("line 0 tie 3-4", (1, 3, 4, 6)),
        ("North, East + West #1,'Tie'", (3, 6)),
        ("2", (2,)),
        (["line 0", 4], (1, 4)),
        ({"Tie", 1}, (1, 6)),
        (np.array(["<b>Süd</b>"]), (5,)),
    ],
)
def test_lists_take_names_beside_rows(named, given, rows):
    assert read_branches(named, given) == rows
    assert ots.assemble(named, "dc-ots", switchable=given).options.switchable == rows


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("line 1", "no branch is named 'line 1'; did you mean"),
        ("line 0,Tye", "no branch is named 'Tye'; did you mean 'Tie'"),
        ("line 0-2", "no branch is named 'line 0-2'"),
        ("1-2-9", "no branch is named '1-2-9'"),
        (["2"], "no branch is named '2'"),
    ],
)
def test_an_unknown_name_is_never_taken_for_a_row(named, given, cause):
    with pytest.raises(ots.UsageError, match=cause):
        read_branches(named, given)


def test_a_file_of_names(named, tmp_path):
    path = tmp_path / "list.txt"
    path.write_text('branch name\n"North, East + West #1"  # not line 7\nTie\n1\n')
    assert read_branches(named, path) == (1, 3, 6)
    path.write_text("Tye\nline 0\n")
    with pytest.raises(ots.UsageError, match="line 1: no branch is named 'Tye'"):
        read_branches(named, path)


def test_a_shared_name_is_refused(named):
    assert read_buses(named, "birch,4") == read_buses(named, ["Birch", 4]) == (2, 4)
    with pytest.raises(ots.UsageError, match="could be bus 3 or 4"):
        read_buses(named, "Twin")


def test_outages_keep_their_meaning_when_read_again(named, tmp_path):
    labels = read_outages(named, "gen 3, line 0+ext_grid 0, unit 3")
    assert labels == ("gen 2", "1+gen 1", "gen 3")
    assert read_outages(named, ["gen 3", ("line 0", "ext_grid 0"), "unit 3"]) == labels
    assert read_outages(named, labels) == labels
    with pytest.raises(ots.UsageError, match="no branch or gen is named 'gen 4'"):
        read_outages(named, "gen 4")

    ots.write_problem(ots.assemble(named, "dc", outages=labels), tmp_path / "p.npz")
    stored = ots.read_problem(tmp_path / "p.npz")
    assert stored.options.outages == labels
    assert (stored.network.branch_names, stored.network.gen_names) == (BRANCHES, UNITS)


def test_a_batch_takes_names(named, tmp_path):
    (tmp_path / "s.csv").write_text("scenario,branch_out,gen_out\na,trafo 1,gen 3\n")
    options = {"formulation": "dc", "outages": "gen 1"}
    (row,) = ots.batch(named, tmp_path / "s.csv", tmp_path / "out", **options)
    direct = named.open("trafo 1").replace(gen={"status": [1, 0, 1, 1, 1]})
    expected = ots.solve(ots.assemble(direct, "dc", outages="unit 4")).objective
    assert row["objective"] == pytest.approx(expected)


def test_names_outlast_edits(named):
    edited = pickle.loads(pickle.dumps(named.open("Tie").replace(bus={"pd": 1.0})))
    assert (edited.branch_names, edited.gen_names) == (BRANCHES, UNITS)
    assert named.replace(gen=ots.Generators([1]), gencost=None).gen_names is None
    with pytest.raises(ots.CaseError, match="1 branch names for 6 branches"):
        named.replace(branch_names=("one",))

    network = ots.load("pglib_opf_case30_ieee")
    split = {"kind": "split", "bus": 2, "new_bus": 31, "branches": ["2-5-1", "2-6-1"]}
    after = network.apply([split, {"kind": "open", "row": "6-9-1"}])
    assert after.branch.from_bus[[4, 5]].tolist() == [31, 31]
    assert np.flatnonzero(after.open("2-5-1").branch.status == 0).tolist() == [4, 10]


def test_results_and_pages_show_names_as_text(named, tmp_path):
    result = ots.switch(named, model="dc", switchable=["<b>Süd</b>"])
    ots.write_result(result, tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert stored["plan"]["actions"][0]["name"] == stored["names"]["branch"][4] == "<b>Süd</b>"
    assert ots.read_result(tmp_path / "r.json").names == result.names
    assert named.apply(stored["plan"]["actions"]).branch.status[4] == 0
    ots.write_report(named, result, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "open &lt;b&gt;Süd&lt;/b&gt; (row 5)" in page and "<b>Süd" not in page
    assert "ext_grid 0" in page


def test_commands_take_and_show_names(capsys):
    assert run(["switch", "pglib_opf_case5_pjm", "--model", "dc", "--switchable", "4-3-1"]) == 0
    assert "open 3-4-1 (row 5)" in capsys.readouterr().out
    assert run(["flow", "case9", "--open", "4-5-1", "--outages", "5-6-1,gen2"]) == 0
    assert "5-6-1" in capsys.readouterr().out


def test_help_has_each_summary_whole(capsys):
    run(["--help"])
    printed = " ".join(capsys.readouterr().out.split())
    assert all(command.callback.__doc__ in printed for command in app.registered_commands)


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_help_breaks_no_name_at_a_hyphen(command, capsys):
    run([command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert {"ac-ots", "soc-ots-bilinear", "soc-ots-bigm", "soc-ots-mccormick"} <= set(words)
    assert ("sdp" in words) == (command == "solve")


def test_a_bus_out_of_band_does_not_read_as_a_count(capsys):
    assert run(["flow", "case30", "--outages", "6-8-1"]) == 0
    assert "out of band bus 8" in " ".join(capsys.readouterr().out.split())


def test_only_columns_of_numbers_align_right():
    rows = [(1, "4-5-1", "1,204.5", "-", "3,5"), (2, "none", "-2.0e-03", "5 > 4", "7,8,9")]
    assert Listing("", "abcde", rows).text_columns() == [False, True, False, False, True]
