import os
import signal
import subprocess
import sys
import time
from functools import partial

import pytest

from otsengine.cli.compiling import NOTICE, announced, compiled_ahead
from otsengine.cli.runtime import INTERRUPTED, Monitor
from otsengine.support.compiling import COMPILING
from otsengine.support.workers import cores

OTSENGINE = (sys.executable, "-m", "otsengine")


def test_compiling_is_announced_once_and_then_timed():
    said = []
    with announced(said.append):
        pass
    with announced(said.append):
        assert not said
        for name in ("one", "other"):
            with COMPILING.of(name):
                assert said == [NOTICE]
    assert said[1].startswith("compiling took ")


@pytest.mark.skipif(cores() < 2, reason="one core has none to spare")
def test_the_first_kernel_starts_the_work_ahead(tmp_path):
    made = tmp_path / "made"
    with compiled_ahead([partial(os.mkdir, made)]), COMPILING.of("first"):
        give_up = time.monotonic() + 60
        while not made.exists() and time.monotonic() < give_up:
            time.sleep(0.05)
    assert made.is_dir()


def test_the_line_of_progress_names_the_kernel():
    monitor = Monitor()
    with COMPILING.of("flow.scan"):
        assert monitor._line().endswith(f"kernel {COMPILING.count}, flow.scan")
    assert "compiling" not in monitor._line()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
@pytest.mark.parametrize("command", ["switch case9", "warm-up"])
def test_ctrl_c_does_not_wait_for_the_compiler(command, tmp_path):
    """Had it waited for the best answer so far, many more kernels would be in the cache."""
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*OTSENGINE, *command.split()], **settings, **pipes) as process:
        assert NOTICE in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, out) == (INTERRUPTED, "")
    assert "Traceback" not in err
    assert len(list(tmp_path.rglob("*.nbc"))) < 5


def without_jit(*command):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("command", ["flow case9", "solve case9", "switch case9", "warm-up"])
def test_without_jit_a_command_that_needs_it_names_the_variable(command):
    done = without_jit(*OTSENGINE, *command.split())
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT" in line


def test_without_jit_python_gets_an_answer_or_our_own_error():
    source = (
        "import otsengine as ots; network = ots.load('case9')\n"
        "print(round(ots.solve(ots.assemble(network, 'dc')).objective, 2))\n"
        "try: ots.flow(network)\n"
        "except ots.UsageError as error: print(error)"
    )
    cost, error = without_jit(sys.executable, "-c", source).stdout.splitlines()
    assert cost == "5216.03" and "NUMBA_DISABLE_JIT" in error
