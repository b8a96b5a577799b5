"""Rolling-origin evaluation. The data become arrays once, and stay so."""

from collections.abc import Sequence
from typing import Any

from tqdm.auto import tqdm

from skcount.core.parallel import stream_tasks
from skcount.inputs.parameters import check_flag, check_n_jobs
from skcount.model_selection._result import BacktestResult
from skcount.model_selection._schedule import Schedule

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
    from skcount.model_selection._origins import make_job, run_origins  # loads sktime

    n_jobs, hidden = check_n_jobs(n_jobs), not check_flag("progress", progress)
    job = make_job(forecaster, y, X)
    schedule = Schedule.read(job.layout, job.panel.n_times, start, horizons, step, refit, window)
    job.prepare(schedule)
    results = []
    with tqdm(
        total=len(schedule.origins), unit="origin", delay=_QUIET_SECONDS, disable=hidden
    ) as bar:
        for part in stream_tasks(run_origins, job, schedule.runs(), n_jobs):
            results += part
            bar.update(len(part))
    return BacktestResult(job.collect(results))
