"""The expected information of an integer autoregression: Ghodsi's Lemma 2.5.

It is the variance of a count's score. The stationary law of the parents has no closed form, so the
variance is a mean over simulated counts.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.thinning.derivatives import differentiate
from skcount.core.thinning.geometry import find_parents
from skcount.core.thinning.law import find_distinct
from skcount.core.thinning.model import Cells, ThinningModel
from skcount.core.thinning.stationary import LONGEST_MEMORY, burn_in, sample_lattices

BATCH_CELLS = 128**2
_FEWEST_BATCHES, _MOST_BATCHES = 8, 100
_MOST_DRAWS = 8_000_000  # of cells, those of the burn-in included
_MOST_SCORES = 100_000  # of distinct neighbourhoods, which cost far more than draws
_TARGET_ERROR = 0.005


class Information(NamedTuple):
    """The information in one count, about the alphas, the level and any dispersion."""

    matrix: Floats
    error: float  # the largest relative standard error on the diagonal


def expected_information(model: ThinningModel, batches: Iterator[Cells]) -> Information:
    """Average over independent batches of stationary cells, until the mean is precise."""
    means, n_scores = [], 0
    for cells in islice(batches, _MOST_BATCHES):
        rows, kinds = find_distinct([cells.y, *cells.parents.T])
        scores = _scores(model, cells.select(rows))
        means.append((scores.T * np.bincount(kinds)) @ scores / len(kinds))
        n_scores += len(rows)
        if len(means) >= _FEWEST_BATCHES and (
            n_scores > _MOST_SCORES or _relative_error(means) < _TARGET_ERROR
        ):
            break
    return Information(np.mean(means, axis=0), _relative_error(means))


def n_batches(draws_in_each: int) -> int:
    """Return how many batches there is time to draw."""
    return max(_MOST_DRAWS // draws_in_each, _FEWEST_BATCHES)


def lattice_batches(model: ThinningModel, offsets: Ints, seed: int) -> Iterator[Cells]:
    """Yield the complete cells of independent stationary lattices."""
    rng = np.random.default_rng(seed)
    shape = int(BATCH_CELLS**0.5) + np.ptp(np.vstack([offsets, [0, 0]]), axis=0)
    none = np.empty((*shape, 0))
    drawn = shape + np.minimum(burn_in(model, offsets), LONGEST_MEMORY)
    for _ in range(n_batches(int(drawn.prod()))):
        grid = sample_lattices(model, offsets, none, 1, rng)[0].astype(float)
        parents = find_parents(grid, offsets)
        complete = ~np.isnan(parents).any(axis=2)
        yield Cells(grid[complete], parents[complete], none[complete])


def _scores(model: ThinningModel, cells: Cells) -> Floats:
    y, parents, covariates = cells
    scores = differentiate(model.law(parents, covariates).sums, y, model.dispersion > 0).score
    if model.dispersion > 0:
        scores[:, -1] /= model.dispersion  # That score is in the dispersion's log.
    return scores


def _relative_error(means: list[Floats]) -> float:
    diagonals = np.diagonal(means, axis1=1, axis2=2)
    spread = ratio(diagonals.std(axis=0, ddof=1), diagonals.mean(axis=0))
    return float(spread.max() / np.sqrt(len(means)))
