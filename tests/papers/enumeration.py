"""Small models, each written twice: as a forecaster, and as scipy laws to enumerate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import integrate, stats
from scipy.special import expit

from skcount import (
    BinomialCARForecaster,
    EndemicEpidemicForecaster,
    NegativeBinomialCARForecaster,
    Neighbors,
    PoissonCARForecaster,
    PoissonLognormalCARForecaster,
)

Z = np.array([0.3, -1.0, 0.8, 0.1, -0.6, 1.2, 0.5])
Z_LAG = np.append(Z.mean(), Z)  # the mean stands in for the value before the first time
TRIALS = np.array([3, 2, 4, 1, 3, 4, 2])


@dataclass(eq=False)
class Case:
    """`pmfs(old, new, t)` gives each site's probability of its new count at position t."""

    kind: type
    coefficients: dict
    params: dict
    last: list
    tops: list
    pmfs: Callable
    X: pd.DataFrame | None = None
    steady: bool = True

    def model(self, **params):
        y = pd.DataFrame([self.last], columns=list("abc")[: len(self.last)])
        params = self.params | params
        return self.kind.from_coefficients(self.coefficients, y=y, X=self.X, **params)

    def chain(self):
        return self.model().markov_chain(max_count=self.tops)

    @cached_property
    def states(self):
        return np.array(list(product(*(range(top + 1) for top in self.tops))))

    @cache  # noqa: B019
    def matrix(self, t):
        old, new = self.states.T[:, :, None], self.states.T[:, None, :]
        found = reduce(np.multiply, self.pmfs(old, new, t))
        return np.broadcast_to(found, (len(self.states),) * 2)

    def ahead(self, steps, origin=0):
        return reduce(np.matmul, [self.matrix(origin + t) for t in range(1, steps + 1)])

    def law(self, steps):
        law = (self.states == self.last).all(axis=1).astype(float)
        for t in range(1, steps + 1):
            law = law @ self.matrix(t)
        return law

    def stationary(self, t=1):
        values, vectors = np.linalg.eig(self.matrix(t).T)
        vector = vectors[:, values.real.argmax()].real
        return vector / vector.sum()


def binomial(k, n, logit):
    return stats.binom.pmf(k, n, expit(logit))


def negative_binomial(k, mean, dispersion):
    return stats.nbinom.pmf(k, 1 / dispersion, 1 / (1 + dispersion * mean))


def lognormal(k, log_rate, sigma2):
    xi = np.linspace(-9, 9, 181)[:, None, None] * sigma2**0.5
    density = stats.poisson.pmf(k, np.exp(log_rate + xi)) * stats.norm.pdf(xi, 0, sigma2**0.5)
    return integrate.trapezoid(density, xi.ravel(), axis=0)


