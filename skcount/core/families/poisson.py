"""The Poisson law, with log mean eta."""

import numpy as np
from scipy.special import pdtr

from skcount.core.arrays import Floats
from skcount.core.families.base import ZERO_SHIFT, Derivatives, Family, draw_poisson


class Poisson(Family, tag="Poisson"):
    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        mean = np.exp(eta)
        return Derivatives(y * eta - mean, y - mean, mean)

    def cdf(self, k: Floats, eta: Floats, aux: Floats) -> Floats:
        return pdtr(k, np.exp(eta))

    def moments(self, eta: Floats, aux: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean

    def sample(self, rng: np.random.Generator, eta: Floats, aux: Floats) -> Floats:
        return draw_poisson(rng, np.exp(eta))

    def linearise(self, y: Floats, aux: Floats) -> tuple[Floats, Floats]:
        shifted = y + ZERO_SHIFT
        return np.log(shifted) - ZERO_SHIFT / shifted, shifted
