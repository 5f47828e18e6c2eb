"""`--quick` runs a sample of the suite, which takes in new tests by itself.

`--warmed` follows `otsengine warm-up`, and fails a test in which a user's call compiles a kernel.
"""

import locale
import os
import threading
import traceback
from contextlib import nullcontext

import pytest

import otsengine
from otsengine.support.compiling import COMPILING


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the first case of each test")
    parser.addoption("--warmed", action="store_true", help="fail on what warm-up left to compile")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    first = {}
    for item in items:
        first.setdefault(item.nodeid.partition("[")[0], item)
    kept = set(first.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = first.values()


@pytest.fixture(autouse=True)
def nothing_left_to_compile(request):
    left, tester, cache = [], threading.current_thread(), os.environ.get("NUMBA_CACHE_DIR")

    def hear(kernel):
        is_warmed = os.environ.get("NUMBA_CACHE_DIR") == cache  # a test may bring its own
        if kernel and is_warmed and (threading.current_thread() is not tester or _is_in_the_api()):
            left.append(kernel)

    with COMPILING.heard_by(hear) if request.config.getoption("--warmed") else nullcontext():
        yield
    assert not left, f"no job in cli/warm_jobs.py gives these kernels these types: {left}"


@pytest.fixture(autouse=True)
def plain_numbers():
    """pypowsybl, once loaded, sets a locale that PySCIPOpt fails to put back after it reads."""
    locale.setlocale(locale.LC_NUMERIC, "C")


def _is_in_the_api():
    """A test that calls inner functions may give a kernel types that the product never does."""
    callers = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None)}
    return any(getattr(otsengine, name).__module__ in callers for name in otsengine.__all__)
