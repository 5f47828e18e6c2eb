import pytest

from otsengine.errors import UsageError
from otsengine.io import read_rows


@pytest.mark.parametrize("text", ["3,4,5,12", "12; 3-5", "[3 4 5 12]", "'3 - 5', 12, 4,"])
def test_typed_lists(text):
    assert read_rows(text) == [3, 4, 5, 12]


def test_an_empty_list():
    assert read_rows("") == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "3\r\n4\r\n\r\n5\r\n12",
        '"branch row"\n"3-5"\n"12"\n',
        "# 2 feeders\n3-5  # north\n12 % south\n",
        "sep=;\nrow;\n3.0;\n4.0;\n5.0;\n12.0;\n;\n",
        "3.000000e+00\n4e0\n5.0E+00\n1.2e+01\n",
        "rows\n3, 4, 5, 12\n",
    ],
)
def test_files(tmp_path, content, encoding):
    (path := tmp_path / "my rows.csv").write_bytes(content.encode(encoding))
    assert read_rows(str(path)) == [3, 4, 5, 12]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n", "line 1: this looks like a table"),
        ("from,to\n1,2\n", "line 1: this looks like a table"),
        ("from to\n1 2\n", "line 2: this looks like a table"),
        ("row\n1,234\n", "line 2: '1,234' could be one number or several"),
        ('"3,5"\n', "could be one number or several"),
        ("1\n2.5\n", "line 2: '2.5'"),
        ("1.000\n", "'1.000'"),
        ("4\n#REF!\n", "'#REF!'"),
        ("\n", "lists no branch rows"),
        ("L3\n4\n", "line 1: 'L3'"),
        ("4\n50%\n", "'50%'"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, content, cause):
    (path := tmp_path / "rows.csv").write_text(content)
    with pytest.raises(UsageError, match=cause):
        read_rows(str(path))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1", "counted from 1"),
        ("-3", "'-3'"),
        ("1,x", "'x'"),
        ("7-3", "backwards"),
        ("1-999999999", "limit"),
        ("absent.txt", "no such file"),
    ],
)
def test_bad_lists(text, cause):
    with pytest.raises(UsageError, match=cause):
        read_rows(text)
