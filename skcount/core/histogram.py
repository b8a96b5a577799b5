"""A law for counts of which only draws and the mean are known."""

import numpy as np
from scipy.special import ndtr

from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.families import NegativeBinomial
from skcount.core.laws import Averaged, Law, Mixture

# Bins end at the draws' quantiles at these levels, which are closer together in the tails.
_LEVELS = ndtr(np.linspace(-3.2, 3.2, 41))
_SPARE_MASS = 1e-3  # of one draw's, in each bin beyond the draws
_TAIL_MASS = 0.5  # of one draw's, in a law that is wider than the draws
_TAIL_WIDTH = 3.0  # its variance over theirs


class Histogram(Law):
    """Laws that are even within each bin. Bin b of a cell is (edges[b], edges[b + 1]]."""

    def __init__(self, edges: Floats, masses: Floats) -> None:
        self.edges, self.masses = edges, masses

    def __len__(self) -> int:
        return len(self.edges)

    def moments(self) -> tuple[Floats, Floats]:
        middles, widths = _middles(self.edges), np.diff(self.edges, axis=1)
        mean = (self.masses * middles).sum(axis=1)
        squares = (middles - mean[:, None]) ** 2 + (widths**2 - 1) / 12
        return mean, (self.masses * squares).sum(axis=1)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        place, low, high = self._bin(k, cells)
        with np.errstate(divide="ignore"):
            return np.log(ratio(self.masses[cells, place] * ((low < k) & (k <= high)), high - low))

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        place, low, high = self._bin(k, cells)
        above = np.clip(ratio(high - k, high - low), 0, 1) * self.masses[cells, place]
        return self.masses.cumsum(axis=1)[cells, place] - above

    def _bin(self, k: Floats, cells: Ints) -> tuple[Ints, Floats, Floats]:
        """Return the bin of each count, or else the nearest, with its edges."""
        place = np.zeros(len(k), dtype=np.intp)
        for inner_edges in self.edges.T[1:-1]:
            place += inner_edges[cells] < k
        return place, self.edges[cells, place], self.edges[cells, place + 1]


def law_of_draws(draws: Floats, means: Floats) -> Law:
    """Return laws with the shape of the draws (cells, n) and exactly these means.

    A light, wide negative binomial part gives every count a probability, as the draws alone
    would not.
    """
    n_draws, ordered = draws.shape[1], np.sort(draws, axis=1)
    lowest, highest, variance = ordered[:, :1], ordered[:, -1:], draws.var(axis=1)
    # The spare bins reach far enough for the mean to lie among the bins, wherever the draws fell.
    reach = np.ceil(np.sqrt(variance) + 2 * np.abs(means - draws.mean(axis=1)))[:, None] + 1
    bottom = np.maximum(lowest - reach, 0)
    inner = ordered[:, (_LEVELS * n_draws).astype(int)]
    edges = np.hstack([bottom - 1, bottom, lowest - 1, lowest, inner, highest, highest + reach])
    edges = np.maximum.accumulate(edges, axis=1)
    below = np.column_stack([(ordered <= edge[:, None]).sum(axis=1) for edge in edges.T])
    masses = np.maximum(np.diff(below, axis=1), _SPARE_MASS) * (np.diff(edges, axis=1) > 0)
    histogram = Histogram(edges, _tilted(masses, _middles(edges), means))

    means = np.maximum(means, 1e-100)
    dispersion = (_TAIL_WIDTH * np.maximum(variance, means) - means) / means**2
    tail = Mixture.exact(NegativeBinomial(), np.log(means), np.log(dispersion))
    share = _TAIL_MASS / (n_draws + 1)
    return Averaged([histogram, tail], np.array([1 - share, share]))


def _tilted(masses: Floats, values: Floats, means: Floats) -> Floats:
    """Return the probabilities closest to the masses in relative entropy that have these means.

    They are proportional to mass × exp(tilt × value), and Newton's method finds the tilt.
    """
    gaps = values - means[:, None]
    gaps = gaps / np.abs(gaps).max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        logs = np.log(masses)
    out, pending = np.empty(masses.shape), np.arange(len(means))
    for _ in range(300):
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        out[pending] = weights = weights / weights.sum(axis=1, keepdims=True)
        error = (weights * gaps).sum(axis=1)
        spread = (weights * np.abs(gaps)).sum(axis=1)
        unsettled = np.abs(error) > 1e-13 * spread
        if not unsettled.any():
            break
        variance = (weights * (gaps - error[:, None]) ** 2).sum(axis=1)
        # No step multiplies a mass by more than e², so that a bin far away cannot overshoot.
        step = np.clip(ratio(error, variance), -2, 2)[:, None]
        logs, gaps, pending = (logs - step * gaps)[unsettled], gaps[unsettled], pending[unsettled]
    return out


def _middles(edges: Floats) -> Floats:
    return (edges[:, :-1] + 1 + edges[:, 1:]) / 2
