"""Predictive laws of many counts at once. Each count is a cell, numbered from 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import ndtri

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.families import Conditionals, Family
from skcount.core.merging import merge_similar

_BATCH = 2**18  # elements worked on at a time
_LARGEST_COUNT = 2.0**52

Seed: TypeAlias = int | np.random.Generator | None


class Law(ABC):
    """The laws of `len(law)` counts.

    Methods take one value for each cell, or anything that broadcasts against that. With `cells`,
    they speak of those cells instead, in that order and shape.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        """Return log P(X = k) for flat arrays, with k whole and not negative."""

    @abstractmethod
    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        """Return P(X ≤ k) for flat arrays, with k whole and not negative."""

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of every cell."""

    def _cdf_table(self, width: int, cells: Ints) -> Floats:
        """Return P(X ≤ k) for k below `width` (columns), in each of some cells (rows)."""
        return self.cdf(np.arange(width), cells[:, None])

    def __repr__(self) -> str:
        return f"<laws of {len(self)} counts>"

    def mean(self) -> Floats:
        """Return the mean of every cell."""
        return self.moments()[0]

    def var(self) -> Floats:
        """Return the variance of every cell."""
        return self.moments()[1]

    def log_pmf(self, k: ArrayLike, cells: Ints | None = None) -> Floats:
        """Return log P(X = k)."""
        k, cells = self._pair(k, cells)
        out = np.where(np.isnan(k), np.nan, -np.inf)
        inside = (k >= 0) & (k == np.floor(k)) & np.isfinite(k)
        if inside.any():
            out[inside] = self._log_pmf(k[inside], cells[inside])
        return out

    def pmf(self, k: ArrayLike, cells: Ints | None = None) -> Floats:
        """Return P(X = k)."""
        return np.exp(self.log_pmf(k, cells))

    def cdf(self, k: ArrayLike, cells: Ints | None = None) -> Floats:
        """Return P(X ≤ k)."""
        k, cells = self._pair(k, cells)
        out = np.where(np.isnan(k), np.nan, k > 0)
        inside = (k >= 0) & np.isfinite(k)
        if inside.any():
            out[inside] = np.clip(self._cdf(np.floor(k[inside]), cells[inside]), 0, 1)
        return out

    def ppf(self, p: ArrayLike, cells: Ints | None = None) -> Floats:
        """Return the smallest count whose cdf reaches p. For p = 1, that is to within rounding."""
        p, cells = self._pair(p, cells)
        if not ((p >= 0) & (p <= 1)).all():
            raise ValueError("A quantile's probability must lie between 0 and 1.")
        shape, p, cells = p.shape, np.clip(p.ravel(), 1e-300, 1 - 1e-14), cells.ravel()
        mean, variance = (moment[cells] for moment in self.moments())
        sd = np.sqrt(variance)
        # The answer lies in (low, high]: Cantelli's inequality gives low, and doubling gives high.
        low = np.clip(np.floor(mean - sd * np.sqrt((1 - p) / p)) - 1, -1, _LARGEST_COUNT - 1)
        high = np.minimum(np.ceil(mean + sd * np.maximum(ndtri(p), 0)), _LARGEST_COUNT)
        pending = np.arange(len(p))
        while pending.size:
            short = self._cdf(high[pending], cells[pending]) < p[pending]
            pending = pending[short & (high[pending] < _LARGEST_COUNT)]
            low[pending] = high[pending]
            grown = high[pending] + np.ceil(high[pending] - mean[pending]) + 1
            high[pending] = np.minimum(grown, _LARGEST_COUNT)
        # Bisection then closes each bracket.
        while (pending := np.flatnonzero(high - low > 1)).size:
            middle = np.floor((low[pending] + high[pending]) / 2)
            enough = self._cdf(middle, cells[pending]) >= p[pending]
            high[pending[enough]], low[pending[~enough]] = middle[enough], middle[~enough]
        return high.reshape(shape)

    def mode(self) -> Floats:
        """Return the likeliest count of every cell, searching a wide law from coarse to fine."""
        cells = np.arange(len(self))[:, None]
        low, high = self.ppf([1e-12, 1 - 1e-3], cells).T
        # A geometric grid does not step over a narrow peak far below a long tail.
        grid = np.rint(np.geomspace(low + 1, high + 1, 64, axis=1)) - 1
        grid = np.maximum(grid, low[:, None] + np.arange(64))
        rows, best = cells[:, 0], np.empty(len(self))
        while rows.size:
            top = self.log_pmf(grid, rows[:, None]).argmax(axis=1)
            around = np.take_along_axis(grid, np.clip(top[:, None] + [-1, 0, 1], 0, 63), axis=1)
            best[rows] = around[:, 1]
            coarse = (np.diff(around, axis=1) > 1).any(axis=1)
            rows = rows[coarse]
            grid = np.rint(np.linspace(around[coarse, 0], around[coarse, 2], 64, axis=1))
            grid = np.maximum(grid, grid[:, :1] + np.arange(64))
        return best

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Draw each cell independently of the others, into an array (n_samples, cells)."""
        return self.ppf(np.random.default_rng(random_state).random((n_samples, len(self))))

    def _pair(self, values: ArrayLike, cells: Ints | None) -> Sequence[Floats]:
        cells = np.arange(len(self)) if cells is None else cells
        return np.broadcast_arrays(np.asarray(values, dtype=float), cells)


