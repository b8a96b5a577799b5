"""Families with several parameters, written with the public module alone."""

import numpy as np
from scipy import stats
from scipy.special import betaln, digamma, expit, log_expit, polygamma

from skcount.families import Binomial, Derivatives, Family, FamilyParameter, NegativeBinomial

BASE = NegativeBinomial()


class InflatedWithLag(Family):
    """A negative binomial count, or a zero whose odds depend on the site and the last count."""

    parameters = (
        *BASE.parameters,
        FamilyParameter(
            "zero_share", scale="logit", start=0.2, sharing="site", columns=("log1p_lag1",)
        ),
    )

    def derivatives(self, y, eta, log_dispersion, log_odds):
        base = BASE.derivatives(y, eta, log_dispersion)
        (in_dispersion,), zero = base.parameter_scores, expit(log_odds)
        extra = np.where(y == 0, expit(log_odds - base.value), 0)  # P(an extra zero | y)
        rest, variance = 1 - extra, extra * (1 - extra)
        value = np.where(y == 0, np.logaddexp(log_odds, base.value), base.value)
        return Derivatives(
            value=value + log_expit(-log_odds),
            score=rest * base.score,
            curvature=rest * base.curvature - variance * base.score**2,
            parameter_scores=[rest * in_dispersion, extra - zero],
            parameter_curvatures=[
                [
                    rest * base.parameter_curvatures[0][0] - variance * in_dispersion**2,
                    variance * in_dispersion,
                ],
                [variance * in_dispersion, zero * (1 - zero) - variance],
            ],
            cross_curvatures=[
                rest * base.cross_curvatures[0] - variance * base.score * in_dispersion,
                variance * base.score,
            ],
        )

    def cdf(self, k, eta, log_dispersion, log_odds):
        return 1 - expit(-log_odds) * (1 - BASE.cdf(k, eta, log_dispersion))

    def moments(self, eta, log_dispersion, log_odds):
        (mean, variance), zero = BASE.moments(eta, log_dispersion), expit(log_odds)
        return (1 - zero) * mean, (1 - zero) * (variance + zero * mean**2)

    def sample(self, rng, eta, log_dispersion, log_odds):
        return BASE.sample(rng, eta, log_dispersion) * (rng.random(eta.shape) > expit(log_odds))


class BetaShares(Binomial):
    """The beta-binomial law, whose two shapes add up to 1 / `share_dispersion`."""

    parameters = (FamilyParameter("share_dispersion", lower=1e-5, upper=100),)

    def derivatives(self, y, eta, trials, log_dispersion):
        a, b = shapes(eta, log_dispersion)
        pairs = [(a, y), (b, trials - y), (a + b, trials)]
        a1, b1, sum1 = (x * (digamma(x + n) - digamma(x)) for x, n in pairs)
        a2, b2, sum2 = (
            first + x * x * (polygamma(1, x + n) - polygamma(1, x))
            for first, (x, n) in zip((a1, b1, sum1), pairs, strict=True)
        )
        p, q = expit(eta), expit(-eta)
        return Derivatives(
            value=betaln(a + y, b + trials - y) - betaln(a, b),
            score=q * a1 - p * b1,
            curvature=p * q * (a1 + b1) - q * q * a2 - p * p * b2,
            parameter_scores=[sum1 - a1 - b1],
            parameter_curvatures=[[sum2 - a2 - b2]],
            cross_curvatures=[q * a2 - p * b2],
        )

    def cdf(self, k, eta, trials, log_dispersion):
        return stats.betabinom.cdf(k, trials, *shapes(eta, log_dispersion))

    def moments(self, eta, trials, log_dispersion):
        return stats.betabinom.stats(trials, *shapes(eta, log_dispersion))

    def sample(self, rng, eta, trials, log_dispersion):
        return rng.binomial(trials.astype(int), rng.beta(*shapes(eta, log_dispersion))) + 0.0


def shapes(eta, log_dispersion):
    return expit(eta) / np.exp(log_dispersion), expit(-eta) / np.exp(log_dispersion)
