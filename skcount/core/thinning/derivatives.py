"""The score and Hessian of a thinned sum's log-probability, by differentiating its integral."""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, ratio
from skcount.core.thinning.inversion import Contour, contours
from skcount.core.thinning.sums import ThinnedSums


class CellDerivatives(NamedTuple):
    """For each cell, derivatives in each alpha, the innovation mean and its log dispersion."""

    value: Floats
    score: Floats
    hessian: Floats


def differentiate(sums: ThinnedSums, y: Floats, dispersed: bool) -> CellDerivatives:
    """Return log P(X = y) and its derivatives, those in the dispersion only if `dispersed`."""
    n, size = len(y), len(sums.alpha) + 1 + dispersed
    out = CellDerivatives(np.empty(n), np.empty((n, size)), np.empty((n, size, size)))
    for contour in contours(sums, y):
        cells = contour.cells
        out.value[cells] = contour.log_value
        out.score[cells], out.hessian[cells] = _integrate(sums.select(cells), contour, dispersed)
    return out


def _integrate(sums: ThinnedSums, contour: Contour, dispersed: bool) -> tuple[Floats, Floats]:
    """Return E K' and Cov K' + E K'' under the contour's weights, where K = log G(z)."""
    slopes = _log_pgf_slopes(sums, contour.shift, dispersed)
    weighted = slopes * contour.weights[:, None, :]
    score = weighted.real.sum(axis=2)
    products = (weighted @ slopes.swapaxes(1, 2)).real
    hessian = products - score[:, :, None] * score[:, None, :]

    p, (mean, dispersion) = len(sums.alpha), sums.innovation
    own = np.arange(p)
    hessian[:, own, own] -= ratio(products[:, own, own], sums.parents)
    bend = dispersion * products[:, p, p]
    hessian[:, p, p] += bend
    if dispersed:
        hessian[:, p, -1] += mean * bend
        hessian[:, -1, p] += mean * bend
        hessian[:, -1, -1] += mean * mean * bend - score[:, -1]
    return score, hessian


def _log_pgf_slopes(sums: ThinnedSums, shift: Floats, dispersed: bool) -> Floats:
    """Return the first derivatives of log G(z), as an array (cells, parameters, nodes)."""
    mean, dispersion = (part[:, None] for part in sums.innovation)
    slopes = [
        parent[:, None] * shift / (1 + alpha * shift)
        for parent, alpha in zip(sums.parents.T, sums.alpha, strict=True)
    ]
    slopes.append(shift / (1 - dispersion * mean * shift) if dispersion.any() else shift)
    if dispersed:
        slopes.append(mean * slopes[-1] - sums.innovation.log_pgf(shift))
    return np.stack(slopes, axis=1)
