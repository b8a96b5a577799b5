"""Plots of backtests."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice
from skcount.model_selection._result import BacktestResult
from skcount.plotting import _canvas as canvas

_LABELS = {
    "rps": "Ranked probability score",
    "log_score": "Log score",
    "dss": "Dawid-Sebastiani score",
    "mae": "Mean absolute error",
    "coverage": "Share of counts in the 90% interval",
    "pit_50": "Share of the PIT in its central 50%",
    "pit_90": "Share of the PIT in its central 90%",
}
_NOMINAL = {"coverage": 0.9, "pit_50": 0.5, "pit_90": 0.9}
_REFERENCE = {"color": canvas.INK, "linestyle": "--", "linewidth": 1}


def plot_pit(
    result: BacktestResult, *, horizon: int | None = None, bins: int = 10, ax: Any = None
) -> Any:
    """Draw the histogram of the non-randomised probability integral transform (PIT).

    It is flat for calibrated forecasts. A U means that they are too narrow, a hump too wide, and a
    rise to the right too low.

    Parameters
    ----------
    result : BacktestResult
        What `backtest` returned.
    horizon : int, optional
        The one horizon to show. By default all are pooled.
    bins : int, default 10
        The number of bars.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skcount import PoissonCARForecaster, backtest
    >>> from skcount.datasets import load_rain
    >>> result = backtest(PoissonCARForecaster(), load_rain().counts, start=40, refit=False)
    >>> len(plot_pit(result, bins=5).patches)
    5
    """
    density = _check_result(result, "result").pit_histogram(bins, horizon)
    (ax,) = canvas.panels(ax, 1)
    ax.bar(np.arange(bins) / bins, density, 1 / bins, align="edge", color=canvas.BLUE, ec="white")
    ax.axhline(1, label="Calibrated", **_REFERENCE)
    ax.set(xlim=(0, 1), ylim=(0, 1.2 * density.max()), ylabel="Density")
    ax.set_xlabel("PIT" if horizon is None else f"PIT at horizon {horizon}")
    ax.legend(frameon=False, loc="upper center")
    return ax


def plot_scores(results: Any, score: str = "rps", *, ax: Any = None) -> Any:
    """Draw a mean score against the horizon, with a line for each backtest.

    Parameters
    ----------
    results : BacktestResult or dict
        One backtest, or a dict from names to backtests of the same counts.
    score : {"rps", "log_score", "dss", "mae", "coverage", "pit_50", "pit_90"}, default "rps"
        A column of `summary()`. A backtest of point forecasts has "mae", and also "rps", since the
        ranked probability score of a single point is its absolute error.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skcount import PoissonCARForecaster, backtest
    >>> from skcount.datasets import load_rain
    >>> y, plan = load_rain().counts, {"start": 44, "horizons": [1, 2], "refit": False}
    >>> results = {f"lags={p}": backtest(PoissonCARForecaster(lags=p), y, **plan) for p in (1, 2)}
    >>> [line.get_label() for line in plot_scores(results, "log_score").lines]
    ['lags=1', 'lags=2']
    """
    check_choice("score", score, _LABELS)
    several = isinstance(results, Mapping)
    named = dict(results) if several else {"Backtest": results}
    if not named:
        raise ValueError("results is empty. Give a backtest, or a dict from names to backtests.")
    lines = [_line(name, _check_result(one, "results"), score) for name, one in named.items()]
    _warn_unlike(named)
    (ax,) = canvas.panels(ax, 1)
    styles = zip(cycle(canvas.COLORS), cycle("os^Dv"))
    for line, (color, marker) in zip(lines, styles, strict=False):
        ax.plot(line.index, line.to_numpy(), color=color, marker=marker, label=line.name)
    if score in _NOMINAL:
        ax.axhline(_NOMINAL[score], label="Nominal", **_REFERENCE)
    if len(horizons := np.unique(np.concatenate([line.index for line in lines]))) <= 12:
        ax.set_xticks(horizons)
    else:
        canvas.whole_ticks(ax.xaxis)
    ax.set(xlabel="Horizon (steps ahead)", ylabel=_LABELS[score])
    if several or score in _NOMINAL:
        ax.legend(frameon=False)
    return ax


def _check_result(result: Any, what: str) -> BacktestResult:
    if not isinstance(result, BacktestResult):
        advice = " To compare several, give {'name': result, ...}." * (what == "results")
        raise TypeError(
            f"{what} must be what backtest returns, not a {type(result).__name__}.{advice}"
        )
    return result


def _line(name: Any, result: BacktestResult, score: str) -> pd.Series:
    """Return a backtest's score by horizon, named for the legend."""
    table = result.summary()
    if score == "rps" and score not in table:
        return table["mae"].rename(f"{name} (point forecast)")
    if score not in table:
        raise ValueError(
            f"The backtest {name!r} has point forecasts only, so it has no {score}. "
            "Use score='mae' or 'rps'."
        )
    if (infinite := np.isinf(table[score])).any():
        warn(
            f"The {score} of {name!r} is infinite at horizon {name_some(table.index[infinite])}, "
            "and is not drawn there. Use score='rps'."
        )
    return table[score].rename(str(name))


def _warn_unlike(named: dict[Any, BacktestResult]) -> None:
    """Warn where two backtests scored different counts at one horizon."""
    totals = {
        name: result.scores.groupby("horizon")["observed"].agg(["size", "sum"])
        for name, result in named.items()
    }
    (first, reference), *others = totals.items()
    for name, table in others:
        if (table - reference).dropna().to_numpy().any():
            warn(
                f"The backtests {first!r} and {name!r} scored different counts, so their lines "
                "cannot be compared. Give both the same y, start and step."
            )
