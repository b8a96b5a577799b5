"""Running independent tasks through joblib."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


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


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices here are too thin to gain from more."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
