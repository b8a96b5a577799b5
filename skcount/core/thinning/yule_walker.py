"""Sample autocovariances of lattices, and the moment estimates that follow from them."""

from collections.abc import Sequence

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, ratio
from skcount.core.thinning.fit import ThinningFit, column_moments, solve_nonnegative
from skcount.core.thinning.geometry import overlap
from skcount.core.thinning.model import LEAST_INNOVATION, MOST_SURVIVAL, Cells, ThinningModel
from skcount.core.thinning.stationary import unexplained_share


def sample_moments(grids: Sequence[Floats], lags: Ints) -> tuple[float, Floats]:
    """Return the mean of the known cells, and the autocovariance at each of some lags (n, 2).

    A sum of products is divided by the number of cells, as in Ghodsi's equation 1.3. Where cells
    are missing, the mean of the known products stands in for the others.
    """
    n_known = sum(np.count_nonzero(~np.isnan(grid)) for grid in grids)
    mean = sum(np.nansum(grid) for grid in grids) / n_known
    totals, n_products, n_pairs = np.zeros((3, len(lags)))
    for grid in grids:
        centred, known = np.nan_to_num(grid - mean), ~np.isnan(grid)
        for index, lag in enumerate(lags):
            children, parents = overlap(grid.shape, lag)
            totals[index] += np.einsum("ij,ij->", centred[children], centred[parents])
            n_products[index] += np.count_nonzero(known[children] & known[parents])
            n_pairs[index] += known[children].size
    return float(mean), totals * ratio(n_pairs, n_products) / sum(grid.size for grid in grids)


def fit_yule_walker(
    grids: Sequence[Floats], offsets: Ints, cells: Cells, dispersed: bool
) -> tuple[ThinningFit, float]:
    """Return the fit, with its likelihood on the complete `cells`, and the innovation variance."""
    p = len(offsets)
    points = np.vstack([offsets, [0, 0]])
    mean, covariances = sample_moments(grids, (points[:, None] - points).reshape(-1, 2))
    covariances = covariances.reshape(p + 1, p + 1)
    alpha = solve_nonnegative(covariances[:p, :p], covariances[:p, p], MOST_SURVIVAL)
    level = max(mean * (1 - alpha.sum()), LEAST_INNOVATION)
    # What the parents leave unexplained is the innovation's variance plus that of the thinning.
    residual = covariances[p, p] * unexplained_share(alpha, offsets)
    variance = max(float(residual - mean * alpha @ (1 - alpha)), 0.0)
    dispersion = dispersed * max(variance - level, 0) / level**2

    none = np.empty(0)
    model = ThinningModel(alpha, level, dispersion, none, none, *column_moments(cells.parents))
    values = np.r_[alpha, level, [dispersion] * dispersed]
    on_bound = values <= np.r_[np.zeros(p), LEAST_INNOVATION, [0] * dispersed]
    covariance = _moment_covariance(model, cells, ~on_bound)
    loglik = float(model.law(cells.parents, cells.covariates).log_pmf(cells.y).sum())
    fit = ThinningFit(
        model, values, on_bound, covariance, covariance, loglik, len(cells.y), 0, True
    )
    return fit, variance


def _moment_covariance(model: ThinningModel, cells: Cells, free: Mask) -> Floats:
    """Return the sandwich covariance of the equations for the conditional mean and variance.

    Apart from the lattice's edges, these are the equations that the estimates solve.
    """
    mean, variance = model.law(cells.parents, cells.covariates).moments()
    error, size = cells.y - mean, len(model.alpha) + 1
    design = np.column_stack([cells.parents, np.ones(len(error))])
    terms = np.column_stack([design * error[:, None], error**2 - variance])
    slopes = np.zeros((size + 1, size + 1))
    slopes[:size, :size] = design.T @ design
    per_unit = np.append(1 - 2 * model.alpha, 1 + 2 * model.dispersion * model.level)
    slopes[size] = np.append(per_unit * design.sum(axis=0), len(error) * model.level**2)

    kept = np.flatnonzero(free)
    slopes = slopes[np.ix_(kept, kept)]
    scale = ratio(1, np.sqrt(np.diag(slopes)))
    inverse = np.linalg.pinv(slopes * np.outer(scale, scale)) * np.outer(scale, scale)
    influence = np.zeros((len(error), len(free)))
    influence[:, kept] = terms[:, kept] @ inverse.T
    return influence.T @ influence
