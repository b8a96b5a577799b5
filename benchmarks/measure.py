"""Timing a call, and tracing its memory."""

import tracemalloc
from collections.abc import Callable
from time import perf_counter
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
