import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import pytest

from otsengine import OtsError, UsageError
from otsengine.support.budget import Budget
from otsengine.support.workers import IN_FLIGHT, in_parallel, open_executor, run_all, share_out


def fragile(item):
    if item == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    print("noise")
    return 1 / item


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def test_a_failed_task_or_a_killed_worker_loses_nothing_else(capfd):
    with open_executor(2) as executor:
        found = dict(run_all(executor, fragile, [1, 0, "kill", 2, 4, lambda: 0]))
    assert [found[0], found[3], found[4]] == [1, 0.5, 0.25]
    assert isinstance(found[1], ZeroDivisionError)
    assert isinstance(found[2], OtsError)
    assert isinstance(found[5], Exception)
    assert capfd.readouterr() == ("", "")


def test_the_task_of_a_killed_worker_is_tried_again(tmp_path):
    with open_executor(1) as executor:
        assert list(run_all(executor, die_once, [tmp_path / "died"])) == [(0, "survived")]


def test_only_the_workers_are_held_to_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    with open_executor(1) as executor:
        assert executor.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert os.environ["OPENBLAS_NUM_THREADS"] == "7"


def test_stop_abandons_running_tasks_and_ends_the_workers():
    stop, seen = threading.Event(), []
    with open_executor(1) as executor:
        worker = executor.submit(os.getpid).result()
        for index, _ in run_all(executor, time.sleep, [0, 3600, 3600], stop):
            seen.append(index)
            stop.set()
    assert seen == [0]
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_work_in_flight_is_bounded():
    endless = count()
    with ThreadPoolExecutor(2) as executor:
        next(run_all(executor, abs, endless))
    assert next(endless) == IN_FLIGHT


def test_a_closed_executor_fails_each_task():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    assert [type(error) for _, error in run_all(executor, abs, [1, 2])] == [RuntimeError] * 2


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_bad_worker_counts_are_refused(workers):
    with pytest.raises(UsageError, match="number of workers"), open_executor(workers):
        pass


def test_a_worker_has_numpy_before_it_listens_and_leaves_standard_input_idle():
    with open_executor(1) as executor:
        assert executor.submit(eval, "'numpy' in __import__('sys').modules").result()
        assert executor.submit(os.read, 0, 1).result(timeout=60) == b""


def test_threads_run_at_once_and_answer_in_order():
    meeting = threading.Barrier(3, timeout=30)

    def meet(number):
        meeting.wait()
        return number, threading.get_ident()

    numbers, threads = zip(
        *in_parallel([partial(meet, k) for k in range(3)], Budget()), strict=True
    )
    assert numbers == (0, 1, 2)
    assert threads[0] == threading.get_ident()


def test_a_failure_on_one_thread_ends_the_others():
    budget = Budget()
    with pytest.raises(ZeroDivisionError):
        in_parallel([partial(budget.stop.wait, 30), lambda: 1 / 0], budget)
    assert budget.spent


def test_items_are_shared_out_until_time_is_up():
    budget = Budget()

    def square(_, number):
        if number == 3:
            budget.stop.set()
        return number**2

    assert share_out(square, "ab", range(3), budget) == {0: 0, 1: 1, 2: 4}
    assert share_out(square, "a", range(9), budget) == {0: 0, 1: 1, 2: 4}
