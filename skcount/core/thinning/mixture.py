"""The predictive law of counts whose parents are simulated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.fft import irfft
from scipy.special import logsumexp

from skcount.core.arrays import Floats, Ints, chunks, ratio
from skcount.core.laws import Law
from skcount.core.thinning.law import ThinnedLaw
from skcount.core.thinning.sums import Innovation, ThinnedSums

_BINS = 32
_BATCH = 2**13
_LONGEST_TABLE = 2**15
_MOST_TABULATED = 2**20  # counts, over all cells
_TAIL = 32.0  # a table leaves out a probability of exp(-_TAIL)


class ThinnedMixture(Law):
    """For each cell, a mixture of its conditional laws, so that every count has a probability.

    `weights` is an array (cells, bins). `components` has a law for each weight that is not zero.
    """

    def __init__(self, components: ThinnedLaw, weights: Floats) -> None:
        self.components, self.weights = components, weights
        self.index = np.cumsum(weights > 0).reshape(weights.shape) - 1

    @classmethod
    def from_paths(
        cls, parents: Floats, alpha: Floats, innovation: Innovation, mean: Floats
    ) -> "ThinnedMixture":
        """Mix over draws (cells, paths, parents), with weights that give the exact `mean`.

        Paths with nearly equal numbers of expected survivors are stood for by the middle one.
        """
        expected = parents @ alpha
        order = np.argsort(expected, axis=1, kind="stable")
        # Bins of equal width in the square root span about equally many standard deviations.
        root = np.sqrt(np.take_along_axis(expected, order, axis=1))
        bins = np.rint((_BINS - 1) * ratio(root - root[:, :1], root[:, -1:] - root[:, :1]))
        codes = bins.astype(np.intp) + _BINS * np.arange(len(root))[:, None]
        sizes = np.bincount(codes.ravel(), minlength=_BINS * len(root)).reshape(-1, _BINS)
        middles = np.take_along_axis(order, np.cumsum(sizes, axis=1) - sizes // 2 - 1, axis=1)
        values = np.take_along_axis(expected, middles, axis=1)
        weights = _tilt(sizes / root.shape[1], values, mean - innovation.mean)
        cells, kept = np.nonzero(weights)
        own = innovation.select(cells)
        return cls(
            ThinnedLaw(ThinnedSums(parents[cells, middles[cells, kept]], alpha, own)), weights
        )

    def __len__(self) -> int:
        return len(self.weights)

    def moments(self) -> tuple[Floats, Floats]:
        means, variances = (moment[self.index] for moment in self.components.moments())
        mean = (self.weights * means).sum(axis=1)
        return mean, (self.weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        def mix(values: Floats, weights: Floats) -> Floats:
            return logsumexp(np.where(weights > 0, values, -np.inf), axis=1, b=weights)

        return self._reduce(self.components._log_pmf, mix, k, cells)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        def mix(values: Floats, weights: Floats) -> Floats:
            return (values * weights).sum(axis=1) / weights.sum(axis=1)

        table, starts, lengths = self._tables
        out, listed = np.empty(len(cells)), lengths[cells] > 0
        at = np.minimum(k[listed], lengths[cells[listed]] - 1).astype(np.intp)
        out[listed] = table[starts[cells[listed]] + at]
        out[~listed] = self._reduce(self.components._cdf, mix, k[~listed], cells[~listed])
        return out

    @cached_property
    def _tables(self) -> tuple[Floats, Ints, Ints]:
        """Return the cdfs of the narrower cells end to end, with the start and length of each.

        Scores and quantiles ask for many values of a cdf, and only to a fixed number of decimals,
        so one Fourier transform of the generating function serves them all.
        """
        sums, used = self.components.sums, self.weights > 0
        ends = sums.tail_end(_TAIL)
        needed = 2 ** np.ceil(np.log2(np.where(used, ends[self.index], 1).max(axis=1)))
        order = np.argsort(needed, kind="stable")
        order = order[needed[order] <= _LONGEST_TABLE]
        order = order[needed[order].cumsum() <= _MOST_TABULATED]
        lengths = np.zeros(len(self), dtype=np.intp)
        lengths[order] = needed[order]
        starts, table = np.cumsum(lengths) - lengths, np.empty(lengths.sum())
        for cell in order:
            size, kept = lengths[cell], used[cell]
            shift = np.expm1(-2j * np.pi / size * np.arange(size // 2 + 1))
            pgf = np.exp(sums.select(self.index[cell, kept]).log_pgf(shift[None]))
            cdf = np.maximum(irfft(self.weights[cell, kept] @ pgf), 0).cumsum()
            table[starts[cell] :][:size] = cdf / cdf[-1]
        return table, starts, lengths

    def _reduce(
        self, function: Callable[..., Floats], mix: Callable[..., Floats], k: Floats, cells: Ints
    ) -> Floats:
        out = np.empty(len(cells))
        for part in chunks(len(cells), _BATCH):
            weights = self.weights[cells[part]]
            rows, bins = np.nonzero(weights)
            values = np.zeros(weights.shape)
            values[rows, bins] = function(k[part][rows], self.index[cells[part][rows], bins])
            out[part] = mix(values, weights)
        return out


def _tilt(weights: Floats, values: Floats, target: Floats) -> Floats:
    """Tilt each row of weights linearly, so that its values average to the target.

    No weight falls below a hundredth of what it was, so a target may be missed if few paths differ.
    """
    mean = (weights * values).sum(axis=1, keepdims=True)
    deviations = np.where((weights > 0).sum(axis=1, keepdims=True) > 1, values - mean, 0)
    variance = (weights * deviations**2).sum(axis=1, keepdims=True)
    tilted = weights * np.maximum(1 + deviations * ratio(target[:, None] - mean, variance), 0.01)
    return tilted / tilted.sum(axis=1, keepdims=True)
