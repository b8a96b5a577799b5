"""A shock that all sites share at each time, as a Gaussian copula with one correlation.

A count is the quantile of its own law at Φ(√ρ z + √(1 - ρ) ε), where the standard normal z is
common to the sites. So each law stays exactly what it was, whatever its family.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.families import Conditionals
from skcount.core.laws import Law, Mixture
from skcount.core.panel import Panel

MOST_CORRELATION = 0.99
_FARTHEST_TAIL = 1e-5  # One count that the model all but rules out must not decide the estimate.
_CELLS, _LEAST_ROWS = 2**19, 30  # the latest, from which ρ is learnt


def latest_times(panel: Panel, first: int) -> Ints:
    """Return as many of the last times, from `first` on, as an estimate of ρ needs."""
    return np.arange(first, panel.n_times)[-max(_CELLS // panel.n_sites, _LEAST_ROWS) :]


def shared_correlation(law: Law, counts: Floats, cells: Ints | None = None) -> float:
    """Estimate ρ from counts (times, sites), some of them unknown, and their one-step laws.

    `cells` is the cell of each count, unless they run over the sites within each time.
    """
    cells = np.arange(counts.size).reshape(counts.shape) if cells is None else cells
    known = ~np.isnan(counts)
    y = np.rint(np.where(known, counts, 0))
    low, high = (np.clip(law.cdf(k, cells), _FARTHEST_TAIL, 1 - _FARTHEST_TAIL) for k in (y - 1, y))
    scores = _normal_mean_between(low, high)
    scores = (scores - ratio((scores * known).sum(axis=0), known.sum(axis=0))) * known
    # A small count says little of its normal variable. To first order in ρ, the covariance of two
    # scores is ρ times the product of their variances.
    variances = ratio((scores**2).sum(axis=0), known.sum(axis=0)).clip(max=1) * known
    scores /= np.sqrt(ratio((scores**2).sum(axis=0), known.sum(axis=0)).clip(min=1))
    # Each site has a say in proportion to its spread, as it has in the variance of a total.
    spread = np.sqrt(law.var()[cells])
    say = ratio((spread * known).sum(axis=0), known.sum(axis=0))
    found, expected = (_sum_over_pairs(part * say) for part in (scores, variances))
    return float(np.clip(ratio(found, expected), 0, MOST_CORRELATION))


def draw_given_shock(
    laws: Conditionals, rng: np.random.Generator, shock: Floats, correlation: float
) -> Floats:
    """Draw from laws (sites, paths or 1), given each path's standard normal shock."""
    own = rng.normal(size=(laws.shape[0], len(shock)))
    levels = ndtr(np.sqrt(correlation) * shock + np.sqrt(1 - correlation) * own)
    return Mixture.of(laws).ppf(levels, np.arange(laws.eta.size).reshape(laws.shape))


def _normal_mean_between(low: Floats, high: Floats) -> Floats:
    """Return the mean of a standard normal variable between two of its quantiles."""
    lower, upper = ndtri(low), ndtri(high)
    densities = (np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)) / np.sqrt(2 * np.pi)
    return np.where(high - low > 1e-9, ratio(densities, high - low), lower)


def _sum_over_pairs(values: Floats) -> float:
    """Return the sum of the products of distinct entries within each row."""
    return float((values.sum(axis=1) ** 2).sum() - (values**2).sum())
