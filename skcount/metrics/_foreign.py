"""A distribution of another library, read as a law over the counts."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.laws import Law

_TAIL = 1e-13
_LARGEST_COUNT = 2.0**52
_KNOTS = 1024
# A pipeline's distribution runs all of its transformers for each value of its cdf.
_KNOTS_THROUGH_TRANSFORMERS = 48


def own_law(distribution: Any) -> tuple[Law, Ints] | None:
    """Return the law and cells behind a forecast by skcount, even from inside a pipeline.

    sktime's pipelines wrap the distribution even if their transformers, such as an imputer, leave
    every forecast as it is.
    """
    if hasattr(distribution, "law"):
        return distribution.law, distribution.cells
    inner = getattr(distribution, "distribution", None)
    if inner is None or (found := own_law(inner)) is None or inner.shape != distribution.shape:
        return None
    quantiles = ((distribution.ppf(p), inner.ppf(p)) for p in (1e-6, 0.5, 1 - 1e-6))
    return found if all(np.allclose(*both, rtol=0, atol=1e-6) for both in quantiles) else None


def rounded_law(distribution: Any, observed: Floats) -> tuple[Law, Ints]:
    """Return the law of a distribution's values rounded to counts, and the cell of each entry.

    The cdf is read at a bounded number of knots, so a wide law takes no longer than a narrow one.
    It is exact at the `observed` counts, and everywhere if the knots cover every likely count.
    """
    observed = np.nan_to_num(observed).reshape(-1, 1)
    ends = [np.ravel(distribution.ppf(p)).astype(float) for p in (_TAIL, 1 - _TAIL)]
    low, high = np.clip(np.rint(np.nan_to_num(ends)), 0, _LARGEST_COUNT)
    n_knots = _KNOTS_THROUGH_TRANSFORMERS if hasattr(distribution, "transform") else _KNOTS
    knots = _place_knots(low, high, observed, n_knots)
    below = np.column_stack([_rounded_cdf(distribution, counts) for counts in knots.T])
    if not (np.diff(below, axis=1) > -1e-9).all():
        raise ValueError(
            "The forecast's cdf is NaN or falls, as after a transformer that mixes times. Score "
            "its quantiles instead, with weighted_interval_score or weighted_quantile_loss."
        )
    if n_knots < _KNOTS and (high - low).max() >= n_knots:
        finer = np.sort(np.hstack([knots, _place_knots(low, high, observed, _KNOTS)]), axis=1)
        knots, below = finer, np.array(list(map(_interpolate, knots, below, finer)))
    law = _Piecewise(knots, np.maximum.accumulate(below, axis=1))
    return law, np.arange(len(law)).reshape(distribution.shape)


def _place_knots(low: Floats, high: Floats, observed: Floats, n_knots: int) -> Floats:
    """Return rising counts for each cell: from just under `low` to `high`, and at the observed."""
    n_knots = int(min(n_knots, (high - low).max() + 1))
    every = low[:, None] + np.arange(n_knots)
    geometric = np.rint(np.geomspace(low + 1, high + 1, n_knots, axis=1)) - 1
    inner = np.maximum(every, geometric)
    return np.sort(np.hstack([low[:, None] - 1, inner, observed - 1, observed]), axis=1)


def _rounded_cdf(distribution: Any, counts: Floats) -> Floats:
    """Return the probability of rounding to at most each count. Negative values round to zero."""
    edges = np.maximum(counts, 0).reshape(distribution.shape) + 0.5
    return np.where(counts < 0, 0, np.ravel(distribution.cdf(edges[()])).astype(float))


def _interpolate(knots: Floats, below: Floats, counts: Floats) -> Floats:
    """Fill in one cell's cdf, on the scales on which a lognormal's is a straight line."""
    knots, first = np.unique(knots, return_index=True)
    normal_scores = ndtri(np.clip(below[first], 1e-300, 1 - 1e-16))
    smooth = ndtr(PchipInterpolator(np.log(knots + 1.5), normal_scores)(np.log(counts + 1.5)))
    return np.where(np.isin(counts, knots), np.interp(counts, knots, below[first]), smooth)


class _Piecewise(Law):
    """Laws given by their cdf at rising knots (cells, knots), and uniform between those."""

    def __init__(self, knots: Floats, below: Floats) -> None:
        self.knots, self.below = knots, below / below[:, -1:]

    def __len__(self) -> int:
        return len(self.knots)

    def moments(self) -> tuple[Floats, Floats]:
        masses, widths = np.diff(self.below, axis=1), np.diff(self.knots, axis=1)
        centres = self.knots[:, 1:] - (widths - 1) / 2
        mean = (masses * centres).sum(axis=1)
        spreads = (centres - mean[:, None]) ** 2 + (widths**2 - 1) / 12
        return mean, (masses * spreads).sum(axis=1)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.cdf(k, cells) - self.cdf(k - 1, cells), 0))

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        left, right = np.zeros_like(cells), np.full_like(cells, self.knots.shape[1] - 1)
        while (right - left > 1).any():
            middle = (left + right) // 2
            passed = self.knots[cells, middle] <= k
            left, right = np.where(passed, middle, left), np.where(passed, right, middle)
        start, stop = self.knots[cells, left], self.knots[cells, right]
        share = np.clip(ratio(k - start, stop - start, 1.0), 0, 1)
        return (1 - share) * self.below[cells, left] + share * self.below[cells, right]
