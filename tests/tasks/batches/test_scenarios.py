import pytest

import otsengine as ots
from otsengine.tasks.batches.scenarios import read_scenarios

NETWORK = ots.load("case9")


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_scenarios(tmp_path / "s.csv", NETWORK)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'scenario,load_scale,pd_5,add_pd_5,add_qd_7,branch_out,gen_out\né,1.125,80,2.5,-5,"2,4-5",3',
        "sep=;\r\nScenario;Load scale;PD 5;add_pd_5;add_qd_7;branch_out;gen_out;\r\n;;;\r\n"
        "é;1,125;80;2,5;-5;2 4 5;3;\r\n",
        'scenario,note,"load\nscale",pd_5,add_pd_5,add_qd_7,branch_out,gen_out\r\n'
        'é,"a ""hot""\r\n\r\nday, really",1.125,80,2.5,-5,"2\n4-5",3\r\n',
        "# July\nnote\tgen_out\tbranch_out\tadd_qd_7\tadd_pd_5\tpd_5\tload_scale\tscenario\n"
        "any, text\t3.0\t2;4;5\t-5e0\t+2.5\t 80 \t1.125\té\n\n",
        "Scenario,,\nJuly 2031, by hand\n\nscenario;load_scale;pd_5;add_pd_5;add_qd_7;Remarks;"
        "branch_out;gen_out;Comment\né;1,125;80;2,5;-5;hot;branch 2, line 4, 6-7-1;gen 3;dry\n",
    ],
)
def test_a_scenario_however_it_is_saved(tmp_path, text, encoding):
    changed = NETWORK.replace(**read(tmp_path, text, encoding)["é"].changes(NETWORK))
    assert changed.bus.pd[[4, 6, 8]].tolist() == [82.5, 112.5, 125 * 1.125]
    assert changed.bus.qd[[4, 6]].tolist() == [30 * 1.125, 35 * 1.125 - 5]
    assert changed.branch.status.tolist() == [1, 0, 1, 0, 0, 1, 1, 1, 1]
    assert changed.gen.status.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scenario\n", "needs a header"),
        ("scenario,scale\na,1", "line 1: unknown column 'scale'"),
        ("scenario,pd_5,PD_05\na,1,1", "line 1: the column 'PD_05' appears twice"),
        ("scenario,pd_77\na,1", "line 1: pd_77: case9 has no bus 77"),
        ("pd_5\n1", "line 1: a column named scenario"),
        ("scenario\na\n\na", "line 4: there is already a scenario named 'a'"),
        ("scenario,pd_5\n,1", "line 2: the scenario has no name"),
        ("scenario,pd_5\na,1\nTotal,1", "line 3: 'Total' looks like"),
        ('scenario,pd_5\na,"1,250"', "line 2: pd_5: '1,250' is ambiguous"),
        ("scenario;pd_5\na;1.250", "line 2: pd_5: '1.250' is ambiguous"),
        ("scenario;pd_5\na;0,5\nb;1.250", "line 3: pd_5: '1.250' is ambiguous"),
        ("scenario,load_scale\na,5%", "line 2: load_scale: '5%' is not a plain number"),
        ("scenario,load_scale\na,nan", "not a plain number"),
        ("scenario,load_scale\na,-0.1", "is negative"),
        ("scenario,branch_out\na,3,7", "line 2: '7' is under no heading"),
        ("scenario,branch_out,gen_out\na,3,2,", "line 2: it has 4 cells"),
        ("scenario,branch_out,gen_out\na,3", "line 2: it has 2 cells"),
        ("scenario,branch_out\na,3-Jul", "not a list of rows"),
        ('scenario,branch_out\na,"1,234"', "one row or two"),
        ("scenario,branch_out\na,gen 2", "line 2: branch_out: no branch is named 'gen 2'"),
        ("July\nscenario,pd_5\na,x", "line 3: pd_5"),
        ("scenario,gen_out\na,4", "there is no gen row 4"),
        ("scenario,gen_out\na,0", "line 2: gen_out: '0' is neither a row"),
        ('scenario\n"a\nb', "line 2: a quote is not closed"),
        ('scenario,note\na,"one\nb,"two\n', "line 2: a quote is not closed"),
        ('scenario,note,pd_5\na,"two\nlines",1\nb,,x', "line 4: pd_5"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(ots.UsageError, match=cause):
        read(tmp_path, text)
