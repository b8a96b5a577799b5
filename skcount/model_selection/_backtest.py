"""Rolling-origin evaluation. The data become arrays once, and stay so."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tqdm.auto import tqdm

from skcount.core.arrays import Floats
from skcount.inputs.parameters import check_flag, check_n_jobs
from skcount.metrics._quantiles import read_levels
from skcount.model_selection._result import BacktestResult
from skcount.model_selection._schedule import Schedule
from skcount.model_selection._workers import Workers

if TYPE_CHECKING:
    from skcount.model_selection._origins import Job, Scored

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
    levels: Any = "deciles",
) -> BacktestResult:
    """Forecast from a series of origins, each from the counts up to it, and score the forecasts.

    Parameters
    ----------
    forecaster : forecaster
        Any sktime forecaster; it is cloned, not changed. Its points give `mae`, and its quantiles
        `wis`, `wql` and `coverage`. A law over the counts, such as that of any model of skcount,
        alone or in a pipeline, also gives `log_score`, `rps`, `dss` and the PIT.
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
        The number of processes that share the origins, or of workers under a joblib backend such
        as Dask. Results do not depend on it.
    progress : bool, default True
        Whether to show a progress bar once the run has taken three seconds.
    levels : list of float, "deciles" or "hub", default "deciles"
        The quantiles behind `wis` and `wql`; "hub" is the 23 that forecast hubs take.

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
    from skcount.model_selection._jobs import check_forecaster, make_job  # loads sktime

    check_forecaster(forecaster, "backtest")
    job = make_job(forecaster, y, X)
    schedule = Schedule.read(job.layout, job.panel.counts, start, horizons, step, refit, window)
    results = run_jobs({"only": job}, schedule, read_levels(levels), n_jobs, progress)
    return BacktestResult(job.collect(results["only"]))


def run_jobs(
    jobs: Mapping[Any, "Job[Any]"],
    schedule: Schedule,
    levels: Floats,
    n_jobs: int | None,
    progress: bool,
    tolerant: bool = False,
) -> dict[Any, list["Scored"]]:
    """Return what each job scored at each origin."""
    n_jobs, hidden = check_n_jobs(n_jobs), not check_flag("progress", progress)
    tasks = [(name, numbers) for name in jobs for numbers in schedule.runs()]
    total, done = len(jobs) * len(schedule.origins), {}
    with (
        Workers(n_jobs, len(tasks)) as workers,
        tqdm(total=total, unit="origin", delay=_QUIET_SECONDS, disable=hidden) as bar,
    ):
        for job in jobs.values():
            job.prepare(schedule, levels, tolerant)
        for number, scored in workers.run(_run_task, _Jobs(jobs), tasks):
            done[number] = scored
            bar.update(len(scored))
    results: dict[Any, list[Scored]] = {name: [] for name in jobs}
    for number, (name, _) in enumerate(tasks):
        results[name] += done[number]
    return results


class _Jobs:
    """The jobs as one object, which Dask sends whole where it would take a dict apart."""

    def __init__(self, by_name: Mapping[Any, "Job[Any]"]) -> None:
        self.by_name = by_name


def _run_task(jobs: _Jobs, task: tuple[Any, range]) -> list["Scored"]:
    name, numbers = task
    return jobs.by_name[name].run(numbers)
