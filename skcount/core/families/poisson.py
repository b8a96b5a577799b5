"""The Poisson family."""

import numpy as np
from scipy.special import pdtr

from skcount.core.arrays import Floats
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
        """Return the working response and weights of Fisher scoring from a mean just above y."""
        shifted = y + ZERO_SHIFT
        return np.log(shifted) - ZERO_SHIFT / shifted, shifted
