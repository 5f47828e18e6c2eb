import csv

import numpy as np
import pytest

from otsengine.support.spreadsheet import write_csv


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))[1:]


def test_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", "abcde", [[-1, np.float64(-0.1), np.int64(3), None, np.nan]])
    assert read(tmp_path / "a.csv") == [[-1, -0.1, 3, "", ""]]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-peak", "@sum", "\tx", " =1"])
def test_text_is_never_a_formula(tmp_path, text):
    write_csv(tmp_path / "a.csv", "ab", [[text, 'é, "b"\n;=1']])
    assert read(tmp_path / "a.csv") == [["'" + text, 'é, "b"\n;=1']]


def test_a_failure_keeps_the_old_file(tmp_path):
    write_csv(tmp_path / "a.csv", ["a"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "a.csv", ["a"], ([1 / k] for k in (2, 0)))
    assert read(tmp_path / "a.csv") == [[1]]
    assert len(list(tmp_path.iterdir())) == 1
