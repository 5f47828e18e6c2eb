import pytest

import otsengine as ots
from otsengine.io.outages import read_branches, read_buses, read_outages

NETWORK = ots.load("case9")


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        ("3, 1, 3", (3, 1)),
        ("2-4", (2, 3, 4)),
        ("gen 2, Unit 3, branch 4", ("gen 2", "gen 3", 4)),
        ("7 + 4, 4+7, gen 2 & 5", ("4+7", "5+gen 2")),
        ("gen all", ("gen 1", "gen 2", "gen 3")),
        ("all, gen 1", (*range(1, 10), "gen 1")),
        ([2, (4, "gen 1"), "5+6"], (2, "4+gen 1", "5+6")),
        (" ALL ", "all"),
    ],
)
def test_outages_have_one_label_however_they_are_spelt(given, labels):
    assert read_outages(NETWORK, given) == labels


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_may_have_comments_and_windows_line_ends(encoding, tmp_path):
    path = tmp_path / "all.txt"
    path.write_bytes("# the north\r\n2\r\n\r\ngen 1  # nuclear\r\n4+5\r\n".encode(encoding))
    assert read_outages(NETWORK, path) == (2, "gen 1", "4+5")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n10\n", "line 2: there is no branch row 10"),
        ("gen 4", "there is no gen row 4"),
        ("1\n2\n0", "line 3"),
        ("1\n2.5", "line 2"),
        ("1\nbus 4", "line 2"),
        ("1\n4+", "line 2"),
    ],
)
def test_a_bad_entry_gets_one_line(text, cause, tmp_path):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(ots.UsageError, match=cause) as raised:
        read_outages(NETWORK, tmp_path / "list.txt")
    assert "\n" not in str(raised.value)


def test_monitored_branches_and_splittable_buses_must_exist():
    assert (read_branches(NETWORK, "2-3"), read_buses(NETWORK, "9,4")) == ((2, 3), (4, 9))
    with pytest.raises(ots.UsageError, match="12"):
        read_branches(NETWORK, [12])
    with pytest.raises(ots.UsageError, match="case9 has no bus 12"):
        read_buses(NETWORK, "4,12")
