import os
import subprocess
import sys
import time
from functools import partial

import numba
import pytest

from otsengine.cli.compiling import NOTICE, when_compiling
from otsengine.support.workers import cores

SAME_KERNEL = """
import otsengine as ots
from otsengine.cli.compiling import compile_outages
from otsengine.kernels.flow.scan import scan

compile_outages()
ahead = list(scan.signatures)
result = ots.switch(ots.load("pglib_opf_case5_pjm"), max_trials=5)
print(len(ahead), scan.signatures == ahead, result.security is not None)
"""


@pytest.mark.skipif(cores() < 2, reason="one core has none to spare")
def test_the_first_compiling_is_announced_once_and_starts_the_work_ahead(tmp_path):
    said, made = [], tmp_path / "made"
    with when_compiling(said.append, partial(os.mkdir, made)):
        assert not said
        assert numba.njit(lambda x: x + 1)(1) == numba.njit(lambda x: 2 * x)(1)
        give_up = time.monotonic() + 60
        while not made.exists() and time.monotonic() < give_up:
            time.sleep(0.05)
    assert said == [NOTICE]
    assert made.is_dir()


def test_what_is_compiled_ahead_is_what_switch_calls():
    ran = subprocess.run([sys.executable, "-c", SAME_KERNEL], capture_output=True, text=True)
    assert ran.stdout.split() == ["1", "True", "True"], ran.stderr
