"""Work for several cores.

Threads suit work that stays inside kernels, which release the GIL: `in_parallel` and `share_out`.
All else goes to worker processes, a Dask cluster or any other executor: `run_all`.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import islice, takewhile
from numbers import Integral
from typing import IO, Any, TypeVar, cast

from otsengine.errors import OtsError, UsageError
from otsengine.support.budget import POLL_SECONDS, Budget
from otsengine.support.compiling import COMPILING
from otsengine.support.extras import require
from otsengine.support.quota import cpu_quota

Item = TypeVar("Item")
Tool = TypeVar("Tool")
Value = TypeVar("Value")

IN_FLIGHT = 256  # enough to keep a cluster busy, and few enough to hold in memory
ATTEMPTS = 2  # a task that outlives neither of two workers is taken to be what kills them
CONNECT_SECONDS = 10
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
LOST = "the Dask scheduler was lost, or the executor was shut down"
BOOT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def in_parallel(tasks: Sequence[Callable[[], Value]], budget: Budget) -> list[Value]:
    """Each on a thread, the first on the caller's. A failure or Ctrl-C stops the whole budget."""

    def guarded(task: Callable[[], Item]) -> Item:
        try:
            return task()
        except BaseException:
            budget.stop.set()
            raise

    if len(tasks) < 2:
        return [task() for task in tasks]
    with ThreadPoolExecutor(len(tasks) - 1, "otsengine") as pool:
        others = [pool.submit(guarded, task) for task in tasks[1:]]
        return [guarded(tasks[0]), *(guarded(other.result) for other in others)]


def share_out(
    task: Callable[[Tool, Item], Value],
    tools: Sequence[Tool],
    items: Sequence[Item],
    budget: Budget,
) -> dict[Item, Value]:
    """The values that are finished in time. Each tool, such as a solver, has a thread to itself."""
    waiting, values = iter(items), {}

    def work(tool: Tool) -> None:
        for item in takewhile(lambda _: not budget.spent, waiting):
            value = task(tool, item)
            if not budget.spent:
                values[item] = value

    in_parallel([partial(work, tool) for tool in tools], budget)
    return values


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Local workers, by default one a core, or the Dask cluster at an address.

    Leaving the block abandons unfinished tasks, and ends the local workers.
    """
    check_count("workers", workers)
    if scheduler is None:
        with LocalWorkers(workers or cores()) as executor:
            yield executor
        return
    if workers is not None:
        raise UsageError("a cluster has its own workers: give a scheduler or a number, not both")
    distributed = require("distributed", "dask", "a scheduler address")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    try:
        yield client.get_executor(pure=False)
    finally:
        client.close()


def run_all(
    executor: Executor,
    function: Callable[[Item], Value],
    items: Iterable[Item],
    stop: threading.Event | None = None,
) -> Generator[tuple[int, Value | Exception]]:
    """Yield each item's position, with its value or its exception, as the tasks finish.

    Once `stop` is set, the tasks that have finished are yielded and the rest are cancelled.
    Closing the generator cancels them too.
    If the executor is lost, each item that has not finished gets an error that says so.
    """
    stop, waiting = stop or threading.Event(), enumerate(items)
    running: dict[Future[Value], int] = {}
    finished: queue.SimpleQueue[Future[Value]] = queue.SimpleQueue()
    try:
        while not (stop.is_set() and finished.empty()):
            room = 0 if stop.is_set() else IN_FLIGHT - len(running)
            for index, item in islice(waiting, room):
                future = _submit(executor, function, item)
                running[future] = index
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if _has_closed(executor):
                    break
                continue
            if _is_lost(executor, future):
                break
            yield running.pop(future), _outcome(future)
        else:
            return
        # Dask would take more tasks while it tries to reconnect, and never answer them.
        for future, index in running.items():
            is_kept = future.done() and not _is_lost(executor, future)
            yield index, _outcome(future) if is_kept else OtsError(LOST)
        for index, _ in takewhile(lambda _: not stop.is_set(), waiting):
            yield index, OtsError(LOST)
    finally:
        for future in running:
            future.cancel()


def _is_lost(executor: Executor, future: Future[Value]) -> bool:
    """Dask cancels the tasks of a scheduler that is gone, and later refuses new ones."""
    error = _outcome(future)
    return isinstance(error, CancelledError) or (
        isinstance(error, Exception) and _has_closed(executor)
    )


def _has_closed(executor: Executor) -> bool:
    """Only its status tells: a closed Dask client may raise anything, or take tasks in silence."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("closing", "closed")


