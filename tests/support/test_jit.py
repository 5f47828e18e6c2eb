"""The kernel cache, on a small package of its own in fresh interpreters."""

import gc
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numba import TypingError
from numba.core.caching import NullCache

from otsengine.support.clock import now
from otsengine.support.compiling import COMPILING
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
{before}
from demo.outer import Pair, first
print(first(Pair(a=1.0, b=5.0)), "loaded" if first.stats.cache_hits else "compiled")
{after}
"""
# An index is smaller than this, and a kernel larger.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
# Root can write anywhere. It first imports all that compiling needs, which others may not read.
NOT_ROOT = """
import os, numba, numpy
if os.getuid() == 0:
    numba.njit(lambda x: x.sum())(numpy.ones(1))
    import otsengine.support.jit, fcntl
    os.setuid(65534)
"""
# The first to find no kernel waits until the other has found none either.
TOGETHER = """
import os, pathlib, time
from otsengine.support.compiling import COMPILING

def meet(kernel):
    pathlib.Path(f"{os.getpid()}.here").touch()
    give_up = time.monotonic() + 60
    while len(list(pathlib.Path().glob("*.here"))) < 2 and time.monotonic() < give_up:
        time.sleep(0.01)

hearing = COMPILING.heard_by(meet)
hearing.__enter__()
"""


class Package:
    def __init__(self, folder):
        self.folder = folder
        (folder / "demo").mkdir()
        for name, source in SOURCES.items():
            (folder / "demo" / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / "demo" / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def call(self, before="", after="", cache="cache"):
        settings = {
            "NUMBA_CACHE_DIR": cache,
            "XDG_CACHE_HOME": str(self.folder / "home"),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        done = subprocess.run(
            [sys.executable, "-B", "-c", CALL.format(before=before, after=after)],
            cwd=self.folder,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert done.stderr == ""
        return done.stdout.strip()

    def make_read_only(self):
        for path in (self.folder, *self.folder.rglob("*")):
            path.chmod(0o555)

    def add_writable(self, name):
        self.folder.chmod(0o755)
        (self.folder / name).mkdir()
        (self.folder / name).chmod(0o777)
        self.folder.chmod(0o555)


@pytest.fixture
def package(tmp_path):
    made = Package(tmp_path)
    assert made.call() == "2.0 compiled"
    return made


@pytest.fixture
def shared():
    """In a folder that another user can reach, which pytest's own is not."""
    if sys.platform != "linux":
        pytest.skip("it needs Linux's permissions and folders")
    with tempfile.TemporaryDirectory() as folder:
        yield Package(Path(folder))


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


@pytest.mark.parametrize("cache", ["cache", ""], ids=["named", "beside the source"])
def test_a_read_only_cache_is_used_whatever_else_can_be_written(shared, cache):
    assert shared.call(cache=cache) == "2.0 compiled"
    shared.make_read_only()
    assert shared.call(NOT_ROOT, cache=cache) == "2.0 loaded"
    shared.add_writable("home")
    assert shared.call(NOT_ROOT, cache=cache) == "2.0 loaded"
    shared.add_writable("other")
    assert shared.call(NOT_ROOT, cache=cache or "other") == "2.0 loaded"


def test_a_stale_read_only_cache_gives_way_to_a_writable_one(shared):
    shared.call()
    shared.edit("inner", "+ 0", "+ 1")
    shared.make_read_only()
    why = "from otsengine.support.compiling import COMPILING; print(COMPILING.unsaved)"
    answer, unsaved = shared.call(NOT_ROOT, why).splitlines()
    assert answer == "3.0 compiled" and unsaved.endswith("Permission denied")
    shared.add_writable("home")
    assert [shared.call(NOT_ROOT), shared.call(NOT_ROOT)] == ["3.0 compiled", "3.0 loaded"]


@pytest.mark.skipif(sys.platform == "win32", reason="there each process compiles for itself")
def test_of_two_processes_that_lack_a_kernel_one_compiles_it(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        answers = sorted(pool.map(Package(tmp_path).call, [TOGETHER] * 2))
    assert answers == ["2.0 compiled", "2.0 loaded"]


def test_the_clock_stands_still_for_all_threads_while_one_compiles():
    readings = []

    def read_twice(kernel):
        if kernel:
            with ThreadPoolExecutor(1) as other:
                readings.extend([now(), other.submit(now).result()])

    def halve(x):
        return x / 2

    compiled = kernel(halve)
    compiled._cache = NullCache()  # or a second run would load it
    with COMPILING.heard_by(read_twice):
        assert compiled(3.0) == 1.5
    assert readings[0] == readings[1] < now()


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