class Mixture(Law):
    """For each cell, a weighted mixture of laws from one family.

    Cell c has the entries `bounds[c]` to `bounds[c + 1]` of `components` and `weights`.
    """

    def __init__(self, components: Conditionals, weights: Floats, bounds: Ints) -> None:
        self.components, self.weights, self.bounds = components, weights, bounds

    @classmethod
    def of(cls, laws: Conditionals) -> "Mixture":
        """Return one law for each cell, in row-major order."""
        size = laws.eta.size
        return cls(laws.map(np.ravel), np.ones(size), np.arange(size + 1))

    @classmethod
    def exact(cls, family: Family, eta: Floats, *arguments: Floats) -> "Mixture":
        """Return the family's own law in every cell, given the arguments of its methods."""
        return cls.of(Conditionals.of(family, eta, *arguments))

    @classmethod
    def merged(cls, laws: Conditionals, width: float, weights: Floats | None = None) -> "Mixture":
        """Mix the laws along each row, merging those within `width` standard deviations."""
        return cls(*merge_similar(laws, width, weights))

    @property
    def family(self) -> Family:
        return self.components.family

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def moments(self) -> tuple[Floats, Floats]:
        # A mixture's variance is the mean of the variances plus the variance of the means.
        means, variances = self.components.moments()
        mean = np.add.reduceat(self.weights * means, self.bounds[:-1])
        deviations = means - np.repeat(mean, np.diff(self.bounds))
        return mean, np.add.reduceat(self.weights * (variances + deviations**2), self.bounds[:-1])

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        def mix(values: Floats, weights: Floats, starts: Ints) -> Floats:
            return np.logaddexp.reduceat(values + np.log(weights), starts)

        return self._reduce(Conditionals.log_pmf, mix, k, cells)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        def mix(values: Floats, weights: Floats, starts: Ints) -> Floats:
            return np.add.reduceat(values * weights, starts)

        return self._reduce(Conditionals.cdf, mix, k, cells)

    def _reduce(
        self, function: Callable[..., Floats], mix: Callable[..., Floats], k: Floats, cells: Ints
    ) -> Floats:
        """Evaluate a function of the family on each cell's components, and mix the values."""
        out = np.empty(len(cells))
        for part, size, starts, which in self._components(cells, _BATCH):
            values = function(self.components[which], np.repeat(k[part], size))
            out[part] = mix(values, self.weights[which], starts)
        return out

    def _cdf_table(self, width: int, cells: Ints) -> Floats:
        out = np.empty((len(cells), width))
        for part, _, starts, which in self._components(cells, _BATCH // width):
            table = self.family.pmf_table(width, *self.components[which, None].arguments)
            # A sparse matrix of the weights, with a row for each cell, mixes all counts at once.
            mixing = self.weights[which], np.arange(len(which)), np.append(starts, len(which))
            out[part] = table if len(which) == len(starts) else sparse.csr_array(mixing) @ table
        return np.cumsum(out, axis=1, out=out)

    def _components(self, cells: Ints, batch: int) -> Iterator[tuple[slice, Ints, Ints, Ints]]:
        """Yield runs of cells, with how many components each has, where those start, and which."""
        sizes = self.bounds[cells + 1] - self.bounds[cells]
        for part in chunks(len(cells), batch // sizes.max(initial=1)):
            size = sizes[part]
            starts = np.cumsum(size) - size
            which = np.repeat(self.bounds[cells[part]] - starts, size) + np.arange(size.sum())
            yield part, size, starts, which


class Tabulated(Law):
    """Laws on 0, ..., K - 1, given by their probabilities (cells, K)."""

    def __init__(self, probabilities: Floats) -> None:
        self.probabilities = np.pad(probabilities, ((0, 0), (0, 1)))
        self.cumulative = np.cumsum(self.probabilities, axis=1)
        self.cumulative /= self.cumulative[:, -1:]

    def __len__(self) -> int:
        return len(self.probabilities)

    def moments(self) -> tuple[Floats, Floats]:
        counts = np.arange(self.probabilities.shape[1])
        mean = self.probabilities @ counts
        return mean, (self.probabilities * (counts - mean[:, None]) ** 2).sum(axis=1)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities[cells, self._column(k)])

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        return self.cumulative[cells, self._column(k)]

    def _column(self, k: Floats) -> Ints:
        return np.minimum(k, self.probabilities.shape[1] - 1).astype(np.intp)


class Stacked(Law):
    """The cells of several laws, one law after another."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = list(laws)
        self.bounds = np.cumsum([0, *map(len, laws)])

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def moments(self) -> tuple[Floats, Floats]:
        means, variances = zip(*(law.moments() for law in self.laws), strict=True)
        return np.concatenate(means), np.concatenate(variances)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        return self._gather(lambda law, at, own: law._log_pmf(k[at], own), cells)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        return self._gather(lambda law, at, own: law._cdf(k[at], own), cells)

    def _cdf_table(self, width: int, cells: Ints) -> Floats:
        return self._gather(lambda law, _, own: law._cdf_table(width, own), cells, width)

    def _gather(
        self, evaluate: Callable[[Law, Ints, Ints], Floats], cells: Ints, *shape: int
    ) -> Floats:
        """Ask each law about its own cells, given their places here and their numbers there."""
        out = np.empty((len(cells), *shape))
        owners = np.searchsorted(self.bounds, cells, side="right") - 1
        order = np.argsort(owners, kind="stable")
        present, starts = np.unique(owners[order], return_index=True)
        for owner, at in zip(present, np.split(order, starts[1:]), strict=False):
            out[at] = evaluate(self.laws[owner], at, cells[at] - self.bounds[owner])
        return out


class Averaged(Law):
    """A weighted average of several laws over the same cells."""

    def __init__(self, laws: Sequence[Law], weights: Floats) -> None:
        self.laws, self.weights = list(laws), weights

    def __len__(self) -> int:
        return len(self.laws[0])

    def moments(self) -> tuple[Floats, Floats]:
        means, variances = np.stack([law.moments() for law in self.laws], axis=1)
        mean = self.weights @ means
        return mean, self.weights @ (variances + (means - mean) ** 2)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        values = np.array([law._log_pmf(k, cells) for law in self.laws])
        return np.logaddexp.reduce(values + np.log(self.weights)[:, None], axis=0)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        return self.weights @ np.array([law._cdf(k, cells) for law in self.laws])

    def _cdf_table(self, width: int, cells: Ints) -> Floats:
        return np.tensordot(self.weights, [law._cdf_table(width, cells) for law in self.laws], 1)