def _submit(executor: Executor, function: Callable[[Item], Value], item: Item) -> Future[Value]:
    try:
        return executor.submit(function, item)
    except Exception as error:  # the executor is broken or shut down, each in its own words
        refused: Future[Value] = Future()
        refused.set_exception(error)
        return refused


def _outcome(future: Future[Value]) -> Value | Exception:
    try:
        return future.result()
    except Exception as error:
        return error


def check_count(what: str, count: int | None) -> None:
    if count is not None and not (isinstance(count, Integral) and count >= 1):
        raise UsageError(f"the number of {what} must be 1, 2, 3, ..., not {count!r}")


def cores() -> int:
    """Those that this process may run on, or its CPU quota rounded up, if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cpu_quota()))


class LocalWorkers(Executor):
    """Each of its threads drives one fresh interpreter, started when first needed.

    Unlike in a `ProcessPoolExecutor`, a worker that dies is replaced and takes no other task with
    it, and the caller's main module is never run again. So a function must be importable.

    What the workers compile shows in `COMPILING`, if they are `awaited`.
    """

    def __init__(self, workers: int, *, awaited: bool = True) -> None:
        self._awaited = awaited
        self._threads = ThreadPoolExecutor(workers, "otsengine-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        return self._threads.submit(self._call, (fn, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Always at once: a solve may run for minutes, and its caller has moved on."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown()
        for thread in list(self._processes):
            self._retire(thread)

    def _call(self, task: object) -> Any:
        message = pickle.dumps(task)
        for _ in range(ATTEMPTS):
            process = self._process()
            try:
                _send(cast(IO[bytes], process.stdin), message)
                reply = self._reply(cast(IO[bytes], process.stdout))
            except (OSError, EOFError, pickle.UnpicklingError):
                status = self._retire(threading.get_ident())
                continue
            value, error = pickle.loads(reply)
            if error is not None:
                raise error
            return value
        raise OtsError(f"its worker died each of {ATTEMPTS} times, last with exit status {status}")

    def _reply(self, pipe: IO[bytes]) -> bytes:
        """Before its reply, a worker passes on all that it hears from its own `COMPILING`."""
        with ExitStack() as kernels:
            while not isinstance(message := pickle.load(pipe), bytes):
                if message is None:
                    kernels.close()
                elif self._awaited:
                    kernels.enter_context(COMPILING.of(message))
        return message

    def _process(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise OtsError("the workers have been shut down")
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-c", BOOT, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | ONE_THREAD,
                    start_new_session=True,  # Ctrl-C is the parent's to handle
                )
            return self._processes[thread]

    def _retire(self, thread: int) -> int:
        with self._lock:
            process = self._processes.pop(thread)
        with suppress(OSError), process:
            process.kill()
        return process.wait()


def serve() -> None:
    """A worker's life: tasks come on standard input, and it ends when that closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a task prints must not mix with the replies
    # On Windows, loading a library such as numpy's can hang while a thread reads standard input
    # (numpy issue 24290). So numpy comes first, and later libraries find another file there.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    import_module("numpy")
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(0)  # even in mid-task, so that a killed parent leaves no orphan

    def send(message: bytes | str | None) -> None:
        with sending:  # a solver that overran its limit may still compile in its thread
            _send(replies, message)

    sending = threading.Lock()
    threading.Thread(target=listen, daemon=True).start()
    with COMPILING.heard_by(send):
        while True:
            try:
                function, args, kwargs = pickle.loads(tasks.get())
                reply = pickle.dumps((function(*args, **kwargs), None))
            except Exception as error:
                reply = pickle.dumps((None, error))
            send(reply)


def _send(pipe: IO[bytes], message: bytes | str | None) -> None:
    """Wrapped once more, so that a message that fails to load leaves the pipe in step."""
    pickle.dump(message, pipe)
    pipe.flush()
