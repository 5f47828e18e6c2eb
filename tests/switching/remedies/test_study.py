import csv
import json
import pickle
import threading

import numpy as np
import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.output.stored import to_json
from otsengine.security.verify_outages import StateCheck


def triangle(rating=70.0, names=("direct", "short", "long", "long twin", "onward")):
    """100 MW go from bus 1 to 2. Without the first line the short one takes too much of it."""
    bus = ots.Buses([1, 2, 3], [3, 1, 1], [0, 100, 0], [0, 10, 0])
    gen = ots.Generators([1], 100, qmax=200, qmin=-200, pmax=300)
    x, rate = [0.02, 0.05, 0.1, 0.1, 0.1], [200, rating, 200, 200, 200]
    branch = ots.Branches([1, 1, 1, 1, 3], [2, 2, 3, 3, 2], 0.001, x, 0, rate)
    return ots.Network(bus, gen, branch, name="triangle", branch_names=names)


@pytest.fixture(scope="module")
def case118():
    network = ots.load("pglib_opf_case118_ieee")
    point = ots.solve(ots.assemble(network, "ac"), condition=False)
    vg = point.bus.vm[network.gen.bus - 1]
    return network.replace(gen={"pg": point.gen.pg, "vg": vg})


@pytest.fixture(scope="module")
def remedies(case118):
    return ots.remedy(case118, outages="all", workers=1)


def test_opening_the_overloaded_line_is_the_one_cure():
    (one,) = ots.remedy(triangle(), outages="all").remedies
    assert (one.outage, one.name, one.cured, one.overloads[0].name) == (1, "direct", True, "short")
    assert one.loading == pytest.approx(0.75 * 101 / 70, rel=0.01)
    assert [(act.kind, act.row, act.name) for act in one.options[0].actions] == [
        ("open", 2, "short")
    ]
    assert len(one.options) == 1  # nothing is added to a cure


def test_only_listed_branches_are_switched_and_watched():
    (one,) = ots.remedy(triangle(), outages="direct", switchable="long").remedies
    assert (one.cured, one.options) == (False, ())
    assert ots.remedy(triangle(), outages="all", monitor="long,onward").remedies == ()


def test_a_branch_that_is_over_with_nothing_out_may_rise_by_two_percent():
    found = ots.remedy(triangle(rating=20), outages="long,onward", max_actions=1)
    assert [one.name for one in found.already_over] == ["short"]
    assert [one.name for one in found.remedies] == ["onward", "long"]
    weak_twin = triangle(rating=20).replace(branch={"x": [0.02, 0.05, 1.5, 0.1, 0.1]})
    assert ots.remedy(weak_twin, outages="long").remedies == ()


def test_the_uncured_come_first_and_each_cure_holds_in_a_flow(case118, remedies):
    order = [(one.cured, -one.loading) for one in remedies.remedies]
    assert order == sorted(order) and {cured for cured, _ in order} == {False, True}
    assert any(len(one.options[0].actions) == 2 for one in remedies.remedies if one.cured)
    others = sorted({*range(1, 187)} - {one.row for one in remedies.already_over})
    for one in remedies.remedies[-4:]:
        rows = [one.outage, *(action.row for action in one.options[0].actions)]
        security = ots.flow(case118, outages="+".join(map(str, rows)), monitor=others).security
        assert (security.overload, security.unsolved) == (0, ())


def test_a_note_names_the_lines_that_a_cheapest_dispatch_leaves_at_the_target(remedies):
    (note,) = (note for note in remedies.notes if "are at the target" in note)
    assert note.rpartition(": ")[2] in ("49-69-1", "100-103-1", "49-69-1, 100-103-1")


def test_threads_find_the_same(case118, remedies):
    assert ots.remedy(case118, outages="all", workers=2).remedies == remedies.remedies


def test_a_stop_returns_what_is_done_and_lists_the_rest(case118, remedies):
    stop = threading.Event()

    def hear(progress):
        if progress.phase.endswith("contingencies"):
            stop.set()

    found = ots.remedy(case118, outages="all", workers=1, progress=hear, stop=stop)
    assert found.status == "limit" and 0 < len(found.pending) < found.outages
    done = [one for one in remedies.remedies if one.outage not in found.pending]
    assert list(found.remedies) == done and any("interrupted" in note for note in found.notes)


