"""The Poisson-lognormal law: Poisson with mean exp(eta + ξ), ξ normal with variance exp(aux)."""

from functools import cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, pdtr, roots_hermitenorm, wrightomega

from skcount.core.arrays import Floats, chunks
from skcount.core.families.base import ZERO_SHIFT, Derivatives, Family, Likelihood, draw_poisson

# (largest σ², nodes). The integrand grows more skewed with σ², and needs more nodes for 1e-7.
_NODES = ((0.02, 8), (0.5, 16), (1.0, 24), (2.0, 48), (np.inf, 96))
_CDF_NODES = 24
_LARGEST_VARIANCE = 200.0  # keeps exp(2 σ²), and so the variance of the count, finite


class PoissonLognormal(Family, tag="PoissonLognormal"):
    spread = "sigma2"
    cost = 30

    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        """Integrate ξ out by Gauss-Hermite quadrature, centred and scaled at each mode.

        The derivatives are the first four moments of ξ given y.
        """
        y, eta, aux = np.broadcast_arrays(y, eta, aux)
        variance = np.exp(aux)
        pull = wrightomega(eta + aux + y * variance)  # σ² times the Poisson mean at the mode
        mode = y * variance - pull
        peak = np.exp(eta + mode)
        narrowing = 1 / np.sqrt(1 + pull)  # the sd of ξ given y, over σ
        sigma = np.sqrt(variance)
        mass, m1, m2, m3, m4 = _tilted_moments(
            peak, sigma * narrowing, y - peak - mode / variance, variance.max()
        )
        centre = mode / sigma + narrowing * m1
        second = narrowing**2 * (m2 - m1 * m1)
        third = narrowing**3 * (m3 - m1 * (3 * m2 - 2 * m1 * m1))
        fourth = narrowing**4 * (m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)))
        square = centre * centre + second
        square_variance = fourth - second * second + 4 * centre * (third + centre * second)
        return Derivatives(
            value=y * (eta + mode) - peak - mode * mode / (2 * variance) + np.log(mass * narrowing),
            score=centre / sigma,
            # The exact form cancels to noise where the count says next to nothing about ξ.
            curvature=np.where(pull > 1e-8, (1 - second) / variance, peak),
            spread_score=(square - 1) / 2,
            spread_curvature=square / 2 - square_variance / 4,
            cross_curvature=(centre * (1 - second) - third / 2) / sigma,
        )

    def cdf(self, k: Floats, eta: Floats, aux: Floats) -> Floats:
        """Return P(log G - ξ > eta) for G ~ Gamma(k + 1), by quadrature over the narrower."""
        k, eta, sigma = np.broadcast_arrays(k, eta, np.exp(aux / 2))
        narrow = sigma * sigma * (k + 1) < 1
        k_narrow, eta_narrow, sigma_narrow = k[narrow], eta[narrow], sigma[narrow]
        eta_wide, sigma_wide = eta[~narrow], sigma[~narrow]
        shapes, which = np.unique(k[~narrow] + 1, return_inverse=True)
        over_normal, over_gamma = np.zeros(len(k_narrow)), np.zeros(len(which))
        for node, weight in zip(*_hermite(_CDF_NODES), strict=True):
            over_normal += weight * pdtr(k_narrow, np.exp(eta_narrow + sigma_narrow * node))
            quantile = (gammaincinv if node < 0 else gammainccinv)(shapes, ndtr(-abs(node)))
            over_gamma += weight * ndtr((np.log(quantile)[which] - eta_wide) / sigma_wide)
        out = np.empty(k.shape)
        out[narrow], out[~narrow] = over_normal, over_gamma
        return out

    def moments(self, eta: Floats, aux: Floats) -> tuple[Floats, Floats]:
        variance = np.minimum(np.exp(aux), _LARGEST_VARIANCE)
        mean = np.exp(eta + variance / 2)
        return mean, mean + np.expm1(variance) * mean * mean

    def sample(self, rng: np.random.Generator, eta: Floats, aux: Floats) -> Floats:
        return draw_poisson(rng, np.exp(np.minimum(rng.normal(eta, np.exp(aux / 2)), 40)))


class LogLeastSquares(Likelihood, tag="LogLeastSquares"):
    """The approximate model, in which log counts are normal. Its maximum is least squares."""

    spread = "sigma2"

    def derivatives(self, y: Floats, eta: Floats, aux: Floats) -> Derivatives:
        residual = np.log(y + ZERO_SHIFT) - eta
        precision = np.broadcast_to(np.exp(-aux), residual.shape)
        score = residual * precision
        half_square = score * residual / 2
        value = -half_square - aux / 2
        return Derivatives(value, score, precision, half_square - 0.5, half_square, score)


@cache
def _hermite(n: int) -> tuple[Floats, Floats]:
    """Return nodes and weights for an expectation under the standard normal law."""
    nodes, weights = roots_hermitenorm(n)
    return nodes, weights / weights.sum()


def _tilted_moments(peak: Floats, scale: Floats, slope: Floats, variance: float) -> Floats:
    """Return the integrand's mass, then four moments, in units of `scale` from its mode.

    The mass is relative to that of the normal curve that osculates the integrand there. `slope` is
    the rounding error left in the mode's equation, which matters for counts in the millions.
    """
    nodes, weights = _hermite(next(n for top, n in _NODES if not variance > top))
    powers = weights * nodes ** np.arange(5)[:, None]
    shape, peak, scale, slope = peak.shape, peak.ravel(), scale.ravel(), slope.ravel()
    sums = np.empty((5, peak.size))
    for part in chunks(peak.size, 32768 // len(nodes)):
        shift = np.minimum(nodes[:, None] * scale[part], 300)
        beyond_square = np.expm1(shift) - shift * (1 + shift / 2)
        sums[:, part] = powers @ np.exp(slope[part] * shift - peak[part] * beyond_square)
    sums[1:] /= sums[0]
    return sums.reshape(5, *shape)
