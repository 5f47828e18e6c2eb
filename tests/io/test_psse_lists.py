import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otsengine as ots
from otsengine.io.outages import read_branches, read_outages

RAW = """0, 100, 33


1,'A',230,3,1
2,'B',230,2,1
3,'C',115,1,2
4,'D',20,1,2
0
3,,,,,30
0
0
1,'1',20
2,'G1',10
0
1,2,'1',0,0.1,0,50
2,1,'B',0,0.1,0,50
1,3,'1',0,0.3,0,50
0
2,3,4,'T'
0,0.2,,0,0.2,,0,0.2
1
1
1
0
Q
"""
SUB = """SUBSYSTEM 'HIGH SIDE'
  JOIN 'BOTH'
    AREAS 1 2
    KVRANGE 100 400
  END
END
SUBSYSTEM WEST
  BUS 1
  BUS 2
END
SUBSYSTEM MIXED
  JOIN
    BUS 1
  END
  AREA 2
END
END
"""
CON = """COM Summer's list
CONTINGENCY 'BOTH CIRCUITS' / the tower
  open line from bus 2 to bus 1
  TRIP BRANCH FROM BUS 1 TO BUS 2 CKT 'B '
END
CONTINGENCY UNIT
  REMOVE MACHINE G1 FROM BUS 2
END
CONTINGENCY BANK
  DISCONNECT BRANCH FROM BUS 4 TO BUS 2 TO BUS 3 CIRCUIT T
END
END
"""


@pytest.fixture(scope="module")
def network(load_text):
    return load_text(RAW, "four.raw")


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")
    (folder / "study.sub").write_text(SUB)

    def write(text, name):
        (folder / name).write_text(text)
        return folder / name

    return write


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (CON, ("1+2", "gen 2", "4+5+6")),
        ("CONTINGENCY W\nOPEN THREEWINDING AT BUS 4 TO BUS 2 TO BUS 3 CKT T\nEND", (6,)),
        ("BUSNUMBERS\nCONTINGENCY SHORT\nOPEN BRANCH 1 2 B\nEND", (2,)),
        ("CONTINGENCY B\nDISCONNECT BUS 3\nEND", ("3+5",)),
        ("SINGLE BRANCH IN SUBSYSTEM 'HIGH SIDE'\nSKIP\n1 TO 2 CKT B\nEND", (1, 3)),
        ("SINGLE TIE FROM SUBSYSTEM west\nSINGLE UNIT IN AREA 1", (3, "4+5+6", "gen 1", "gen 2")),
    ],
)
def test_contingencies(network, listing, text, labels):
    assert read_outages(network, listing(text, "study.con")) == labels


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("MONITOR BRANCHES\n1 2 B\n3,1\n2 3 4 T\nEND\nEND", (2, 3, 4, 5, 6)),
        ("MONITOR VOLTAGE RANGE AREA 1 0.9 1.1\nMONITOR BRANCH FROM BUS 3 TO BUS 1", (3,)),
        ("MONITOR LINES IN KV 230", (1, 2)),
        ("MONITOR BRANCHES IN SUBSYSTEM MIXED", (3,)),
        ("MONITOR TIES FROM AREA 1 TO BUS 4", (4, 5, 6)),
    ],
)
def test_monitored_branches(network, listing, text, rows):
    assert read_branches(network, listing(text, "study.MON")) == rows


def test_a_bank_goes_out_without_cutting_off_its_star_point(network, listing):
    security = ots.flow(network, outages=str(listing(CON, "study.con"))).security
    assert (security.outages, len(security.islanding), len(security.unsolved)) == (3, 0, 0)


def test_a_case_without_ids_counts_its_circuits_and_machines(listing):
    text = "CONTINGENCY A\nOPEN LINE FROM BUS 49 TO BUS 42 CKT 2\nREMOVE UNIT 1 FROM BUS 4\nEND"
    assert read_outages(ots.load("case118"), listing(text, "study.con")) == ("67+gen 2",)


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (CON.replace("'B '", "C"), "study.con", "line 4: four has no branch 1-2-C"),
        (CON.replace("G1", "1"), "study.con", "line 7: four has no machine 1 at bus 2"),
        (CON.replace("END\n", "", 1), "study.con", "line 5: the contingency before this one"),
        (CON[:-8], "study.con", "line 9: CONTINGENCY BANK has no END"),
        ("CONTINGENCY A\nOPNE LINE 1 2 B\nEND", "study.con", "line 2: 'OPNE LINE .* not read"),
        ("SINGLE BRANCH IN SUBSYSTEM EAST", "study.con", "study.sub has no subsystem EAST"),
        ("SINGLE BRANCH IN SUBSYSTEM WEST", "other.con", "needs the file other.sub"),
        ("SINGLE BRANCH IN OWNER 1", "study.con", "'OWNER 1' is not read"),
        (CON + "SINGLE BRANCH IN AREA 9", "study.con", "line 13: four has no bus in AREA 9"),
        ("END", "study.con", "lists no outages"),
        ("END", "study.mon", "cannot come from a .mon file"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(network, listing, text, name, cause):
    with pytest.raises(ots.UsageError, match=cause):
        read_outages(network, listing(text, name))


def test_a_packed_list_finds_its_subsystems(network, listing):
    path = listing("", "study.con.gz")
    path.write_bytes(gzip.compress(b"SINGLE BRANCH IN SUBSYSTEM WEST"))
    assert read_outages(network, path) == (1, 2)


def test_flags_take_a_breaker_from_either_end_and_name_an_unknown_machine(load_text):
    network = load_text(RAW.replace("2,1,'B'", "2,1,'@1'").replace("1,3,'1'", "1,3,'*2'"), "a.raw")
    assert read_outages(network, "1-2-@1, 3-1-*2+2:G1") == (2, "3+gen 2")
    with pytest.raises(ots.UsageError, match="is named '2:G2'; did you mean '2:G1'"):
        read_outages(network, "2:G2")


def test_mixed_criteria_need_a_join(network, listing):
    listing("SUBSYSTEM A\nAREA 1\nKV 230\nEND", "vague.sub")
    with pytest.raises(ots.UsageError, match=r"vague\.sub: line 3: .* outside a JOIN"):
        read_branches(network, listing("MONITOR BRANCHES IN SUBSYSTEM A", "vague.mon"))


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(data=st.data())
def test_a_mutated_list_is_read_or_raises_one_line(network, listing, data):
    words = (CON + "SINGLE TIE FROM SUBSYSTEM WEST TO AREA 2").replace("\n", " \n ").split(" ")
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(words))
    try:
        assert read_outages(network, listing(" ".join(words), "study.con"))
    except ots.UsageError as error:
        assert "\n" not in str(error)
