"""Rolling-origin evaluation. The data become arrays once, and stay so."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from skcount.core.parallel import stream_tasks
from skcount.inputs.panels import Layout
from skcount.inputs.parameters import check_flag, check_n_jobs, check_number
from skcount.model_selection._result import BacktestResult

_RUN = 8  # origins in a task. It does not depend on n_jobs, so neither do the results.
_QUIET_SECONDS = 3


def backtest(
    forecaster: Any,
    y: Any,
    X: Any = None,
    *,
    start: Any,
    horizons: int | Sequence[int] = 1,
    step: int = 1,
    refit: bool | int = True,
    window: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BacktestResult:
    """Forecast from a series of origins, each from the counts up to it, and score the forecasts.

    Parameters
    ----------
    forecaster : forecaster
        It is cloned, not changed. One from another library gets point scores only.
    y, X : DataFrame
        The counts and covariates, as in `fit`. Future covariates are taken as known.
    start : int or time
        The length of the first training window, or its last time.
    horizons : int or list of int, default 1
        The steps ahead to score. A number stands for that step alone.
    step : int, default 1
        The steps between origins.
    refit : bool or int, default True
        Refit at every origin, at every k-th, or with False only at the first.
    window : int, optional
        The most rows to fit on. By default the window expands.
    n_jobs : int, optional
        The number of joblib workers that share the origins. Results do not depend on it.
    progress : bool, default True
        Whether to show a progress bar once the run has taken three seconds.

    Returns
    -------
    BacktestResult
        `scores` has a row for each origin, horizon and site whose count is known.

    Examples
    --------
    >>> from skcount import NegativeBinomialCARForecaster, backtest
    >>> from skcount.datasets import load_measles
    >>> counts = load_measles(n_sites=5).counts
    >>> model = NegativeBinomialCARForecaster(lags=2, random_state=0)
    >>> result = backtest(model, counts, start=1100, horizons=[1, 2])
    >>> result.summary()["n"].tolist()
    [40, 35]
    """
    from skcount.model_selection._origins import Schedule, make_job, run_origins  # loads sktime

    steps = sorted(
        {check_number("horizons", h, low=1, whole=True) for h in np.ravel(horizons).tolist()}
    )
    if not steps:
        raise ValueError("horizons is empty. Give at least one step.")
    every = (
        int(refit)
        if isinstance(refit, bool | np.bool_)
        else check_number("refit", refit, 1, whole=True)
    )
    window = None if window is None else check_number("window", window, low=1, whole=True)
    n_jobs, step = check_n_jobs(n_jobs), check_number("step", step, low=1, whole=True)
    job = make_job(forecaster, y, X)
    n_times = job.panel.n_times
    first = _first_length(start, job.layout)
    if not 1 <= first <= n_times - steps[-1]:
        raise ValueError(
            f"start={start!r} gives a first training window of {first} rows. With {n_times} rows and "
            f"a horizon of {steps[-1]}, it must be from 1 to {n_times - steps[-1]}."
        )
    origins = range(first, n_times - steps[0] + 1, step)
    job.prepare(Schedule(origins, np.array(steps), every, window))
    size = -(-_RUN // every) * every if every else _RUN
    runs = [range(len(origins))[k : k + size] for k in range(0, len(origins), size)]
    hidden, found = not check_flag("progress", progress), []
    with tqdm(total=len(origins), unit="origin", delay=_QUIET_SECONDS, disable=hidden) as bar:
        for part in stream_tasks(run_origins, job, runs, n_jobs):
            found += part
            bar.update(len(part))
    return BacktestResult(job.collect(found))


def _first_length(start: Any, layout: Layout) -> int:
    if isinstance(start, Integral | float):
        return check_number("start", start, whole=True)
    positions, on_grid = layout.calendar.find([start])
    if not on_grid[0] and layout.calendar.unit not in ("wall", "elapsed"):
        layout.calendar.locate([start])
    return int(positions[0]) + 1
