"""Sharing long work between this process and others.

Threads gain little on a backtest, since most of it holds Python's lock. A new process takes seconds
to import the libraries, so this one sets to work at once, and each other joins in when it is ready.
Short work is over before any has started.
"""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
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

_assignment: dict[str, Any] = {}  # in another process: what it was sent once, for all its tasks


class Workers:
    """`n_jobs` workers, or those of the joblib backend that the user has chosen, such as Dask."""

    def __init__(self, n_jobs: int | None, most: int) -> None:
        self.n_jobs = n_jobs
        n_others = min(effective_n_jobs(n_jobs), most) - 1 if _has_default_backend() else 0
        self._threads = [Thread(target=self._lend, daemon=True) for _ in range(n_others)]
        self._processes: list[ProcessPoolExecutor] = []
        self._ready: set[ProcessPoolExecutor] = set()
        self._assigned, self._finished, self._starting = Event(), Event(), Lock()
        self._waiting: deque[tuple[int, Any]] = deque()
        self._done: SimpleQueue[tuple[int, Any, list[Warning]] | None] = SimpleQueue()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        with self._starting:
            self._finished.set()
        self._assigned.set()
        for process in self._processes:
            # One that has worked is left to clean up after itself, unless the work was cut short.
            process.shutdown(kill_workers=error_type is not None or process not in self._ready)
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
        """Start one process, and pass it tasks until none is left."""
        self._finished.wait(_PATIENCE)
        taken = None
        try:
            with self._starting:
                if self._finished.is_set():
                    return
                self._processes.append(process := ProcessPoolExecutor(1))
                started = process.submit(_import_libraries)
            started.result()
            self._assigned.wait()
            process.submit(_receive, self._work).result()
            self._ready.add(process)
            while taken := self._take():
                result, caught = process.submit(_run_assigned, taken[1]).result()
                self._done.put((taken[0], result, caught))
        except Exception:
            # The process died, the work cannot be pickled, or the task failed. The main process
            # does the task again, and raises any error with its whole traceback.
            if taken:
                self._waiting.appendleft(taken)
                self._done.put(None)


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


def _run_assigned(task: object) -> tuple[object, list[Warning | str]]:
    with config_context(**_assignment["config"]), warnings.catch_warnings(record=True) as caught:
        result = _run_alone(_assignment["function"], _assignment["shared"], task)
    return result, [warning.message for warning in caught]
