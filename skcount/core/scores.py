"""Scores of predictive laws against observed counts: one value for each cell scored."""

import numpy as np
from scipy.special import ndtri

from skcount.core.arrays import Floats, Ints, chunks, ratio
from skcount.core.laws import Law, Mixture
from skcount.core.laws.sums import sum_over_counts, support

_WIDEST_TABLE = 1024
_TAIL = 1e-5  # the probability past the last count summed; it enters the score squared

RESIDUALS = ("pearson", "quantile", "response")


def log_score(law: Law, y: Floats, cells: Ints) -> Floats:
    """Return -log P(X = y)."""
    return -law.log_pmf(y, cells)


def ranked_probability_score(law: Law, y: Floats, cells: Ints) -> Floats:
    """Return the sum over all counts k of (F(k) - 1{y ≤ k})²."""
    mean, variance = (moment[cells] for moment in law.moments())
    upper_end = np.maximum(mean + 6 * np.sqrt(variance) + 8, y + 1)
    total, widths = np.empty(len(cells)), 2 ** np.ceil(np.log2(upper_end))
    # Small counts are summed from a table, which doubles until it holds the whole tail.
    for width in (2**k for k in range(3, _WIDEST_TABLE.bit_length())):
        waiting = np.flatnonzero(widths == width)
        for rows in (waiting[part] for part in chunks(len(waiting), 2**17 // width)):
            below = law._cdf_table(width, cells[rows])
            widths[rows[below[:, -1] < 1 - _TAIL]] *= 2
            total[rows] = np.square(below - (np.arange(width) >= y[rows, None])).sum(axis=1)
    if (wide := widths > _WIDEST_TABLE).any():
        y, cells = y[wide], cells[wide]
        low, high = support(law, cells, _TAIL)
        total[wide] = sum_over_counts(law, cells, np.square, np.minimum(low, y), y - 1)
        total[wide] += sum_over_counts(law, cells, lambda f: (1 - f) ** 2, y, np.maximum(high, y))
    return total


def mean_difference(law: Law, cells: Ints) -> Floats:
    """Return E|X - X'| for two independent draws."""
    return sum_over_counts(law, cells, lambda f: 2 * f * (1 - f), *support(law, cells, 1e-12))


def dawid_sebastiani_score(law: Law, y: Floats, cells: Ints) -> Floats:
    """Return (y - mean)² / variance + log variance."""
    mean, variance = (moment[cells] for moment in law.moments())
    variance = np.maximum(variance, 1e-100)
    return (y - mean) ** 2 / variance + np.log(variance)


def pit_bounds(law: Law, y: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Return F(y - 1) and F(y), between which a count's PIT is uniform."""
    return law.cdf(y - 1, cells), law.cdf(y, cells)


def pit_share(lower: Floats, upper: Floats, start: float, stop: float) -> Floats:
    """Return the share of each non-randomised PIT that falls between start and stop."""

    def below(level: float) -> Floats:
        if level in (0, 1):
            return np.full(lower.shape, level)
        return np.where(level >= upper, 1.0, np.clip(ratio(level - lower, upper - lower), 0, 1))

    return below(stop) - below(start)


def pit_histogram(lower: Floats, upper: Floats, bins: int) -> Floats:
    """Return the density of the non-randomised PIT in equal bins: 1 throughout if calibrated."""
    shares = [pit_share(lower, upper, i / bins, (i + 1) / bins).mean() for i in range(bins)]
    return bins * np.array(shares)


def in_interval(lower: Floats, upper: Floats, coverage: float) -> Floats:
    """Return whether each count lies between the central interval's quantiles, ends included."""
    return ((upper >= (1 - coverage) / 2) & (lower < (1 + coverage) / 2)).astype(float)


def residuals(law: Law, y: Floats, kind: str, seed: int) -> Floats:
    """Return one of the `RESIDUALS` for every cell, or NaN where y is unknown."""
    if kind == "quantile":
        lower, upper = pit_bounds(law, y, np.arange(len(law)))
        pit = lower + np.random.default_rng(seed).random(len(y)) * (upper - lower)
        return ndtri(np.clip(pit, 1e-16, 1 - 1e-16))
    mean, variance = law.moments()
    return (y - mean) / (np.sqrt(np.maximum(variance, 1e-100)) if kind == "pearson" else 1)


def deviance_explained(law: Mixture, y: Floats, weight: Floats | None) -> float:
    """Return D²: one less the deviance, relative to that of a constant mean or probability."""
    known = ~np.isnan(y)
    y, mean, trials = y[known], law.mean()[known], law.components[known].trials
    weight = np.ones(len(y)) if weight is None else weight[known]
    if trials is None:
        null_mean = np.full(len(y), ratio(weight @ y, weight.sum()))
    else:
        null_mean = np.minimum(trials * ratio(weight @ y, weight @ trials), trials)
    used = weight > 0
    model, null = (
        weight[used] @ law.family.deviance(y, means, trials)[used] for means in (mean, null_mean)
    )
    # As in scikit-learn's R², constant counts give 1 for a perfect fit and 0 for any other.
    return float(1 - model / null if null > 1e-9 else model < 1e-6)
