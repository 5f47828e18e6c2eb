import re

import pytest

from otsengine.cli.tables import print_listing
from otsengine.output.report.figures import Listing

HEADERS = ("case", "max open", "status", "condition", "root bound", "cost $/h", "what was opened")
ROWS = [
    ("pglib_opf_case5_pjm", cap, "locally-optimal", "5.80e+02", "14,810.00", cost, opened)
    for cap, cost, opened in ((0, "17,479.90", "none"), (2, "14,991.25", "101-102-1, 103-104-@1"))
]


@pytest.mark.parametrize(("width", "parts"), [(50, 5), (80, 2), (105, 1), (140, 1)])
def test_a_narrow_terminal_breaks_no_number_or_name(width, parts, capsys, monkeypatch):
    for name, value in (("FORCE_COLOR", "1"), ("TERM", "xterm"), ("COLUMNS", str(width))):
        monkeypatch.setenv(name, value)
    print_listing(Listing("Sweep", HEADERS, ROWS))
    printed = re.sub(r"\x1b\[[0-9;]*m", "", capsys.readouterr().out)
    assert max(map(len, printed.splitlines())) <= width
    words = {word for row in (HEADERS, *ROWS) for cell in row for word in str(cell).split()}
    assert words <= set(printed.split())
    assert printed.count("pglib_opf_case5_pjm") == len(ROWS) * parts