def test_no_time_leaves_every_contingency_pending(case118):
    found = ots.remedy(case118, outages="1-20", time_limit=1e-9)
    assert (found.status, found.pending) == ("limit", tuple(range(1, 21)))


def test_a_contingency_with_no_power_flow_is_listed():
    heavy = triangle().replace(bus={"pd": [0, 1200, 0]}, gen={"pmax": [2000]})
    assert ots.remedy(heavy, outages="direct+short").unsolved == ("1+2",)


def test_a_grid_with_no_power_flow_says_so():
    found = ots.remedy(triangle().replace(bus={"pd": [0, 9000, 0]}), outages="all")
    assert (found.solved, found.remedies, len(found.pending)) == (False, (), 5)


def test_an_option_that_the_independent_check_faults_is_left_out(monkeypatch):
    after = StateCheck.after
    monkeypatch.setattr(StateCheck, "after", lambda self, out, v: after(self, out, 1.001 * v))
    found = ots.remedy(triangle(), outages="all")
    assert not found.remedies[0].cured
    assert any("failed the independent check" in note for note in found.notes)


def test_what_cannot_be_operated_is_passed_over_with_one_note():
    found = ots.remedy(triangle().open([3]), outages="direct", switchable="short,long")
    assert [note for note in found.notes if "long" in note] == [
        "what is out of service or cannot be operated is passed over: long"
    ]


def test_an_unknown_name_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "list.txt").write_text("direct\nnowhere\n")
    for terms in ({"outages": path}, {"outages": "all", "switchable": path}):
        with pytest.raises(ots.OtsError, match=r"line 2.*nowhere"):
            ots.remedy(triangle(), **terms)


def test_a_note_names_the_buses_that_start_beyond_the_voltage_margin():
    network = triangle().replace(bus={"vmin": [0.9, 0.9, 1.09]})
    for margin, named in ((0.05, ["bus 3"]), (0.5, [])):
        notes = ots.remedy(network, outages="all", voltage_margin=margin).notes
        assert [note[-5:] for note in notes if "voltage margin" in note] == named


@pytest.mark.parametrize(
    "wrong",
    [
        {"target": 0},
        {"target": np.nan},
        {"voltage_margin": -1},
        {"options": 0},
        {"max_actions": 1.5},
        {"workers": 0},
        {"actions": "shed"},
        {"outages": None},
    ],
)
def test_bad_arguments_are_refused(wrong):
    with pytest.raises(ots.UsageError):
        ots.remedy(triangle(), **{"outages": "all", **wrong})


def test_remedies_with_splits_are_stored_whole(case118, tmp_path):
    found = ots.remedy(case118, outages="1-40,gen 5", actions="open,split", max_actions=1)
    kinds = {act.kind for one in found.remedies for way in one.options for act in way.actions}
    assert kinds == {"open", "split"}
    ots.write_result(found, tmp_path / "remedies.json")
    for back in (ots.read_result(tmp_path / "remedies.json"), pickle.loads(pickle.dumps(found))):
        assert back.remedies == found.remedies and to_json(back) == to_json(found)


def test_names_stay_text_in_a_table_and_a_page(tmp_path):
    network = triangle(names=("=cmd()", "<b>short", "c", "d", "e"))
    found = ots.remedy(network, outages="all")
    ots.write_result(found, tmp_path / "out.csv")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["contingency"], row["cured"], row["actions"]) == ("'=cmd()", "yes", "open <b>short")
    ots.write_report(network, found, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "open &lt;b&gt;short" in page and "<b>short" not in page


def test_the_command_prints_a_table_and_writes_what_its_json_is(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ots.write_case(triangle(), "grid.m")
    line = ["remedy", "grid.m", "--outages", "all"]
    assert run([*line, "-o", "out.json", "--report", "page.html"]) == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.split() == ["1-2-1", "1-2-2", "108.2%", "51.1%", "yes", "open", "1-2-2"]
    assert run([*line, "--json"]) == 0
    (one,) = json.loads(capsys.readouterr().out)["remedies"]
    assert [one] == json.loads((tmp_path / "out.json").read_text())["remedies"]
    assert (one["outage"], one["cured"], one["options"][0]["cured"]) == (1, True, True)
    assert {"kind": "open", "row": 2}.items() <= one["options"][0]["actions"][0].items()
