"""The scores as functions.

`y_pred` is what `predict_proba` or `predict_distribution` returns. Unknown counts are left out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.core.arrays import Floats, ratio
from skcount.inputs.labels import read_by_site
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_number, check_probabilities
from skcount.inputs.tables.panels import read_panel
from skcount.inputs.tables.targets import read_weights
from skcount.metrics._pairs import Pairs, pair


def log_score(y_true: Any, y_pred: Any, *, average: bool = True, sample_weight: Any = None) -> Any:
    """Return -log P(X = y). Lower is better.

    With `average=False`, this and the other scores keep the shape of `y_true`.
    """
    pairs = pair(y_true, y_pred)
    values = scores.log_score(*pairs[:3])
    if np.isinf(values).any():
        count = pairs.y[np.isinf(values)][0]
        warn(f"The count {count:g} is impossible under its forecast, so its log score is infinite.")
    return _reduce(values, pairs, y_true, average, sample_weight)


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
    return _score(scores.ranked_probability_score, y_true, y_pred, average, sample_weight)


def dawid_sebastiani_score(
    y_true: Any, y_pred: Any, *, average: bool = True, sample_weight: Any = None
) -> Any:
    """Return (y - mean)² / variance + log variance. Lower is better."""
    return _score(scores.dawid_sebastiani_score, y_true, y_pred, average, sample_weight)


def interval_coverage(
    y_true: Any, y_pred: Any, coverage: float = 0.9, *, through_pit: bool = False
) -> float:
    """Return the share of counts inside the central interval, its ends included.

    Whole-number intervals cover more than they claim. `through_pit` gives the share of the
    non-randomised PIT instead, which equals `coverage` for calibrated forecasts.
    """
    (width,) = check_probabilities("coverage", coverage)
    lower, upper = scores.pit_bounds(*pair(y_true, y_pred)[:3])
    if through_pit:
        return float(scores.pit_share(lower, upper, (1 - width) / 2, (1 + width) / 2).mean())
    return float(scores.in_interval(lower, upper, width).mean())


def coverage_error(y_true: Any, y_pred: Any, coverage: float = 0.9) -> float:
    """Return how far the coverage through the PIT is from what it should be. Lower is better."""
    return abs(interval_coverage(y_true, y_pred, coverage, through_pit=True) - coverage)


def pit_histogram(y_true: Any, y_pred: Any, bins: int = 10) -> Floats:
    """Return the density of the non-randomised PIT (Czado, Gneiting and Held, 2009) in equal bins.

    It is 1 throughout for calibrated forecasts. A U shape means that they are too narrow.
    """
    bins = check_number("bins", bins, low=1, whole=True)
    return scores.pit_histogram(*scores.pit_bounds(*pair(y_true, y_pred)[:3]), bins)


def pit_error(y_true: Any, y_pred: Any, bins: int = 10) -> float:
    """Return the mean distance of the PIT histogram from 1. Lower is better."""
    return float(np.abs(pit_histogram(y_true, y_pred, bins) - 1).mean())


def relative_error(y_true: Any, y_pred: Any, y_train: Any = None) -> float:
    """Return Kharin and Zhurak's κ: the mean of `|forecast - count|` / the site's mean count.

    `y_pred` is a point forecast. The means are those of `y_train`, or without it of `y_true`. A
    site whose mean is zero is left out, with a warning.

    Examples
    --------
    >>> relative_error(pd.DataFrame({"a": [2, 6]}), pd.DataFrame({"a": [3, 3]}))
    0.5
    """
    y_true, y_pred = (y if hasattr(y, "iloc") else np.asarray(y) for y in (y_true, y_pred))
    counts, layout = read_panel(y_true)
    points, positions = layout.select(y_pred)
    forecast, inside = (
        np.full(counts.shape, np.nan),
        (positions >= 0) & (positions < counts.shape[1]),
    )
    forecast[:, positions[inside]] = points[:, inside]
    if (holes := np.isnan(forecast) & ~np.isnan(counts)).any():
        raise ValueError(f"y_pred has no forecast for {layout.describe(*np.argwhere(holes)[0])}.")
    history, seen = (counts, layout) if y_train is None else read_panel(y_train)
    means = ratio(np.nansum(history, axis=1), (~np.isnan(history)).sum(axis=1))
    if len(means) > 1:
        means = read_by_site(pd.Series(means, seen.sites), layout.sites, "y_train")
    return mean_relative_error(np.abs(forecast - counts), means[:, None], layout.sites[means == 0])


def mean_relative_error(errors: Floats, means: Floats, empty_sites: pd.Index) -> float:
    """Average the known errors, each over its site's mean."""
    relative = ratio(errors, means, np.nan)
    if np.isnan(relative).all():
        raise ValueError("Every site's mean count is zero, so κ is undefined. Use another score.")
    if len(empty_sites):
        warn(f"κ leaves out site {name_some(empty_sites)}: its mean is zero.")
    return float(np.nanmean(relative))


def _score(
    function: Callable[..., Floats], y_true: Any, y_pred: Any, average: bool, sample_weight: Any
) -> Any:
    pairs = pair(y_true, y_pred)
    return _reduce(function(*pairs[:3]), pairs, y_true, average, sample_weight)


def _reduce(values: Floats, pairs: Pairs, y_true: Any, average: bool, sample_weight: Any) -> Any:
    if average:
        weight = read_weights(sample_weight, len(pairs.known))
        by_cell = None if weight is None else weight[np.nonzero(pairs.known)[0]]
        return float(np.average(values, weights=by_cell))
    out = np.full(pairs.known.shape, np.nan)
    out[pairs.known] = values
    if isinstance(y_true, pd.DataFrame):
        return pd.DataFrame(out, y_true.index, y_true.columns)
    return pd.Series(out, y_true.index, name=y_true.name) if isinstance(y_true, pd.Series) else out
