"""What the summary and the notes tell the reader, and in which order."""

import json

import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.network.network import service_of
from otsengine.support.notes import OfDispatch, Routine, sorted_out

NOTES = (f"{Routine.STARS} <b>", "a unit is left out", f"{Routine.TIES}: branch row 1")
SEARCH = ["--model", "dc", "--max-trials", "3"]


@pytest.fixture
def noted(monkeypatch):
    network = ots.load("case9").replace(notes=NOTES)
    monkeypatch.setattr("otsengine.io.load", lambda *_, **__: network)
    return network


def test_routine_notes_are_folded_on_the_terminal_and_kept_in_the_json(noted, capsys):
    assert run(["flow", "any", "--json"]) == 0
    printed = capsys.readouterr()
    first, fold = (line for line in printed.err.splitlines() if "note: " in line)
    assert first.endswith("a unit is left out") and "2 routine notes" in fold
    assert json.loads(printed.out)["notes"] == list(NOTES)

    run(["info", "any"])
    listed = capsys.readouterr().out
    assert listed.index(NOTES[1]) < listed.index(NOTES[0]) < listed.index(NOTES[2])


def test_a_page_folds_routine_notes_but_not_a_lone_one(noted, tmp_path):
    def page(network):
        ots.write_report(network, ots.flow(network), tmp_path / "r.html")
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    before, after = page(noted).split("<summary>2 routine notes")
    assert NOTES[1] in before and f"<li>{Routine.STARS} &lt;b&gt;</li>" in after
    lone = page(noted.replace(notes=NOTES[:2]))
    assert "routine" not in lone and lone.index(NOTES[1]) < lone.index(Routine.STARS)


def test_a_stored_result_folds_the_same_notes(noted, tmp_path):
    ots.write_result(ots.flow(noted), tmp_path / "r.json")
    ots.write_report(noted, ots.read_result(tmp_path / "r.json"), tmp_path / "r.html")
    assert "<summary>2 routine notes" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command, is_folded", [(["flow"], True), (["solve", "-f", "dc"], False)])
def test_a_power_flow_folds_what_bears_on_a_dispatch_alone(monkeypatch, capsys, command, is_folded):
    network = ots.load("case9").replace(notes=(OfDispatch.NO_COST, OfDispatch.CURRENTS))
    monkeypatch.setattr("otsengine.io.load", lambda *_, **__: network)
    assert run([*command, "any"]) == 0
    printed = capsys.readouterr()
    assert ("2 routine notes" in printed.err) == is_folded != (OfDispatch.NO_COST in printed.err)
    assert ("$/h" not in printed.out) == is_folded


def test_lost_load_is_never_routine():
    network = ots.load("case9")
    kind, x = network.bus.kind.copy(), network.branch.x.copy()
    kind[4], x[0] = 4, 0
    lost, tie = service_of(network.replace(bus={"kind": kind}, branch={"x": x})).notes
    assert "not served" in lost and sorted_out([tie, lost, tie]) == ([lost], [tie, tie])


@pytest.mark.parametrize("command", [["flow"], ["solve", "-f", "dc"], ["switch", *SEARCH]])
def test_the_summary_names_what_was_opened_first(command, capsys, tmp_path):
    assert run([*command, "case9", "--open", "6-5-1", "-o", str(tmp_path / "r.json")]) == 0
    assert "opened first 5-6-1 (row 3)" in " ".join(capsys.readouterr().out.split())
    result = ots.read_result(tmp_path / "r.json")
    assert result.opened_first == (3,) and not result.branch.closed[2]


@pytest.mark.parametrize("command", [["flow"], ["solve", "-f", "dc"], ["switch", *SEARCH]])
def test_a_grid_with_no_ratings_says_so_before_its_overload(command, capsys):
    assert run([*command, "case14", "--outages", "3"]) == 0
    printed = capsys.readouterr()
    assert printed.out.index("no branch has a rating") < printed.out.index("overload 0.0")
    assert printed.err.count("no branch has a rating") == 1


def test_only_the_ratings_of_monitored_branches_count():
    network = ots.load("case9").replace(branch={"rate_a": [0] + [250] * 8, "rate_c": 0})
    assert ots.flow(network, outages=[3]).notes == ()
    assert "no monitored branch has a rating" in ots.flow(network, monitor=[1]).notes[0]
    assert "no monitored branch" in ots.switch(network, monitor=[1], max_trials=1).notes[0]
