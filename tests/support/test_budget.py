"""An exception from `progress` ends the work, and reaches the caller as it is."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import otsengine as ots
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import Clock

NETWORK = ots.load("pglib_opf_case118_ieee")


class Failing:
    """A listener that raises in one phase."""

    def __init__(self, phase, kind=ots.UsageError):  # a kind that the engine catches in places
        self.phase, self.error, self.raised = phase, kind("mine"), 0

    def __call__(self, progress):
        if progress.phase.startswith(self.phase):
            self.raised += 1
            raise self.error


@pytest.mark.parametrize("kind", [ots.UsageError, KeyboardInterrupt])
@pytest.mark.parametrize(
    ("solver", "formulation"),
    [
        ("scip", "dc-ots"),
        ("highs", "dc-ots"),
        ("ipopt", "ac"),
        ("clarabel", "soc"),
        ("newton", "ac"),
    ],
)
def test_from_each_solver(solver, formulation, kind, capfd):
    listener, stop = Failing(solver, kind), threading.Event()
    problem = ots.assemble(NETWORK, formulation, max_open=1)
    with pytest.raises(kind) as caught:
        ots.solve(problem, solver=solver, progress=listener, stop=stop)
    assert caught.value is listener.error
    assert (listener.raised, stop.is_set()) == (1, False)
    assert capfd.readouterr() == ("", "")


def test_from_a_thread_of_the_search():
    error, caller = ValueError("mine"), threading.current_thread()

    def listener(_):
        if threading.current_thread() is not caller:
            raise error

    with pytest.raises(ValueError, match="mine") as caught:
        ots.switch(NETWORK, workers=2, progress=listener)
    assert caught.value is error


def test_it_spends_every_related_budget_and_cannot_pass_for_a_time_limit():
    budget = Budget.of(None, listener=Failing(""))
    related = [budget, budget.silent(), budget.share(1, 100).extended(200)]
    with ThreadPoolExecutor(1) as pool:
        pool.submit(budget.share(0.5).report, Progress("any")).result()
        assert all(pool.map(lambda other: other.extended(5).spent, related))
    for other in related:
        with pytest.raises(ots.UsageError, match="mine"):
            _ = other.spent


def test_a_batch_cancels_what_waits_on_the_callers_executor(tmp_path):
    release, futures = threading.Event(), []

    class Held(ThreadPoolExecutor):
        def submit(self, function, item):
            futures.append(super().submit(release.wait if futures else lambda: function(item)))
            return futures[-1]

    listener = Failing("1 of")
    with Held(1) as pool:
        with pytest.raises(ots.UsageError) as caught:
            ots.batch(
                NETWORK, {name: {} for name in "abcd"}, tmp_path, executor=pool, progress=listener
            )
        cancelled = [future.cancelled() for future in futures[2:]]
        release.set()
    assert (caught.value, cancelled) == (listener.error, [True, True])


def test_the_clock_stands_still_until_the_last_hold_is_released():
    clock = Clock()
    with clock.held():
        with clock.held():
            held = clock.now()
        time.sleep(0.01)
        assert clock.now() == held
        assert clock.lost >= 0.009
    time.sleep(0.01)
    assert held < clock.now() <= time.monotonic() - 0.009
