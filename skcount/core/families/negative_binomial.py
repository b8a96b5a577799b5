"""The negative binomial law, with log mean eta and variance μ + exp(aux) μ²."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc

from skcount.core.arrays import Floats
from skcount.core.families.base import Derivatives, Family, draw_poisson
from skcount.core.special import log_rising, log_rising_terms


class NegativeBinomial(Family, tag="NegativeBinomial"):
    spread = "dispersion"

    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        mean, size = np.exp(eta), np.exp(-aux)
        rising, first, second = _gamma_terms(y, size)
        excess = mean / size
        total = 1 + excess
        # log is twice as quick as log1p, and its rounding shows only near the Poisson limit.
        log_excess, shrink = np.log(total) if size.max() < 1e3 else np.log1p(excess), 1 / total
        score = (y - mean) * shrink
        cross = score * excess * shrink
        curvature, bulk = cross + mean * shrink, size * log_excess
        return Derivatives(
            value=rising + _kernel(y, eta, size, log_excess),
            score=score,
            curvature=curvature,
            spread_score=bulk - (y - score) - first,
            spread_curvature=bulk - curvature + 2 * cross - second,
            cross_curvature=cross,
        )

    def log_pmf(self, y: Floats, eta: Floats, aux: Floats) -> Floats:
        size = np.exp(-aux)
        kernel = _kernel(y, eta, size, np.log1p(np.exp(eta + aux)))
        return log_rising(y, size) + kernel + self.constant(y, aux)

    def pmf_table(self, width: int, eta: Floats, aux: Floats) -> Floats:
        """Each probability is a simple multiple of the one before."""
        size, log_excess = np.exp(-aux), np.log1p(np.exp(eta + aux))
        counts = np.arange(float(width))
        steps = np.log((np.maximum(counts - 1, 0) + size[:, None]) / np.maximum(counts, 1))
        steps += (eta + aux - log_excess)[:, None]
        steps[:, 0] = -size * log_excess
        return np.exp(np.cumsum(steps, axis=1, out=steps), out=steps)

    def cdf(self, k: Floats, eta: Floats, aux: Floats) -> Floats:
        size, excess = np.exp(-aux), np.exp(eta + aux)
        # Near the Poisson limit 1 / (1 + excess) rounds to 1: use the mirrored integral there.
        flip = excess < 1e-3
        a, b = np.where(flip, k + 1, size), np.where(flip, size, k + 1)
        area = betainc(a, b, np.where(flip, excess, 1.0) / (1 + excess))
        return np.where(flip, 1 - area, area)

    def moments(self, eta: Floats, aux: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean + np.exp(aux) * mean * mean

    def sample(self, rng: np.random.Generator, eta: Floats, aux: Floats) -> Floats:
        return draw_poisson(rng, rng.gamma(np.exp(-aux), np.exp(eta + aux)))

    @staticmethod
    def given_shock(
        eta: Floats, aux: Floats, shock: float, normal: Floats
    ) -> tuple[Floats, Floats]:
        """Return the law given a lognormal factor, which takes up `shock` of the dispersion.

        Averaged over the standard `normal` draws, the mean and the variance are unchanged.
        """
        dispersion = np.exp(aux)
        shared = np.minimum(shock, dispersion)
        variance = np.log1p(shared)
        left = np.log((dispersion - shared) / (1 + shared) + 1e-12)
        return eta + np.sqrt(variance) * normal - variance / 2, left


def _kernel(y: Floats, eta: Floats, size: Floats, log_excess: Floats) -> Floats:
    return y * eta - (y + size) * log_excess


def _gamma_terms(y: Floats, size: Floats) -> tuple[Floats, ...]:
    """Return `log_rising_terms`, the costly part, evaluated on as few values as possible."""
    if size.min() == size.max() and y.max() < y.size / 2:
        whole = y.astype(np.intp)
        if np.array_equal(whole, y):
            table = _gamma_table(2 ** max(int(y.max()).bit_length(), 8), float(size.flat[0]))
            return tuple(column.take(whole) for column in table)
    y, size = np.broadcast_arrays(y, size)
    positive = y > 0
    terms = np.zeros((3, *y.shape))
    for out, values in zip(terms, log_rising_terms(y[positive], size[positive]), strict=True):
        out[positive] = values
    return tuple(terms)


@lru_cache(maxsize=8)
def _gamma_table(length: int, size: float) -> tuple[Floats, ...]:
    """Blocks that share a dispersion share this table."""
    return log_rising_terms(np.arange(float(length)), np.array([size]))
