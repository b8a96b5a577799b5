"""What `skcount forecast` and `skcount backtest` do."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import skcount
from skcount.cli._arguments import MODELS
from skcount.cli._output import check_outputs, write_plot, write_table
from skcount.cli._panels import Data, read_data, read_neighbors
from skcount.inputs.messages import show_time
from skcount.plotting import plot_forecast, plot_scores

_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
_ORIGINS = 10


def forecast(options: Namespace) -> None:
    """Fit a model to a file, and write its forecast."""
    if options.reference_date is not None and options.hub is None:
        raise ValueError("--reference-date belongs to a hub's table. Give --hub too.")
    data = _prepare(options)
    steps = range(1, options.steps + 1)
    _say(options, f"Fitting the {options.model} model")
    model = _make_model(options.model, options, progress=not options.quiet)
    model.fit(data.y, data.X, fh=steps)
    _say(options, f"Forecasting {options.steps:,} step{'s' * (options.steps > 1)}")
    if options.hub is None:
        table = _forecast_table(model, options.quantiles or _LEVELS)
    else:
        reference, levels = _read_time(options.reference_date), options.quantiles or "hub"
        table = skcount.to_hub(model, target=options.hub, levels=levels, reference_date=reference)
    write_table(table, options.out)
    if options.plot is not None:
        write_plot(lambda: plot_forecast(model)[0], options.plot)
    _say_written(options)


def backtest(options: Namespace) -> None:
    """Score one or more models on the latest counts of a file, and write the summary."""
    y, X, _ = _prepare(options)
    names = options.model or ["auto"]
    comparison = skcount.compare(
        {name: _make_model(name, options, progress=False) for name in names},
        y,
        X,
        start=_start(options, len(y)),
        horizons=range(1, options.steps + 1),
        step=options.every,
        refit=options.refit,
        n_jobs=options.jobs,
        progress=not options.quiet,
        season=options.season,
    )
    if not set(names) & set(comparison.results):
        raise ValueError("Only the baseline could be scored.")
    _say(options, repr(comparison))
    write_table(comparison.summary().round(4).reset_index(), options.out)
    if options.plot is not None:
        write_plot(lambda: plot_scores(comparison, "skill"), options.plot)
    _say_written(options)


COMMANDS = {"forecast": forecast, "backtest": backtest}


def _prepare(options: Namespace) -> Data:
    """Check the outputs, read the file, and say what was found in it."""
    check_outputs(options)
    y, _, roles = data = read_data(options)
    _say(options, f"Read {options.file}: {roles}")
    _say(
        options,
        f"{y.shape[1]:,} sites by {len(y):,} times from {show_time(y.index[0])} to "
        f"{show_time(y.index[-1])}; {y.isna().to_numpy().sum():,} counts are unknown",
    )
    return data


def _make_model(name: str, options: Namespace, progress: bool) -> Any:
    """Return a forecaster, set up by those options that it has a parameter for."""
    model = getattr(skcount, MODELS[name])()
    settings = {
        "season": options.season,
        "neighbors": read_neighbors(options),
        "random_state": options.seed,
        "n_jobs": options.jobs,
        "progress": progress,
    }
    known = model.get_params()
    return model.set_params(**{key: value for key, value in settings.items() if key in known})


def _forecast_table(model: Any, levels: list[float]) -> pd.DataFrame:
    """Return a row for each time and site, with the mean and the quantiles."""
    distribution = model.predict_proba()
    times, sites = distribution.index, distribution.columns
    keys = {
        "time": times.repeat(len(sites)),
        "site": np.tile(sites, len(times)),
        "horizon": np.arange(1, len(times) + 1).repeat(len(sites)),
        "mean": np.ravel(distribution.mean()).round(4),
    }
    levels = sorted(set(levels))
    quantiles = distribution.law.ppf(levels, distribution.cells.reshape(-1, 1)).astype(np.int64)
    return pd.DataFrame(keys | {f"q{p}": q for p, q in zip(levels, quantiles.T, strict=True)})


def _start(options: Namespace, n_times: int) -> int | str | None:
    """Return the first training window, so that every origin has a count for every step."""
    if options.start is not None:
        return _read_time(options.start)
    last = n_times - options.steps
    # Unless told otherwise, keep at least half of the rows to fit on.
    origins = options.origins or int(
        np.clip((last - n_times // 2) // options.every + 1, 1, _ORIGINS)
    )
    start = last - (origins - 1) * options.every
    if start < 1:
        raise ValueError(
            f"{n_times:,} times are too few for {origins:,} origins and {options.steps:,} steps. "
            "Lower --origins, --every or --steps."
        )
    return start


def _read_time(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text


def _say(options: Namespace, text: str) -> None:
    if not options.quiet:
        print(text, file=sys.stderr, flush=True)


def _say_written(options: Namespace) -> None:
    if paths := [str(path) for path in (options.out, options.plot) if path and str(path) != "-"]:
        _say(options, f"Wrote {' and '.join(paths)}")
