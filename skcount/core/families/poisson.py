"""The Poisson family."""

import numpy as np
from scipy.special import pdtr

from skcount.core.arrays import Floats, ratio
from skcount.core.families.base import ZERO_SHIFT, Derivatives, Family, draw_poisson


class Poisson(Family[()], tag="Poisson"):
    """The Poisson law, with log mean eta."""

    def derivatives(self, y: Floats, eta: Floats) -> Derivatives:
        mean = np.exp(eta)
        return Derivatives(y * eta - mean, y - mean, mean)

    def cdf(self, k: Floats, eta: Floats) -> Floats:
        return pdtr(k, np.exp(eta))

    def moments(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean

    def sample(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return draw_poisson(rng, np.exp(eta))

    def linearise(self, y: Floats, trials: Floats | None) -> tuple[Floats, Floats]:
        """Return the working response and weights of Fisher scoring from a guess at each mean.

        The guess moves from the site's mean towards y, by the share of the variance that is not
        Poisson noise. Starting from y itself would bias the fit upwards where counts are small.
        """
        average = y.sum(axis=-1, keepdims=True) / max(y.shape[-1], 1)
        variance = np.vecdot(y, y)[..., None] / max(y.shape[-1], 1) - average**2
        noise = np.clip(ratio(average, variance, 1), 0, 1)
        guess = (1 - noise) * y + np.maximum(noise * average, ZERO_SHIFT * (1 - noise) + 1e-3)
        return np.log(guess) + y / guess - 1, guess
