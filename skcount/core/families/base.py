"""What a family tells the solver, the simulator and the scores.

A law has two parameters. `eta` is the predictor, on the scale of the link. `aux` is the log of the
spread in a family that has one, the number of trials in a bounded family, and unused otherwise.
Arguments are arrays that broadcast against each other.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import xlogy

from skcount.core.arrays import Floats
from skcount.core.special import log_factorial
from skcount.core.state import Record

LARGEST_MEAN = 1e12  # an exploding forecast is held here, so that it stays finite
LOG_NO_SPREAD = float(np.log(1e-12))  # the bound that stands for a spread of zero
LOG_MOST_SPREAD = float(np.log(1e4))
ZERO_SHIFT = 0.5  # added to counts before the least-squares start takes their log


class Derivatives(NamedTuple):
    """A log-probability, less the family's `constant`, and its derivatives.

    Each curvature is minus a second derivative.
    """

    value: Floats
    score: Floats
    curvature: Floats
    spread_score: Floats | None = None
    spread_curvature: Floats | None = None
    cross_curvature: Floats | None = None


class Likelihood(Record, ABC):
    """All that the solver knows of a family."""

    spread: ClassVar[str | None] = None  # the name of the spread parameter, if there is one

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        """Return the log-probability of y and its derivatives in eta and the log spread."""


class Family(Likelihood):
    """A law on the counts. The link is the log unless a subclass says otherwise."""

    bounded: ClassVar[bool] = False
    cost: ClassVar[int] = 1  # of one probability, relative to a closed form

    @abstractmethod
    def cdf(self, k: Floats, eta: Floats, aux: Floats) -> Floats:
        """Return P(X ≤ k) for whole k ≥ 0."""

    @abstractmethod
    def moments(self, eta: Floats, aux: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, eta: Floats, aux: Floats) -> Floats:
        """Draw one count for each element of eta."""

    def log_pmf(self, y: Floats, eta: Floats, aux: Floats) -> Floats:
        """Return log P(X = y) for y ≥ 0, with every constant."""
        return self.derivatives(y, eta, aux).value + self.constant(y, aux)

    def pmf_table(self, width: int, eta: Floats, aux: Floats) -> Floats:
        """Return P(X = k) for k below `width` (columns), under each law (rows)."""
        return np.exp(self.log_pmf(np.arange(float(width)), eta[:, None], aux[:, None]))

    def constant(self, y: Floats, aux: Floats) -> Floats:
        """Return the part of the log-probability that no estimated parameter enters."""
        return -log_factorial(y)

    def link(self, rate: Floats) -> Floats:
        """Map a rate to the predictor's scale."""
        return np.log(rate)

    def rate(self, eta: Floats) -> Floats:
        """Invert the link. The mean is proportional to the rate."""
        return np.exp(eta)

    def limits(self) -> tuple[float, float]:
        """Return the range to which a predicted eta is held."""
        return -230.0, float(np.log(LARGEST_MEAN))

    def linearise(self, y: Floats, aux: Floats) -> tuple[Floats, Floats]:
        """Return counts on the predictor's scale, and weights, for a least-squares start."""
        return np.log(y + ZERO_SHIFT), np.ones_like(y)

    def deviance(self, y: Floats, mean: Floats, aux: Floats) -> Floats:
        """Return half the Poisson deviance, the one measure of fit for all unbounded families."""
        return xlogy(y, y) - xlogy(y, mean) - y + mean


def draw_poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    """Draw Poisson counts, with means held where every whole number is still a float."""
    return rng.poisson(np.minimum(mean, 1e15)).astype(float)
