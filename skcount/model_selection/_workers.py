"""Sharing long work between this process and others.

Threads gain little on a backtest, since most of it holds Python's lock. A new process takes seconds
to import the libraries, so this one sets to work at once, and each other joins in when it is ready.
Short work is over before any has started. Those that have started stay for the next call.
"""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, Self, TypeVar

from joblib import effective_n_jobs, parallel_config
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import LokyBackend, ThreadingBackend, get_active_backend
from sklearn import config_context, get_config

from skcount.core.parallel import single_threaded_blas, stream_tasks

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 0.5  # seconds of work before other processes are started
_IDLE_SECONDS = 300  # after which one ends, as joblib's do

_assignment: dict[str, Any] = {}  # in another process: what it was sent once, for all its tasks


class _Process:
    """Another process. It outlasts one piece of work, so that the next finds it ready."""

    def __init__(self) -> None:
        self.executor = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS)
        self.owner = os.getpid()  # A forked child inherits idle ones that it cannot use.

    @classmethod
    def take_idle(cls) -> "_Process | None":
        with suppress(IndexError):
            while (process := _idle.pop()).owner != os.getpid():
                pass
            return process
        return None


_idle: list[_Process] = []


class Workers:
    """`n_jobs` workers, or those of the joblib backend that the user has chosen, such as Dask."""

    def __init__(self, n_jobs: int | None, most: int) -> None:
        self.n_jobs = n_jobs
        n_others = min(effective_n_jobs(n_jobs), most) - 1 if _has_default_backend() else 0
        self._threads = [Thread(target=self._lend, daemon=True) for _ in range(n_others)]
        self._processes: list[_Process] = []
        self._assigned, self._starting = Event(), Lock()
        self._finished: Future[None] = Future()  # so that it can be awaited beside a process
        self._waiting: deque[tuple[int, Any]] = deque()
        self._done: SimpleQueue[tuple[int, Any, list[Warning]] | None] = SimpleQueue()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        with self._starting:
            self._finished.set_result(None)
            cut_short = [*self._processes] if error_type is not None else []
        self._waiting.clear()
        self._assigned.set()
        for process in cut_short:
            process.executor.shutdown(kill_workers=True)
        for thread in self._threads:
            thread.join()

    def run(
        self, function: Callable[[Any, Task], Result], shared: object, tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Yield each task's number and `function(shared, task)`, as they are done."""
        if not self._threads:
            yield from enumerate(stream_tasks(function, shared, tasks, self.n_jobs))
            return
        self._work = {"function": function, "shared": shared, "config": get_config()}
        self._waiting.extend(enumerate(tasks))
        self._assigned.set()
        remaining = len(tasks)
        while remaining:
            if self._done.empty() and (taken := self._take()):
                yield taken[0], _run_alone(function, shared, taken[1])
                remaining -= 1
            elif reply := self._done.get():
                number, result, caught = reply
                for warning in caught:
                    warnings.warn(warning, stacklevel=3)
                yield number, result
                remaining -= 1

    def _take(self) -> tuple[int, Any] | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _lend(self) -> None:
        """Find or start one process, and pass it tasks until none is left."""
        process, taken = _Process.take_idle(), None
        if process is None and wait([self._finished], _PATIENCE).done:
            return
        process = process or _Process()
        try:
            with self._starting:
                self._processes.append(process)
                started = process.executor.submit(_import_libraries)
            wait([started, self._finished], return_when=FIRST_COMPLETED)
            self._assigned.wait()
            if not self._finished.done():
                process.executor.submit(_receive, self._work).result()
                while taken := self._take():
                    result, caught = process.executor.submit(_run_assigned, taken[1]).result()
                    self._done.put((taken[0], result, caught))
                process.executor.submit(_forget)
            _idle.append(process)
        except Exception:
            # The process died, the work cannot be pickled, or the task failed. The main process
            # does the task again, and raises any error with its whole traceback.
            if taken:
                self._waiting.appendleft(taken)
                self._done.put(None)
            process.executor.shutdown(wait=False)


def _has_default_backend() -> bool:
    """Say whether joblib still follows a hint, as it does until the user chooses a backend."""
    plain, hinted = get_active_backend()[0], get_active_backend(prefer="threads")[0]
    return isinstance(plain, LokyBackend) and isinstance(hinted, ThreadingBackend)


def _run_alone(function: Callable[[Any, Task], Result], shared: object, task: Task) -> Result:
    with single_threaded_blas(), parallel_config(backend="sequential"):
        return function(shared, task)


def _import_libraries() -> None:
    import_module("skcount.model_selection._jobs")


def _receive(work: dict[str, Any]) -> None:
    _assignment.update(work)


def _forget() -> None:
    _assignment.clear()


def _run_assigned(task: object) -> tuple[object, list[Warning | str]]:
    with config_context(**_assignment["config"]), warnings.catch_warnings(record=True) as caught:
        result = _run_alone(_assignment["function"], _assignment["shared"], task)
    return result, [warning.message for warning in caught]
