"""Sites that share parameters: one problem, solved through its arrow-shaped Hessian.

A site's own parts meet the common parts in the Hessian, but never another site's. Eliminating them
site by site leaves a small system in the common parts, the Schur complement.
"""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, matvec
from skcount.core.fitting.objective import Box, Objective, Sharing
from skcount.core.newton import Problem, Quadratic, bounded_step, damp, invert, unblocked

_START_SD = 0.3  # of site effects, on each parameter's natural scale
_PRIOR_SD = 0.1  # one imagined site deviates by this much, so that no variance is exactly zero
_MAX_OWN_STEP = 3.0
_SETTLED = 0.01  # a change in log precision too small to pursue
_MOST_UPDATES = 40
_FISHER_SLOPE = 10.0  # a slope above which the next step is Fisher's rather than Newton's


class Elimination(NamedTuple):
    """An arrow-shaped information matrix with the sites' own parts eliminated."""

    inverse: Floats  # (sites, m, m), of each site's own block
    loading: Floats  # (sites, m, c): own parts move by minus this, times the common step
    schur: Floats  # (c, c): the information left for the common parts


def eliminate(information: Floats, sharing: Sharing, own_block: Floats, free: Mask) -> Elimination:
    """Eliminate the own parts, at a cost that is linear in the number of sites."""
    inverse = invert(own_block, free)
    cross = information[:, sharing.own][:, :, sharing.common]
    loading = inverse @ cross
    total = information.sum(axis=0)[np.ix_(sharing.common, sharing.common)]
    schur = total - np.tensordot(cross, loading, axes=([0, 1], [0, 1]))
    return Elimination(inverse, loading, (schur + schur.T) / 2)


def own_information(information: Floats, sharing: Sharing, precision: Floats) -> Floats:
    """Return the information on each site's own parts, with that of their normal law."""
    return information[:, sharing.own][:, :, sharing.own] + np.diag(precision)