RAW = {"lag_transform": "identity"}
BACKWARDS = Neighbors.from_matrix([[0, 1, 3], [0, 0, 1], [0, 0, 0]], list("abc"))
CASES = {
    "binomial, all lagged": Case(
        BinomialCARForecaster,
        {
            "intercept": [-0.4, 0.2, -1.0],
            "lag1": [0.5, -0.3, 0.4],
            "neighbors_1_lag1": [-0.2, 0.6, 0.1],
            "neighbors_2_lag1": [0.3, -0.1, 0.25],
        },
        {"n_trials": [2, 3, 4], "neighbors": "all", "aggregate": None},
        [2, 0, 3],
        [2, 3, 4],
        lambda o, n, t: [
            binomial(n[0], 2, -0.4 + 0.5 * o[0] - 0.2 * o[1] + 0.3 * o[2]),
            binomial(n[1], 3, 0.2 + 0.6 * o[0] - 0.3 * o[1] - 0.1 * o[2]),
            binomial(n[2], 4, -1.0 + 0.1 * o[0] + 0.25 * o[1] + 0.4 * o[2]),
        ],
    ),
    "binomial, covariate, trend and changing trials": Case(
        BinomialCARForecaster,
        {"intercept": -0.5, "lag1": 0.4, "neighbors_lag1": -0.3, "trend_1": 0.1, "z": [1, -0.5]},
        {"n_trials": "n", "neighbors": "all", "trend": 1},
        [1, 3],
        [4, 4],
        lambda o, n, t: [
            binomial(n[0], TRIALS[t], -0.5 + 0.4 * o[0] - 0.3 * o[1] + 0.1 * (t + 1) + Z[t]),
            binomial(n[1], TRIALS[t], -0.5 + 0.4 * o[1] - 0.3 * o[0] + 0.1 * (t + 1) - Z[t] / 2),
        ],
        pd.DataFrame({"z": Z, "n": TRIALS}),
        steady=False,
    ),
    "binomial, weighted same-time and lagged, against column order": Case(
        BinomialCARForecaster,
        {"intercept": [-1, -0.6, 0.1], "lag1": 0.3, "neighbors_lag0": 0.5, "neighbors_lag1": -0.2},
        {"n_trials": [3, 2, 4], "neighbors": BACKWARDS, "neighbor_lags": (0, 1)},
        [0, 2, 1],
        [3, 2, 4],
        lambda o, n, t: [
            binomial(n[0], 3, -1 + 0.3 * o[0] + (n[1] + 3 * n[2]) / 8 - (o[1] + 3 * o[2]) / 20),
            binomial(n[1], 2, -0.6 + 0.3 * o[1] + 0.5 * n[2] - 0.2 * o[2]),
            binomial(n[2], 4, 0.1 + 0.3 * o[2]),
        ],
    ),
    "binomial, same-time alone": Case(
        BinomialCARForecaster,
        {"intercept": -0.7, "neighbors_lag0": 0.6},
        {"n_trials": 2, "lags": 0, "neighbors": "star", "neighbor_lags": (0,)},
        [0, 2, 1],
        [2, 2, 2],
        lambda o, n, t: [
            binomial(n[0], 2, -0.7),
            binomial(n[1], 2, -0.7 + 0.6 * n[0]),
            binomial(n[2], 2, -0.7 + 0.6 * n[0]),
        ],
    ),
    "poisson, same-time chain and lagged covariate": Case(
        PoissonCARForecaster,
        {"intercept": [0.6, 0.9], "lag1": [-0.1, -0.2], "neighbors_1_lag0": -0.3, "z_lag1": 0.4},
        RAW | {"neighbors": "chain", "neighbor_lags": (0,), "aggregate": None, "exog_lags": (1,)},
        [4, 1],
        [19, 21],
        lambda o, n, t: [
            stats.poisson.pmf(n[0], np.exp(0.6 - 0.1 * o[0] + 0.4 * Z_LAG[t])),
            stats.poisson.pmf(n[1], np.exp(0.9 - 0.2 * o[1] - 0.3 * n[0] + 0.4 * Z_LAG[t])),
        ],
        pd.DataFrame({"z": Z}),
        steady=False,
    ),
    "negative binomial, log lags": Case(
        NegativeBinomialCARForecaster,
        {"intercept": -0.5, "log1p_lag1": 0.3, "log1p_neighbors_lag1": 0.2, "dispersion": 0.15},
        {"neighbors": "all", "exposure": [1, 1.5]},
        [3, 0],
        [21, 25],
        lambda o, n, t: [
            negative_binomial(
                n[s], size * np.exp(-0.5) * (1 + o[s]) ** 0.3 * (1 + o[1 - s]) ** 0.2, 0.15
            )
            for s, size in enumerate([1, 1.5])
        ],
    ),
    "lognormal, one site": Case(
        PoissonLognormalCARForecaster,
        {"intercept": 0.7, "lag1": -0.15, "sigma2": 0.1},
        RAW,
        [5],
        [32],
        lambda o, n, t: [lognormal(n[0], 0.7 - 0.15 * o[0], 0.1)],
    ),
    "endemic-epidemic": Case(
        EndemicEpidemicForecaster,
        {"endemic": [0.8, 0.4], "lag1": 0.25, "neighbors_lag1": 0.3},
        {"family": "poisson", "neighbors": "chain"},
        [2, 3],
        [20, 20],
        lambda o, n, t: [
            stats.poisson.pmf(n[0], 0.8 + 0.25 * o[0]),
            stats.poisson.pmf(n[1], 0.4 + 0.25 * o[1] + 0.3 * o[0]),
        ],
    ),
}
