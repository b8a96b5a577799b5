"""The conditional likelihood of an integer autoregression, as a problem for Newton's method."""

import numpy as np

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.families.parameters import LOG_MOST_DISPERSION, LOG_ZERO
from skcount.core.newton import Problem, Quadratic
from skcount.core.thinning.derivatives import CellDerivatives, differentiate
from skcount.core.thinning.model import LEAST_INNOVATION, MOST_SURVIVAL, Cells, innovation_mean
from skcount.core.thinning.sums import Innovation, ThinnedSums

_BATCH = 2**16


class ThinningLikelihood(Problem):
    """The log-likelihood of complete cells, each standing for `weights` equal ones.

    The parameters are the alphas, the innovation's level, the covariates' coefficients and, if
    `dispersed`, the log dispersion. The level is not logged: with large counts it trades off
    against the alphas along a narrow ridge, which is straight on this scale.
    """

    def __init__(self, cells: Cells, dispersed: bool, weights: Floats) -> None:
        self.cells, self.dispersed, self.weights = cells, dispersed, weights
        self.n_parents, n_covariates = cells.parents.shape[1], cells.covariates.shape[1]
        self.coef = slice(self.n_parents + 1, self.n_parents + 1 + n_covariates)
        limits = [
            *[(0, MOST_SURVIVAL, 1)] * self.n_parents,
            (LEAST_INNOVATION, np.inf, 1 + 10 * cells.y.max()),
            *[(-np.inf, np.inf, 2)] * n_covariates,
            *[(LOG_ZERO, LOG_MOST_DISPERSION, 3)] * dispersed,
        ]
        self.lower, self.upper, self.max_step = np.array(limits, dtype=float).T

    def expand(self, x: Floats, which: Ints) -> Quadratic:
        return Quadratic(*map(np.array, zip(*(self.evaluate(row)[0] for row in x), strict=True)))

    def evaluate(self, x: Floats) -> tuple[Quadratic, Floats]:
        """Return the log-likelihood around one point, and the score of each cell."""
        value, hessian = 0.0, np.zeros((len(x), len(x)))
        scores = np.empty((len(self.weights), len(x)))
        for part in chunks(len(self.weights), _BATCH):
            cells, weights = Cells(*(column[part] for column in self.cells)), self.weights[part]
            mean = innovation_mean(float(x[self.n_parents]), cells.covariates @ x[self.coef])
            dispersion = np.full(len(mean), np.exp(x[-1]) if self.dispersed else 0.0)
            sums = ThinnedSums(cells.parents, x[: self.n_parents], Innovation(mean, dispersion))
            derivatives = differentiate(sums, cells.y, self.dispersed)
            scores[part], part_hessian = self._chain_rule(
                x, derivatives, mean, cells.covariates, weights
            )
            value, hessian = value + weights @ derivatives.value, hessian + part_hessian
        return Quadratic(np.array(value), self.weights @ scores, -hessian), scores

    def _chain_rule(
        self,
        x: Floats,
        derivatives: CellDerivatives,
        mean: Floats,
        covariates: Floats,
        weights: Floats,
    ) -> tuple[Floats, Floats]:
        """Carry derivatives in each cell's innovation mean over to the level and coefficients."""
        p, block = self.n_parents, slice(self.n_parents, self.coef.stop)
        log_slopes = np.column_stack([np.full(len(mean), 1 / x[p]), covariates])
        source = np.r_[np.arange(p), [p] * log_slopes.shape[1], [p + 1] * self.dispersed]
        source = source.astype(np.intp)
        factor = np.ones((len(mean), len(x)))
        factor[:, block] = mean[:, None] * log_slopes
        inner = derivatives.hessian[:, source[:, None], source]
        hessian = np.einsum("ci,cij,cj->ij", factor * weights[:, None], inner, factor)
        # The mean has second derivatives too, but none in the level, in which it is linear.
        mean_term = (log_slopes.T * (weights * mean * derivatives.score[:, p])) @ log_slopes
        mean_term[0, 0] = 0
        hessian[block, block] += mean_term
        return derivatives.score[:, source] * factor, hessian


class BoundedSum(Problem):
    """The same likelihood with the sum of the alphas in place of one of them, the pivot.

    That makes the constraint on the sum a plain bound. `basis` maps back to the parameters.
    """

    def __init__(self, likelihood: ThinningLikelihood, pivot: int) -> None:
        self.likelihood, self.pivot = likelihood, pivot
        self.lower, self.upper, self.max_step = (
            likelihood.lower,
            likelihood.upper,
            likelihood.max_step,
        )
        self.basis = np.eye(len(self.lower))
        self.basis[pivot, : likelihood.n_parents] = -1
        self.basis[pivot, pivot] = 1

    def expand(self, x: Floats, which: Ints) -> Quadratic:
        points = x @ self.basis.T
        feasible = points[:, self.pivot] >= 0
        value, gradient, information = self.likelihood.expand(np.maximum(points, self.lower), which)
        information = self.basis.T @ information @ self.basis
        return Quadratic(np.where(feasible, value, -np.inf), gradient @ self.basis, information)
