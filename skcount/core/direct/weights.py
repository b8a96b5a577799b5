"""How members are averaged: by weights that change smoothly with the step and the size."""

import numpy as np
from scipy.optimize import minimize

from skcount.core.arrays import Floats, Ints
from skcount.core.direct.features import Features
from skcount.core.direct.linear import plenty
from skcount.core.direct.members import Lessons
from skcount.core.state import Record

_MOST_CASES = 15_000
_WORST_RATIO = 1.3  # to the best loss; a member past it is left out from the start
_LEAST_WEIGHT = 0.04
_PULL = 0.01  # toward equal weights, however much data there is
_PRIOR_COUNTS = 30.0  # the further pull, which a short panel cannot overcome
_SMOOTHNESS = 0.02  # the pull of a member's weights toward each other


class StepWeights(Record, tag="StepWeights"):
    """Weights at four corners, between which they are interpolated.

    The corners are the first and the last step, for rare and for plentiful counts.
    """

    corners: Floats  # (4, members)
    horizon: int
    usual_plenty: float

    def of_cases(self, features: Features) -> Floats:
        """Return the weights (cases, members)."""
        return _shares(features["step"], self.horizon, plenty(features)) @ self.corners

    def by_step(self, steps: Ints) -> Floats:
        """Return the weights (steps, members) of a site of the usual size."""
        return _shares(steps, self.horizon, np.full(len(steps), self.usual_plenty)) @ self.corners


def fit_weights(lessons: Lessons, means: Floats) -> tuple[Ints, StepWeights]:
    """Return the members worth keeping and their weights, given held-out means (members, cases)."""
    part, n_members = slice(_MOST_CASES), len(means)
    features, targets = lessons.query.select(part).features, lessons.targets.select(part)
    if n_members == 1 or not len(targets.counts):
        return np.zeros(1, int), StepWeights(np.ones((4, 1)), lessons.horizon, 0.5)
    means, weights = means[:, part], targets.weights / targets.weights.sum()
    typical = np.median(means, axis=0)
    sd = np.sqrt(typical + targets.dispersions * typical**2 + 0.05)
    errors, shares = (
        (targets.counts - means) / sd,
        _shares(features["step"], lessons.horizon, plenty(features)),
    )
    losses = _loss(errors) @ weights
    kept = np.flatnonzero(losses <= _WORST_RATIO * losses.min())
    pull = _PULL + _PRIOR_COUNTS / lessons.evidence
    while True:
        corners = _best_corners(errors[kept], shares, weights, pull)
        heavy = weights @ shares @ corners >= _LEAST_WEIGHT
        if heavy.all():
            return kept, StepWeights(corners, lessons.horizon, float(weights @ plenty(features)))
        kept = kept[heavy]


def _shares(steps: Floats, horizon: int, plentiful: Floats) -> Floats:
    """Return how near each case is to each corner (cases, 4)."""
    late = np.minimum(np.log(steps) / np.log(max(horizon, 4)), 1).astype(float)
    by_step, by_size = (
        np.stack([1 - late, late]),
        np.stack([1 - plentiful.astype(float), plentiful]),
    )
    return (by_step[:, None] * by_size).reshape(4, -1).T


def _loss(errors: Floats) -> Floats:
    """Square small errors and take large ones as they are, much as the RPS does."""
    return np.sqrt(errors * errors + 1) - 1


def _best_corners(errors: Floats, shares: Floats, weights: Floats, pull: float) -> Floats:
    """Minimise the loss of the average, given each member's standardised errors."""
    n_members = len(errors)
    equal = np.full((4, n_members), 1 / n_members)
    unit = weights @ _loss(errors.mean(axis=0)) + 1e-12

    def objective(flat: Floats) -> tuple[float, Floats]:
        corners = flat.reshape(equal.shape)
        error = np.einsum("cn,nc->n", corners @ errors, shares)
        loss, from_equal, uneven = _loss(error), corners - equal, corners - corners.mean(axis=0)
        value = weights @ loss / unit + (pull * from_equal**2 + _SMOOTHNESS * uneven**2).sum() / 4
        slopes = (shares.T * (weights * error / (loss + 1) / unit)) @ errors.T
        return value, (slopes + (pull * from_equal + _SMOOTHNESS * uneven) / 2).ravel()

    sums = np.kron(np.eye(4), np.ones(n_members))
    result = minimize(
        objective,
        equal.ravel(),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * equal.size,
        constraints={"type": "eq", "fun": lambda flat: sums @ flat - 1, "jac": lambda _: sums},
        options={"ftol": 1e-7},
    )
    corners = np.maximum(result.x.reshape(equal.shape), 0)
    return corners / corners.sum(axis=1, keepdims=True)
