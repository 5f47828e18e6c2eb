import time

import numpy as np
import pytest

from otsengine.errors import CaseError
from otsengine.io.matlab import run


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = [50/4 -50/4]", [[12.5, -12.5]]),
        ("x = [5 - 3, 5-3, 5 -3, 5- 3, 5 + -3]", [[2, 2, 5, -3, 2, 2]]),
        ("x = [1 - 2; 3 - 5]", [[-1], [-2]]),
        ("a = 2; x = [a (1) a(1) a' (3 -1)]", [[2, 1, 2, 2, 2]]),
        ("x = [-2^2, 2^-1, 2^3^2, 2*3^2, 8/2/2, -1+2, ~0+1]", [[-4, 0.5, 64, 18, 2, 1, 2]]),
        ("x = [1e2 1.E-1 .5 2d1 +3 1./4 -Inf]", [[100, 0.1, 0.5, 20, 3, 0.25, -np.inf]]),
        ("x = [1 2 ... 9; ]\n 3\n 4,5,6,\n];", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2; % [MW] it's 3;\n # 5 6\n 3 4]", [[1, 2], [3, 4]]),
        ("x = [1\n%{\n2\n  %{\n3\n  %}\n4\n%}\n5]", [[1], [5]]),
        ("%{ not a block\nx = 1", [[1]]),
        ("x = [1:3; 6:-2:1]'", [[1, 6], [2, 4], [3, 2]]),
        ("x = numel(0:0.1:0.3)", [[4]]),
        ("x = [1 2; 3 4] * [1; 1] .* [2; 3]", [[6], [21]]),
        ("x = round([0.5 -2.5 0.49999999999999994])", [[1, -3, 0]]),
        ("x = sin(acos(0.8))", [[0.6]]),
        (
            "a = [1 2 3; 4 5 6]; x = [a(end) a(end, 1) a(1, end) a(2) sum(a)]",
            [[6, 4, 3, 4, 5, 7, 9]],
        ),
        ("a = [1 2; 3 4]; x = a(:)", [[1], [3], [2], [4]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, :) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2; 3 4]; x(end + 1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1; 2]; x(:, 3) = 7", [[1, 0, 7], [2, 0, 7]]),
        ("x = zeros(2); x(:) = 1:4", [[1, 3], [2, 4]]),
        ("x(:, 2) = [1; 2]", [[0, 1], [0, 2]]),
        ("x = [1 2]; x(1) = 3; y = x; y(1) = 9", [[3, 2]]),
        ("s.a = [1 2]; t = s; t.a(1) = 9; t.b = 1; x = s.a", [[1, 2]]),
        ("x = true(1, 2); x(1) = 2.5", [[2.5, 1]]),
        ("x = find(isinf([1 Inf Inf]) & [1 1 0])", [[2]]),
        ("x = [min([3 1 2]) max(1, 4) size(ones(2, 3), 2)]", [[1, 4, 3]]),
        ("x = sparse([1 1 2], [1 1 2], 3, 2, 2)", [[6, 0], [0, 3]]),
        ("define_constants; x = [PD ANGMIN PF MU_PMAX APF NCOST]", [[3, 12, 14, 22, 21, 4]]),
        ("[~, b, ~, d, e] = idx_bus; c = idx_dcline; x = [b d e c.LOSS1]", [[2, 4, 1, 17]]),
        ("x = 1; if 0\n x(end) = evil(); for k = 1:2, s.if = 1; end\nend", [[1]]),
        ("if 1 > 2, x = 1; elseif 2 > 1 && 1, x = 2; else x = 3; end", [[2]]),
        ("if [], x = 1; else, if 1, x = 4; end, end", [[4]]),
        ("function x = f()\nx = 1; return\nx = 2;\nend", [[1]]),
    ],
)
def test_value(source, expected):
    np.testing.assert_allclose(run(source)[0]["x"], np.array(expected, float), strict=True)


def test_cells_keep_text_that_looks_like_syntax():
    cells = run("x = {\n'a;b';\n'50% ]}'\n'it''s'\n\"q\"};\nx{5} = ['b' 'c'];")[0]["x"]
    assert cells.ravel().tolist() == ["a;b", "50% ]}", "it's", "q", "bc"]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("system('ls')", "system"),
        ("x = loadcase('case9');", "loadcase is neither"),
        ("for k = 1:3, x = k; end", "'for' is not supported"),
        ("x = sqrt(-1)", "complex"),
        ("x = (-8)^(1/3)", "complex"),
        ("x = [1 2i]", "not 'i'"),
        ("x = [1.2.3]", "not '.3'"),
        ("x = [1,,2]", "expected a value"),
        ("x = [1 2] / [3 4]", "matrix operator"),
        ("x = [1 2] + [1 2 3]", "do not agree"),
        ("x = [1 2]; x(0) = 1", "positive whole number"),
        ("x = [1 2]; y = x(3)", "beyond the size 2"),
        ("x = [1 2]; x(1, :) = [1 2 3]", "do not fit"),
        ("x = [1 2; 3]", "row 2 of the table has 1 values"),
        ("x = [1 2\n3 4\n", "cut short"),
        ("x = 'open", "never closed"),
        ("%{\nx = 1", "never closed"),
        ("if 0\nx = 1", "no end"),
        ("x = 1 2", "end of the statement"),
        ("Inf = 1", "not supported"),
        ("x = zeros(1e9)", "limit"),
        ("x = zeros(1e300, 0)", "limit"),
        ("x = 1:1e12", "limit"),
        ("x = 1:Inf", "limit"),
        ("x(1e5, 1e5) = 1", "limit"),
        ("x = (1:1e5)' + (1:1e5)", "limit"),
        ("x = ones(2000) * ones(2000)", "limit of 250,000,000 operations"),
        ("x = 'ab';" + "x = [x x];" * 60, "limit"),
        ("x = " + "(" * 500, "nesting"),
        ("x = " + "-" * 500, "nesting"),
        ("x.a = 1;" + "x.a = x;" * 500, "nested"),
    ],
    ids=lambda text: text[:30],
)
def test_refusal_names_the_line_and_the_reason(source, reason):
    with pytest.raises(CaseError, match=f"^line 3: .*{reason}"):
        run("% title\n\n" + source)


def test_rows_are_counted_across_bulk_and_slow_reading():
    rows = [f"{k} {k}.5 -1; % row {k}" for k in range(20_000)]
    rows[9_000] = "9000 18001/2 -1"
    table = run("x = [\n" + "\n".join(rows) + "\n];")[0]["x"]
    np.testing.assert_array_equal(table[:, 1], np.arange(20_000) + 0.5)
    rows[15_000] = "1 2"
    with pytest.raises(CaseError, match="line 15002: row 15001 "):
        run("x = [\n" + "\n".join(rows) + "\n];")


@pytest.mark.parametrize("separator", [";\n", ";"])
def test_reading_time_is_linear(separator):
    def seconds(rows):
        source = "x = [" + f"1 2.5 -3 4e1{separator}" * rows + "];" + "x(1) = 2;" * (rows // 100)
        start = time.process_time()
        assert run(source)[0]["x"].shape == (rows, 4)
        return time.process_time() - start

    assert seconds(200_000) < 40 * seconds(20_000) + 0.2
