import gzip
import io
import zipfile

import numpy as np
import pytest

import otsengine as ots
from otsengine.io import read_rows


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_archives(load_text, text, assert_same, tmp_path):
    litter = {"a/": "", "a/README.txt": "Summer", "__MACOSX/a/._three.m": "\0"}
    for name, content in {
        "three.M.GZ": gzip.compress(text.encode("utf-16")),
        "three.m.gz": text,
        "any.zip": zipped({"a/three.m": text, **litter}),
    }.items():
        assert_same(network := load_text(content, name), load_text(text))
        assert network.name == "three"
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"4\n2\n"))
    assert read_rows(str(tmp_path / "rows.gz")) == [2, 4]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.m.gz", gzip.compress(b" " * 2**21), "unpacks to more than the limit of 1 MiB"),
        ("a.zip", zipped({f"{k}.txt": " " * 2**19 for k in range(3)}), "unpacks to more than"),
        ("a.m.gz", gzip.compress(b"mpc = 1;")[:-6], "damaged or cut short"),
        ("a.zip", zipped({"a.m": ""})[:-6], "damaged or cut short"),
        ("a.zip", zipped({}), "empty"),
        ("a.zip", zipped({"a.m": ""}, zipfile.ZIP_BZIP2), "unpack it first"),
        ("a.zip", zipped({"a.m": "", "b.raw": ""}), "must hold one case, but holds a.m, b.raw"),
        ("a.zip", zipped({"a_EQ.zip": "", "a_TP.zip": ""}), r"a_EQ.zip: the archive is damaged"),
        ("a.xml", '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"/>', "CGMES"),
        ("a.xml", "<html/>", r"not XIIDM.*PSS/E \.raw"),
        ("a.pwb", b"\0\1\2", r"PowerWorld.*MATPOWER \.m"),
        ("a.bin", bytes(range(256)), r"not a text file.*MATPOWER \.m"),
        ("a.txt", "Dear all,", r"read as \.m; the formats are"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_refusals(load_text, monkeypatch, name, content, cause):
    monkeypatch.setattr("otsengine.io.text.MAX_FILE_BYTES", 2**20)
    with pytest.raises(ots.OtsError, match=cause):
        load_text(content, name)


def test_pandapowers_iron_losses_and_unequal_charging(ppc, assert_same):
    parts = {"branch_g": [0, 0.02, 0], "branch_g_asym": [0, 0, 0.04], "branch_b_asym": [0.06, 0, 0]}
    network = ots.load(ppc | parts)
    assert network.bus.gs == pytest.approx([0, 1 / 0.98**2, 1 + 2])
    assert network.bus.bs == pytest.approx([0, 3, 5])
    assert (network.branch.b[0], network.extras) == (0.02, {})
    assert network.iron_losses.sum() == pytest.approx(network.bus.gs.sum())
    wide = np.column_stack([ppc["branch"], np.zeros((3, 10)), *parts.values()])
    assert_same(ots.load(ppc | {"branch": wide, "internal": {}}), network)
    with pytest.raises(ots.CaseError, match="branch_g needs a number for each of the 3"):
        ots.load(ppc | {"branch_g": [1]})
    with pytest.raises(ots.CaseError, match=r"export lacks .* its DC lines"):
        ots.load(ppc | {"internal": {}, "dcline": [0.5, 2]})
