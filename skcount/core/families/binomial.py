"""The binomial law, with log odds eta and aux trials."""

import numpy as np
from scipy.special import betainc, expit, logit, xlogy

from skcount.core.arrays import Floats
from skcount.core.families.base import ZERO_SHIFT, Derivatives, Family
from skcount.core.special import log_factorial


class Binomial(Family, tag="Binomial"):
    bounded = True

    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        odds = np.exp(eta)
        total = 1 + odds
        mean = aux * odds / total
        return Derivatives(y * eta - aux * np.log(total), y - mean, mean / total)

    def constant(self, y: Floats, aux: Floats) -> Floats:
        aux = aux.flat[:1] if aux.shape == y.shape and y.size and not np.ptp(aux) else aux
        ways = log_factorial(aux) - log_factorial(y) - log_factorial(np.maximum(aux - y, 0))
        return np.where(y <= aux, ways, -np.inf)

    def cdf(self, k: Floats, eta: Floats, aux: Floats) -> Floats:
        return np.where(k < aux, betainc(np.maximum(aux - k, 1), k + 1, expit(-eta)), 1.0)

    def moments(self, eta: Floats, aux: Floats) -> tuple[Floats, Floats]:
        mean = aux * expit(eta)
        return mean, mean * expit(-eta)

    def sample(self, rng: np.random.Generator, eta: Floats, aux: Floats) -> Floats:
        return rng.binomial(aux.astype(np.int64), expit(eta)).astype(float)

    def link(self, rate: Floats) -> Floats:
        return np.clip(logit(rate), *self.limits())

    def rate(self, eta: Floats) -> Floats:
        return expit(eta)

    def limits(self) -> tuple[float, float]:
        return -35.0, 35.0

    def linearise(self, y: Floats, aux: Floats) -> tuple[Floats, Floats]:
        """Return the empirical logit. Weights that depend on y would bias it towards zero."""
        return np.log((y + ZERO_SHIFT) / (aux - y + ZERO_SHIFT)), aux + np.zeros_like(y)

    def deviance(self, y: Floats, mean: Floats, aux: Floats) -> Floats:
        misses = aux - y
        return xlogy(y, y) - xlogy(y, mean) + xlogy(misses, misses) - xlogy(misses, aux - mean)
