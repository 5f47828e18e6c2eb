"""Sphinx's settings. The site's front page is the README, whose table of pages is its sidebar."""

import re
import runpy
from pathlib import Path

from pygments.lexers import TextLexer

GENERATED = runpy.run_path(Path(__file__).with_name("generate.py"))["PAGES"]

project = html_title = "otsengine"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "benchmarks/README.md", "cases/README.md"]
myst_heading_anchors = 3
highlight_language = "none"
html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False


def complete(app, page, source):
    if page in GENERATED:
        source[0] += f"\n{GENERATED[page]()}\n"
    if page == root_doc:
        source[0] += sidebar(source[0].rpartition("## Manual")[2])


def sidebar(table):
    """A group for each row."""
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
        for caption, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", table, re.M)
        for pages in ["\n".join(re.findall(r"\]\((.+?)\.md\)", links))]
    )


def setup(app):
    for language in ("output", "csv"):
        app.add_lexer(language, TextLexer)
    app.connect("source-read", complete)
