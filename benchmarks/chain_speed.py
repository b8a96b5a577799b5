"""Time twelve exact steps of the binomial chain on five rain gauges (32,768 states).

OMP_NUM_THREADS=1 python benchmarks/chain_speed.py DATA_FOLDER
"""

import argparse
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount import BinomialCARForecaster

N_STEPS = 12


class Cost(NamedTuple):
    seconds: float  # the best of the repeats
    cpu_seconds: float  # the same on the processor's clock, which other work disturbs less
    megabytes: float  # the most that the call holds at once


def measure(function: Callable[[], Any], repeats: int) -> Cost:
    """Time a call, then trace its memory in a run of its own, since tracing is slow."""
    seconds = []
    for _ in range(repeats):
        wall, cpu = perf_counter(), process_time()
        function()
        seconds.append((perf_counter() - wall, process_time() - cpu))
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Cost(*np.min(seconds, axis=0).tolist(), peak / 1e6)


def time_exact_steps(data_folder: Path | str, repeats: int = 5) -> dict[str, Cost]:
    """Return the cost of forecasting steps 1 to 12, and of the joint law at step 12."""
    path = Path(data_folder) / "rainy_days_lake_erie" / "counts.csv"
    model = BinomialCARForecaster(
        n_trials=7, neighbors="all", aggregate=None, initial="zero", pooling="site", engine="exact"
    ).fit(pd.read_csv(path, index_col="time", parse_dates=True))
    if not np.allclose(model.predict([N_STEPS]).iloc[0], model.markov_chain().mean(N_STEPS)):
        raise AssertionError("The forecast and the joint law disagree.")
    return {
        "predict": measure(lambda: model.predict(range(1, N_STEPS + 1)), repeats),
        "joint law": measure(lambda: model.markov_chain().law(N_STEPS), repeats),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path, help="the folder with rainy_days_lake_erie")
    for work, cost in time_exact_steps(parser.parse_args().data_folder).items():
        print(
            f"{work}: {cost.seconds:.2f} s, {cost.cpu_seconds:.2f} CPU s, {cost.megabytes:.0f} MB"
        )
