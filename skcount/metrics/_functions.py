"""The scores as functions.

`y_pred` is what `predict_proba` or `predict_distribution` returns. Unknown counts are left out.
`sample_weight` has a weight for each row of `y_true`.
"""

from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.metrics import _tallies as tallies


def log_score(y_true: Any, y_pred: Any, *, average: bool = True, sample_weight: Any = None) -> Any:
    """Return -log P(X = y). Lower is better.

    With `average=False`, this and the other scores keep the shape of `y_true`.
    """
    return _reduce(tallies.log_score(y_true, y_pred), y_true, average, sample_weight)


def ranked_probability_score(
    y_true: Any, y_pred: Any, *, average: bool = True, sample_weight: Any = None
) -> Any:
    """Return the sum over all counts k of (P(X ≤ k) - 1{y ≤ k})². Lower is better.

    Examples
    --------
    >>> from skcount import PoissonCARForecaster
    >>> from skcount.datasets import load_rain
    >>> counts = load_rain().counts
    >>> forecast = PoissonCARForecaster().fit(counts[:-1]).predict_proba([1])
    >>> ranked_probability_score(counts[-1:], forecast, average=False).shape
    (1, 3)
    """
    return _reduce(tallies.rps(y_true, y_pred), y_true, average, sample_weight)


def dawid_sebastiani_score(
    y_true: Any, y_pred: Any, *, average: bool = True, sample_weight: Any = None
) -> Any:
    """Return (y - mean)² / variance + log variance. Lower is better."""
    return _reduce(tallies.dss(y_true, y_pred), y_true, average, sample_weight)


def weighted_interval_score(
    y_true: Any, y_pred: Any, levels: Any = None, *, average: bool = True, sample_weight: Any = None
) -> Any:
    """Return twice the mean pinball loss of the quantiles. Lower is better.

    For a median and central intervals, this is the weighted interval score of Bracher, Ray,
    Gneiting and Reich (2021). It is in the units of the counts, and for one point it is the
    absolute error.

    Parameters
    ----------
    y_true : Series, DataFrame or array
        The counts.
    y_pred : DataFrame or distribution
        What any forecaster's `predict_quantiles` returns, or a distribution.
    levels : list of float, "deciles" or "hub", optional
        The levels to score; "hub" is the 23 that forecast hubs take. By default, those of a table
        of quantiles, or the deciles of a distribution.
    average : bool, default True
        With False, return a score for each count.
    sample_weight : array, optional
        A weight for each row.

    Examples
    --------
    >>> quantiles = pd.DataFrame({("a", 0.25): [2], ("a", 0.5): [3], ("a", 0.75): [5]})
    >>> weighted_interval_score(pd.DataFrame({"a": [7]}), quantiles)
    3.166...
    """
    return _reduce(tallies.wis(y_true, y_pred, levels), y_true, average, sample_weight)


def weighted_quantile_loss(
    y_true: Any, y_pred: Any, levels: Any = None, *, sample_weight: Any = None
) -> float:
    """Return the sum of the weighted interval scores over the sum of the counts. Lower is better.

    It has no units, so it can be compared between panels. The arguments are those of
    `weighted_interval_score`.
    """
    return tallies.wql(y_true, y_pred, levels).score(sample_weight)


def interval_coverage(
    y_true: Any,
    y_pred: Any,
    coverage: float = 0.9,
    *,
    through_pit: bool = False,
    sample_weight: Any = None,
) -> float:
    """Return the share of counts inside the central interval, its ends included.

    Whole-number intervals cover more than they claim. `through_pit` gives the share of the
    non-randomised PIT instead, which equals `coverage` for calibrated forecasts.
    """
    return tallies.interval_coverage(y_true, y_pred, coverage, through_pit).score(sample_weight)


def coverage_error(
    y_true: Any, y_pred: Any, coverage: float = 0.9, *, sample_weight: Any = None
) -> float:
    """Return how far the coverage through the PIT is from what it should be. Lower is better."""
    return tallies.coverage_error(y_true, y_pred, coverage).score(sample_weight)


def pit_histogram(y_true: Any, y_pred: Any, bins: int = 10, *, sample_weight: Any = None) -> Floats:
    """Return the density of the non-randomised PIT (Czado, Gneiting and Held, 2009) in equal bins.

    It is 1 throughout for calibrated forecasts. A U shape means that they are too narrow.
    """
    return tallies.pit_error(y_true, y_pred, bins).overall_means(sample_weight)


def pit_error(y_true: Any, y_pred: Any, bins: int = 10, *, sample_weight: Any = None) -> float:
    """Return the mean distance of the PIT histogram from 1. Lower is better."""
    return tallies.pit_error(y_true, y_pred, bins).score(sample_weight)


def relative_error(
    y_true: Any, y_pred: Any, y_train: Any = None, *, sample_weight: Any = None
) -> float:
    """Return Kharin and Zhurak's κ: the mean of `|forecast - count|` / the site's mean count.

    `y_pred` is a point forecast. The means are those of `y_train`, or without it of `y_true`. A
    site whose mean is zero is left out, with a warning.

    Examples
    --------
    >>> relative_error(pd.DataFrame({"a": [2, 6]}), pd.DataFrame({"a": [3, 3]}))
    0.5
    """
    return tallies.relative_error(y_true, y_pred, y_train).score(sample_weight)


def _reduce(tally: tallies.Tally, y_true: Any, average: bool, sample_weight: Any) -> Any:
    if average:
        return tally.score(sample_weight)
    out = np.full(tally.known.shape, np.nan)
    out[tally.known] = tally.figures[0]
    if isinstance(y_true, pd.DataFrame):
        return pd.DataFrame(out, y_true.index, y_true.columns)
    return pd.Series(out, y_true.index, name=y_true.name) if isinstance(y_true, pd.Series) else out
