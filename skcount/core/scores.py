"""Scores of predictive laws against observed counts: one value for each cell scored."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from skcount.core.arrays import Floats, Ints, chunks, ratio
from skcount.core.laws import Law, Mixture

_WIDEST_TABLE = 2048
_TAIL = 1e-5  # the probability past the last count summed; it enters the score squared
_NODES = 12
_LOBATTO = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
_SUM_TOLERANCE = 1e-5  # on a piece's last polynomial coefficients; its sum is far more exact

RESIDUALS = ("pearson", "quantile", "response")

Summand = Callable[[Floats], Floats]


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
        low, high = _support(law, cells, _TAIL)
        total[wide] = _sum_over_counts(law, cells, np.square, np.minimum(low, y), y - 1)
        total[wide] += _sum_over_counts(law, cells, lambda f: (1 - f) ** 2, y, np.maximum(high, y))
    return total


def mean_difference(law: Law, cells: Ints) -> Floats:
    """Return E|X - X'| for two independent draws."""
    return _sum_over_counts(law, cells, lambda f: 2 * f * (1 - f), *_support(law, cells, 1e-12))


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


def _support(law: Law, cells: Ints, tail: float) -> tuple[Floats, Floats]:
    """Return counts beyond which each law has less than `tail` on either side."""
    mean, variance = (moment[cells] for moment in law.moments())
    ends = []
    for side in (-1, 1):
        distance = np.minimum(5 * np.sqrt(variance) + 2, 1e15)
        pending = np.arange(len(cells))
        while pending.size:
            below = law.cdf(mean[pending] + side * distance[pending], cells[pending])
            pending = pending[
                ((below if side < 0 else 1 - below) > tail) & (distance[pending] < 1e15)
            ]
            distance[pending] *= 2
        ends.append(np.clip(np.floor(mean + side * distance), 0, 2.0**52))
    return ends[0], ends[1]


def _sum_over_counts(
    law: Law, cells: Ints, summand: Summand, first: Floats, last: Floats
) -> Floats:
    """Sum a function of each cell's cdf over the counts from `first` to `last`.

    A short range is summed term by term. A long one is cut into pieces on which a polynomial
    matches the summand, so that counts near a million cost no more than counts near a hundred.
    """
    total = np.zeros(len(cells))
    for part in chunks(len(cells), 2**14):
        owner = part.start + np.flatnonzero(last[part] >= first[part])
        start, width = first[owner], last[owner] - first[owner] + 1
        while owner.size:
            short = width <= 2 * _NODES
            piece, offset = np.nonzero(np.arange(2 * _NODES) < width[short, None])
            terms = law.cdf(start[short][piece] + offset, cells[owner[short][piece]])
            np.add.at(total, owner[short][piece], summand(terms))
            owner, start, width = owner[~short], start[~short], width[~short]

            offsets, to_series = _polynomial_rule(width)
            values = summand(law.cdf(start[:, None] + offsets, cells[owner, None]))
            series = np.einsum("pij,pj->pi", to_series, values)
            # The last two coefficients of the series measure what the polynomial misses.
            error = np.abs(series[:, -2:]).sum(axis=1) * width
            done = error < _SUM_TOLERANCE * (total[owner] + np.abs(series[:, 0]) * width)
            done |= error < 1e-12 * width
            np.add.at(total, owner[done], series[done, 0] * width[done])
            owner, start, width = owner[~done], start[~done], width[~done]

            # Cut nearer the start of a range that spans orders of magnitude.
            left = np.floor(np.minimum(width / 2, 2 * np.sqrt((start + _NODES) * width)))
            owner = np.concatenate([owner, owner])
            start, width = np.concatenate([start, start + left]), np.append(left, width - left)
    return total


def _polynomial_rule(widths: Floats) -> tuple[Floats, Floats]:
    """Return whole nodes in each range(width), and the map from values there to a Gram series.

    Gram polynomials are orthogonal on the whole numbers, so a series' first coefficient is its
    mean over the range.
    """
    width, which = np.unique(widths, return_inverse=True)
    width = width[:, None]
    offsets = np.rint((width - _NODES) * _LOBATTO) + np.arange(_NODES)
    x = (2 * offsets - (width - 1)) / width
    basis = [np.ones_like(x), x]
    for n in range(1, _NODES - 1):
        # This is the three-term recurrence, which tends to Legendre's as the width grows.
        older = n * (1 - (n / width) ** 2) * basis[-2]
        basis.append(((2 * n + 1) * x * basis[-1] - older) / (n + 1))
    return offsets[which], np.linalg.inv(np.stack(basis, axis=2))[which]
