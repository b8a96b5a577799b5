"""The score and Hessian of a thinned sum's log-probability, by differentiating its integral."""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.thinning.inversion import contours
from skcount.core.thinning.sums import Innovation, ThinnedSums


class CellDerivatives(NamedTuple):
    """For each cell, derivatives in each alpha, the innovation mean and its log dispersion."""

    value: Floats
    score: Floats
    hessian: Floats


def differentiate(sums: ThinnedSums, y: Floats, dispersed: bool) -> CellDerivatives:
    """Return log P(X = y) and its derivatives, those in the dispersion only if `dispersed`."""
    n, size = len(y), len(sums.alpha) + 1 + dispersed
    value, first, products = np.empty(n), np.empty((n, size)), np.empty((n, size, size))
    for cells, log_value, shift, weights in contours(sums, y):
        slopes = _unit_slopes(sums.alpha, sums.innovation.select(cells), shift, dispersed)
        value[cells], (first[cells], products[cells]) = log_value, _expect(slopes, weights)
    return CellDerivatives(value, *_combine(sums, first, products, dispersed))


def _combine(
    sums: ThinnedSums, first: Floats, products: Floats, dispersed: bool
) -> tuple[Floats, Floats]:
    """Return E K' and Cov K' + E K'', where K = log G(z), from the moments of the unit slopes."""
    p, (mean, dispersion) = len(sums.alpha), sums.innovation
    multiplicity, alphas = np.ones(first.shape), np.arange(p)
    multiplicity[:, :p] = sums.parents
    score = multiplicity * first
    hessian = (products - first[:, :, None] * first[:, None, :]) * multiplicity[:, :, None]
    hessian *= multiplicity[:, None, :]

    # What remains is E K''. Each second derivative of K is a multiple of a squared first one.
    hessian[:, alphas, alphas] -= sums.parents * products[:, alphas, alphas]
    mean_second = dispersion * products[:, p, p]
    hessian[:, p, p] += mean_second
    if dispersed:
        hessian[:, p, -1] += mean * mean_second
        hessian[:, -1, p] += mean * mean_second
        hessian[:, -1, -1] += mean * mean * mean_second - score[:, -1]
    return score, hessian


def _expect(slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each cell's weighted means of the slopes, and of their products."""
    if len(slopes) > 1:
        weighted = slopes * weights[:, None, :]
        return weighted.real.sum(axis=2), (weighted @ slopes.swapaxes(1, 2)).real
    size, pairs = slopes.shape[1], slopes[0, :, None] * slopes[0]
    products = (weights @ pairs.reshape(size * size, -1).T).real
    return (weights @ slopes[0].T).real, products.reshape(-1, size, size)


def _unit_slopes(alpha: Floats, innovation: Innovation, shift: Floats, dispersed: bool) -> Floats:
    """Return the derivatives of log G(z) if each parent were 1: (cells or 1, parameters, nodes)."""
    innovation = innovation.collapsed()
    mean, dispersion = (part[:, None] for part in innovation)
    slopes = list(shift / (1 + alpha[:, None, None] * shift))
    slopes.append(shift / (1 - dispersion * mean * shift) if dispersion.any() else shift)
    if dispersed:
        slopes.append(mean * slopes[-1] - innovation.log_pgf(shift))
    return np.stack(np.broadcast_arrays(*slopes), axis=1)
