"""The predictive law of counts whose parents are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.laws import Law, Seed
from skcount.core.thinning.inversion import log_probability
from skcount.core.thinning.sums import ThinnedSums

_BATCH = 2**17
_CERTAIN = -1e-11  # a log cdf above this is zero to within the integral's error


class Distinct(NamedTuple):
    """The distinct rows of a table."""

    rows: Ints  # one row of each kind
    kinds: Ints  # the kind of every row


def find_distinct(columns: list[Floats]) -> Distinct:
    """Group equal rows, by sorting one integer code for each."""
    code, size = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in columns:
        digits, base = _digits(column)
        # Before the code overflows, it is replaced by its ranks, which group the rows alike.
        if size * base >= 2**62:
            code, size = _ranks(code)
        code, size = code * base + digits, size * base
    kinds, n_kinds = _ranks(code)
    rows = np.empty(n_kinds, dtype=np.intp)
    rows[kinds] = np.arange(len(kinds))
    return Distinct(rows, kinds)


def _digits(column: Floats) -> tuple[Ints, int]:
    low, high = column.min(), column.max()
    if low == high:
        return np.zeros(1, dtype=np.int64), 1
    if low >= 0 and high < 2**24 and np.array_equal(whole := column.astype(np.int64), column):
        return whole, int(high) + 1
    return _ranks(column)


def _ranks(column: Floats) -> tuple[Ints, int]:
    values, ranks = np.unique(column, return_inverse=True)
    return ranks, len(values)


class ThinnedLaw(Law):
    """For each cell, the convolution of its parents' binomial laws with the innovation's law."""

    def __init__(self, sums: ThinnedSums) -> None:
        self.sums = sums

    def __len__(self) -> int:
        return len(self.sums.parents)

    def moments(self) -> tuple[Floats, Floats]:
        return self.sums.moments()

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        return self.sums.sample(np.random.default_rng(random_state), n_samples)

    def _log_pmf(self, k: Floats, cells: Ints) -> Floats:
        return self._invert(k, cells, cumulative=False)

    def _cdf(self, k: Floats, cells: Ints) -> Floats:
        log = self._invert(k, cells, cumulative=True)
        return np.where(log > _CERTAIN, 1.0, np.exp(log))

    def _invert(self, k: Floats, cells: Ints, cumulative: bool) -> Floats:
        if not len(k):
            return np.empty(0)
        sums = self.sums.select(cells)
        rows, kinds = find_distinct([k, *sums.parents.T, *sums.innovation])
        parts = [
            log_probability(sums.select(rows[part]), k[rows[part]], cumulative)
            for part in chunks(len(rows), _BATCH)
        ]
        return np.concatenate(parts)[kinds]


class GridLaw(ThinnedLaw):
    """The laws of a grid's cells, numbered row by row. Its methods take and give grids."""

    def __init__(self, sums: ThinnedSums, shape: tuple[int, ...]) -> None:
        super().__init__(sums)
        self.shape = shape

    def mean(self) -> Floats:
        return super().mean().reshape(self.shape)

    def var(self) -> Floats:
        return super().var().reshape(self.shape)

    def mode(self) -> Floats:
        return super().mode().reshape(self.shape)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        return super().sample(n_samples, random_state).reshape(-1, *self.shape)

    def _pair(self, values: ArrayLike, cells: Ints | None) -> Sequence[Floats]:
        cells = np.arange(len(self)).reshape(self.shape) if cells is None else cells
        return super()._pair(values, cells)
