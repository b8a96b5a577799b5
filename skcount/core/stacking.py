"""The weights of a mixture of forecasts, learnt from held-out counts."""

import numpy as np

from skcount.core.arrays import Floats, Ints
from skcount.core.newton import Problem, Quadratic, maximize


def stacking_weights(log_probabilities: Floats, importance: Floats, evidence: float) -> Floats:
    """Return the weights under which the mixture scores best, pulled towards equal ones.

    `log_probabilities` is (models, cells). The cells are dependent, so together they count as
    `evidence` observations, against one imagined observation in favour of each model.
    """
    problem = _Stacking(log_probabilities, importance * evidence / importance.sum())
    weights = maximize(problem, np.full((1, len(log_probabilities)), 1 / len(log_probabilities))).x
    return weights[0] / weights.sum()


class _Stacking(Problem):
    """A Lagrange term takes the place of the constraint that the weights sum to one."""

    def __init__(self, log_probabilities: Floats, importance: Floats) -> None:
        self.chances = np.exp(log_probabilities - log_probabilities.max(axis=0))
        self.importance, size = importance, len(log_probabilities)
        self.lower, self.upper, self.max_step = np.full((3, size), [[1e-12], [np.inf], [np.inf]])

    def expand(self, x: Floats, which: Ints) -> Quadratic:
        weights, total = x[0], self.importance.sum() + x.size
        mixed = weights @ self.chances
        shares = self.chances / mixed
        value = self.importance @ np.log(mixed) + np.log(weights).sum() - total * weights.sum()
        gradient = shares @ self.importance + 1 / weights - total
        information = (shares * self.importance) @ shares.T + np.diag(weights**-2.0)
        return Quadratic(np.array([value]), gradient[None], information[None])
