"""The kernel cache, on a small package of its own in fresh interpreters."""

import gc
import os
import subprocess
import sys

import pytest
from numba import TypingError

from otsengine.support.jit import kernel

SOURCES = {
    "__init__": "",
    "settings": "SCALE = 2.0\n\ndef describe():\n    return 'plain'\n",
    "layout": "import typing\n\nclass Pair(typing.NamedTuple):\n    a: float\n    b: float\n",
    "inner": """
from otsengine.support.jit import kernel
from demo.settings import SCALE, describe

@kernel
def scaled(x):
    return SCALE * x + 0
""",
    "outer": """
from otsengine.support.jit import kernel
from demo.inner import scaled
from demo.layout import Pair

@kernel
def first(pair: Pair):
    return scaled(pair.a)
""",
}
CALL = """
from demo.outer import Pair, first
{before}
print(first(Pair(a=1.0, b=5.0)), "loaded" if first.stats.cache_hits else "compiled")
"""
# An index is smaller than this, and a kernel larger.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"


class Package:
    def __init__(self, folder):
        self.folder = folder
        (folder / "demo").mkdir()
        for name, source in SOURCES.items():
            (folder / "demo" / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / "demo" / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def call(self, before=""):
        settings = {"NUMBA_CACHE_DIR": "cache", "PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", CALL.format(before=before)],
            cwd=self.folder,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert done.stderr == ""
        return done.stdout.strip()


@pytest.fixture
def package(tmp_path):
    made = Package(tmp_path)
    assert made.call() == "2.0 compiled"
    return made


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("inner", "+ 0", "+ 1", "3.0 compiled"),
        ("settings", "2.0", "7.0", "7.0 compiled"),
        ("layout", "a: float\n    b: float", "b: float\n    a: float", "2.0 compiled"),
        ("settings", "plain", "other", "2.0 loaded"),
    ],
)
def test_only_an_edit_to_what_a_kernel_holds_compiles_it_again(package, name, old, new, expected):
    package.edit(name, old, new)
    assert package.call() == expected


def test_a_full_disk_neither_fails_nor_revives_the_old_kernel(package):
    pytest.importorskip("resource")
    package.edit("inner", "+ 0", "+ 1")
    assert package.call(before=FULL_DISK) == "3.0 compiled"
    assert package.call() == "3.0 compiled"
    assert package.call() == "3.0 loaded"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(package, suffix):
    for path in package.folder.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert [package.call(), package.call()] == ["2.0 compiled", "2.0 loaded"]


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was_even_after_an_error(collecting):
    def broken():
        return object()

    broken.__module__ = "otsengine.errors"
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(TypingError):
            kernel(broken)()
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
