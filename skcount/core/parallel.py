"""Running independent tasks through joblib."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_ATTEMPTS = 3


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: int | None,
    *,
    local: bool = False,
) -> list[Result]:
    """Apply a function to each task, in threads unless the user has chosen a joblib backend.

    `local` keeps the tasks in this process under any backend: it is for those that take less
    time than sending their data would.
    """
    with single_threaded_blas():
        if len(tasks) < 2 or (local and n_jobs is None) or effective_n_jobs(n_jobs) == 1:
            return [function(task) for task in tasks]
        pool = Parallel(n_jobs=n_jobs, prefer="threads", require="sharedmem" if local else None)
        return list(pool(delayed(function)(task) for task in tasks))


def stream_tasks(
    function: Callable[[Any, Task], Result], shared: Any, tasks: Sequence[Task], n_jobs: int | None
) -> Iterator[Result]:
    """Yield `function(shared, task)` for each task in turn, as it is done.

    Dask sends `shared` to the cluster once, and a lost worker may take the only copy with it. The
    tasks that are left then start again.
    """
    done = 0
    with single_threaded_blas():
        for attempts_left in reversed(range(_ATTEMPTS)):
            pool = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
            try:
                for result in pool(delayed(function)(shared, task) for task in tasks[done:]):
                    done += 1
                    yield result
                return
            except Exception as error:
                if not (attempts_left and _is_lost_work(error)):
                    raise


def _is_lost_work(error: Exception) -> bool:
    return isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices here are too thin to gain from more."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