class JointSites(Problem):
    """The point is the common parts, followed by each site's own parts.

    The precisions of shrunken parts are learnt on the way, by Newton steps on Laplace's
    approximation to the marginal likelihood.
    """

    def __init__(
        self, objective: Objective, box: Box, sharing: Sharing, precision: Floats | None = None
    ) -> None:
        self.objective, self.sharing = objective, sharing
        self.n_common, self.shape = sharing.common.sum(), (objective.n_sites, sharing.own.sum())
        self.shrunk, self.own_scale = sharing.shrunk[sharing.own], box.scale[sharing.own]
        start = self.shrunk * (self.own_scale / _START_SD) ** 2
        self.precision = start if precision is None else precision
        self.updates_left = _MOST_UPDATES if self.shrunk.any() else 0
        self.fisher_scoring = precision is None  # a cold start is far from the maximum
        self.last_information = np.zeros((1, len(box.scale), len(box.scale)))
        self.lower = self.pack(box.lower, np.where(sharing.shrunk, -np.inf, box.lower))
        self.upper = self.pack(box.upper, np.where(sharing.shrunk, np.inf, box.upper))
        # One site has few data, so its steps are held shorter. An additive rate, which has a lower
        # bound of zero, is in counts and has no natural step to hold it to.
        own_max_step = np.where(
            box.lower == 0, box.max_step, np.minimum(box.max_step, _MAX_OWN_STEP / box.scale)
        )
        self.max_step, self.scale = (
            self.pack(box.max_step, own_max_step),
            self.pack(box.scale, box.scale),
        )
        self.limit = self.pack(box.limit, box.limit)

    def pack(self, common: Floats, own: Floats) -> Floats:
        """Return a point, given whole parameter vectors that hold the common and own parts."""
        own = np.broadcast_to(own[..., self.sharing.own], self.shape)
        return np.concatenate([common[self.sharing.common], own.ravel()])

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """Return a point's common parts, and its own parts by site."""
        return point[: self.n_common], point[self.n_common :].reshape(self.shape)

    def by_site(self, point: Floats) -> Floats:
        """Return each site's whole parameter vector."""
        common, own = self.split(point)
        theta = np.zeros((self.shape[0], len(self.sharing.own)))
        theta[:, self.sharing.common] = common
        theta[:, self.sharing.own] += own
        return theta

    def expand(self, x: Floats, which: Ints) -> Quadratic:
        sites = self.objective.expand(
            self.by_site(x[0]), np.arange(self.shape[0]), self.fisher_scoring
        )
        return Quadratic(sites.value.sum()[None], sites.gradient[None], sites.information[None])

    def penalty(self, x: Floats) -> Floats:
        return (self.precision * self.split(x[0])[1] ** 2).sum()[None] / 2

    def propose(self, x: Floats, here: Quadratic) -> tuple[Floats, Floats]:
        self.last_information = here.information[0]
        step, slope, variances = self._step(x[0], here.gradient[0], here.information[0])
        # The precisions are learnt only from steps that can be trusted: about one sd a site.
        if self.updates_left and slope < self.shape[0] + 5:
            change = self._precision_step(self.split(x[0] + step)[1], variances)
            settled = slope < 1 and np.abs(change).max() < _SETTLED
            self.updates_left = 0 if settled else self.updates_left - 1
            self.precision = self.precision * np.exp(change)
            step, slope, _ = self._step(x[0], here.gradient[0], here.information[0])
        self.fisher_scoring = slope > _FISHER_SLOPE
        return step[None], np.array([slope])

    def _step(
        self, point: Floats, gradient: Floats, information: Floats
    ) -> tuple[Floats, float, Floats]:
        """Return Newton's step, the slope along it, and the variances of the own parts."""
        (below, own_below), (above, own_above), (max_step, own_max_step) = map(
            self.split, (self.lower - point, self.upper - point, self.max_step)
        )
        common = gradient.sum(axis=0)[self.sharing.common]
        own = gradient[:, self.sharing.own] - self.precision * self.split(point)[1]
        block = damp(own_information(information, self.sharing, self.precision), own, own_max_step)
        free = unblocked(own, own_below, own_above)
        # Solve the Schur complement for the common step, and then substitute back for each site's.
        inverse, loading, schur = eliminate(information, self.sharing, block, free)
        reduced = common - np.tensordot(own, loading, axes=2)
        step = np.zeros(0)
        if self.n_common:
            system = reduced, damp(schur, reduced, max_step), below, above
            step = bounded_step(*(part[None] for part in system))[0]
        own_step = matvec(inverse, own) - loading @ step
        slope = float(common @ step + (own * own_step).sum())
        return np.append(step, own_step), slope, np.diagonal(inverse, axis1=1, axis2=2)

    def _precision_step(self, own: Floats, variances: Floats) -> Floats:
        """Return a step in each log precision, given the sites' modes and variances.

        With precision τ, modes b and variances v, Laplace's approximation is stationary where
        Σ (1 - τ v) = τ Σ b²: the effects' degrees of freedom equal their standardised sum of
        squares. The imagined site adds to each side.
        """
        shrinkage = np.clip(self.precision * variances, 0, 1)  # the share that the data leave open
        squares = self.precision * own**2
        prior_square = self.precision * (_PRIOR_SD / self.own_scale) ** 2
        degrees_of_freedom = (1 - shrinkage).sum(axis=0) + 1
        sum_of_squares = squares.sum(axis=0) + prior_square
        fixed_point_step = np.log(degrees_of_freedom / np.maximum(sum_of_squares, 1e-300))
        # That step is slow where the shrinkage is strong. Newton's rule says by how much, and we
        # lengthen it by up to three times.
        by_site = squares * (1 - 2 * shrinkage) + shrinkage * (1 - shrinkage)
        curvature = by_site.sum(axis=0) + prior_square
        lengthening = np.clip(sum_of_squares / np.maximum(curvature, 1e-12), 1, 3)
        return self.shrunk * np.clip(lengthening * fixed_point_step, -1.5, 1.5)
