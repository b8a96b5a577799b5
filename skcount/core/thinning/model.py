"""The coefficients of an integer autoregression, and the laws that they give."""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.families import Poisson
from skcount.core.state import Record
from skcount.core.thinning.law import ThinnedLaw
from skcount.core.thinning.sums import Innovation, ThinnedSums

MOST_SURVIVAL = 1 - 1e-6  # the bound on each alpha, and on their sum
LEAST_INNOVATION = 1e-10  # the bound that stands for an innovation mean of zero


class Cells(NamedTuple):
    """Counts, each with a row of parents and a row of covariates. NaN stands for unknown."""

    y: Floats
    parents: Floats
    covariates: Floats

    def select(self, rows: Ints | Mask) -> "Cells":
        return Cells(*(part[rows] for part in self))

    def complete(self) -> Mask:
        """Return the cells of which everything is known."""
        gaps = np.isnan(self.y)
        for column in (*self.parents.T, *self.covariates.T):
            gaps |= np.isnan(column)
        return ~gaps


class ThinningModel(Record, tag="ThinningModel"):
    """X = Σ_r alpha[r] ∘ parent r + ε, where E ε = level exp(coef · (covariates - centre)).

    `parent_mean` and `parent_variance` describe each parent for the cells where it is unknown.
    """

    alpha: Floats
    level: float
    dispersion: float
    coef: Floats
    centre: Floats
    parent_mean: Floats
    parent_variance: Floats

    def innovation(self, covariates: Floats, unknown: Mask | None = None) -> Innovation:
        """Return the innovations' laws. The last axes of the arguments are covariates and parents.

        The survivors of an `unknown` parent join the innovation, with their mean and variance.
        """
        mean = innovation_mean(self.level, (covariates - self.centre) @ self.coef)
        own = Innovation(mean, np.full(mean.shape, self.dispersion))
        if unknown is None or not unknown.any():
            return own
        # E(α∘X) = α E X, and Var(α∘X) = α (1 - α) E X + α² Var X.
        survivors = self.alpha * self.parent_mean
        survivor_variance = (1 - self.alpha) * survivors + self.alpha**2 * self.parent_variance
        joined = Innovation.matching(
            mean + unknown @ survivors, own.variance + unknown @ survivor_variance
        )
        return Innovation(joined.mean, np.where(unknown.any(axis=-1), joined[1], own.dispersion))

    def law(self, parents: Floats, covariates: Floats) -> ThinnedLaw:
        """Return the law of each cell, given those of its parents that are not NaN."""
        unknown = np.isnan(parents)
        innovation = self.innovation(covariates, unknown)
        return ThinnedLaw(ThinnedSums(np.where(unknown, 0, parents), self.alpha, innovation))

    @property
    def innovation_variance(self) -> float:
        """The variance of the innovation where the covariates are at their centre."""
        return float(self.innovation(self.centre).variance)

    @property
    def is_stationary(self) -> bool:
        """Whether the sum of the alphas is clear of its bound."""
        return bool(self.alpha.sum() < MOST_SURVIVAL - 1e-9)


def innovation_mean(level: float, effect: Floats) -> Floats:
    """Return level exp(effect), held within the range that a Poisson mean may take."""
    low, high = Poisson().limits()
    return level * np.exp(np.clip(effect, low / 2, high - np.log(level)))
