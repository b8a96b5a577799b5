"""Timing a call, and tracing its memory."""

import threading
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter, process_time
from typing import Any, NamedTuple


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the most that the call holds at once
    result: Any


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    start = perf_counter()
    result = function()
    return perf_counter() - start, result


def cpu_timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return the CPU seconds of a call, over all threads of this process, and its result."""
    start = process_time()
    result = function(*arguments)
    return process_time() - start, result


def measure(function: Callable[[], Any], repeats: int = 5) -> Run:
    """Return the best time of some calls. Memory is traced in one more, since tracing is slow."""
    tracemalloc.start()
    result = function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Run(min(timed(function)[0] for _ in range(repeats)), peak / 1e6, result)


def alternate(*functions: Callable[[], Any], rounds: int = 7) -> list[Run]:
    """Measure several calls in turn, so that they meet the same load on the machine."""
    runs = [measure(function, repeats=1) for function in functions]
    best = map(min, zip(*([timed(f)[0] for f in functions] for _ in range(rounds)), strict=True))
    return [run._replace(seconds=seconds) for run, seconds in zip(runs, best, strict=True)]


def watch(function: Callable[[], Any]) -> Run:
    """Time one call, and sample the resident memory of this process and its workers meanwhile.

    Unlike tracing, this costs no time and sees what LightGBM holds. It counts the interpreter and
    the data too, and may miss a peak that lasts under 50 ms.
    """
    import psutil

    process, done, samples = psutil.Process(), threading.Event(), []

    def sample() -> None:
        while not samples or not done.wait(0.05):
            with suppress(psutil.NoSuchProcess):  # a worker may end between the two questions
                family = [process, *process.children(recursive=True)]
                samples.append(sum(member.memory_info().rss for member in family))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        seconds, result = timed(function)
    finally:
        done.set()
        sampler.join()
    return Run(seconds, max(samples) / 1e6, result)
