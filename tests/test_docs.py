"""Runs the examples of the README and the manual, each page in an empty folder."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import otsengine as ots
from otsengine.cli import app, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block, and the block of its output if one follows at once. There ... stands for any text.
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.M | re.S)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def path_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=path_of)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, source, output in EXAMPLE.findall(text_of(page)):
        if language == "python":
            exec(compile(source, page.name, "exec"), namespace)
        for command in re.findall(r"^\$ otsengine (.*)", source, re.M):
            assert run(shlex.split(command, comments=True)) == 0, command
        printed = capsys.readouterr().out
        assert not output or doctest.OutputChecker().check_output(output, printed, LOOSELY), printed


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_tables_are_filled(page):
    assert not re.search(r"<!-- [\w-]+ -->\s*<!-- /", text_of(page))


def test_the_reference_has_the_whole_public_api_and_every_command_and_flag():
    pages = runpy.run_path(ROOT / "docs" / "generate.py")["PAGES"].values()
    words = set(re.findall(r"[\w-]+", " ".join(page() for page in pages)))
    commands = get_command(app).commands
    spellings = [[*one.opts, *one.secondary_opts] for c in commands.values() for one in c.params]
    flags = {flag for each in spellings for flag in each if flag.startswith("-")}
    assert {*ots.__all__, *commands, *flags} - words == set()
