"""Runs the examples of the README and the manual, each page in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import otsengine as ots
from otsengine.cli import app, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.M | re.S)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, source, output in EXAMPLE.findall(text_of(page)):
        if language == "python":
            exec(compile(source, page.name, "exec"), namespace)
        for command in re.findall(r"^\$ otsengine (.*)", source, re.M):
            assert run(shlex.split(command, comments=True)) == 0, command
        printed = capsys.readouterr().out
        assert not output or printed == output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.search(r"<!-- [\w-]+ -->\s*<!-- /", text_of(page))


def test_the_manual_names_the_whole_public_api_and_every_command():
    manual = "".join(map(text_of, PAGES))
    commands = [f"otsengine {name}" for name in get_command(app).commands]
    assert [name for name in [*ots.__all__, *commands] if name not in manual] == []
    assert all(getattr(ots, name) for name in ots.__all__)
