"""The parts of the endemic-epidemic mean, and its dominant eigenvalue."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcount import EndemicEpidemicForecaster, Neighbors
from skcount.datasets import load_measles

N = 6
RNG = np.random.default_rng(0)
W = RNG.random((N, N)) * (RNG.random((N, N)) < 0.6) * (1 - np.eye(N))
OWN = RNG.uniform(0.2, 0.6, N)
MEAN = W / W.sum(axis=1, keepdims=True)
NEAR = Neighbors.from_matrix(W)


def known(coefficients, sites=N, **params):
    return EndemicEpidemicForecaster.from_coefficients(
        {"endemic": 1.0} | coefficients, sites=sites, family="poisson", **params
    )


def companion_radius(*lags):
    n = len(lags[0])
    matrix = np.vstack([np.hstack(lags), np.eye(n * (len(lags) - 1), n * len(lags))])
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("size", [0.05, 1, 4])
@pytest.mark.parametrize(("aggregate", "weights"), [("mean", MEAN), ("sum", W)])
def test_eigenvalue_is_that_of_the_companion_matrix(size, aggregate, weights):
    rates = {"lag1": OWN, "lag3": 0.1, "neighbors_lag1": 0.2, "neighbors_lag2": OWN[::-1]}
    rates = {name: size * rate for name, rate in rates.items()}
    model = known(rates, lags=(1, 3), neighbors=NEAR, neighbor_lags=2, aggregate=aggregate)
    lags = np.array([np.diag(OWN) + 0.2 * weights, OWN[::-1, None] * weights, 0.1 * np.eye(N)])
    assert model.dominant_eigenvalue() == pytest.approx(companion_radius(*size * lags), abs=1e-9)


def test_eigenvalue_with_memory():
    model = known({"lag1": OWN, "memory_2": 0.3, "neighbors_lag1": 0.1}, neighbors=NEAR, memory=2)
    kept, counts = 0.5**0.5, np.hstack([np.diag(OWN) + 0.1 * MEAN, 0.3 * np.eye(N)])
    matrix = np.vstack([counts, (1 - kept) * counts + kept * np.eye(N, 2 * N, N)])
    assert model.dominant_eigenvalue() == pytest.approx(companion_radius(matrix), abs=1e-9)


def test_eigenvalue_with_same_time_neighbours():
    down = np.tril(W)
    rates = {"lag1": OWN, "neighbors_lag0": 0.4, "neighbors_lag1": 0.1}
    graph = Neighbors.from_matrix(down)
    model = known(rates, neighbors=graph, neighbor_lags=(0, 1), aggregate="sum")
    reduced = np.linalg.solve(np.eye(N) - 0.4 * down, np.diag(OWN) + 0.1 * down)
    assert model.dominant_eigenvalue() == pytest.approx(companion_radius(reduced), abs=1e-9)


def test_eigenvalues_that_defeat_a_power_iteration():
    chain = known({"lag1": 0.5, "neighbors_lag1": 0.3}, sites=400, neighbors="chain")
    assert chain.dominant_eigenvalue() == pytest.approx(0.5, abs=1e-9)
    close = known({"lag1": [0.5, 0.50001, 0.49]}, sites=3)
    assert close.dominant_eigenvalue() == pytest.approx(0.50001, abs=1e-9)
    periodic = known({"lag52": 0.3}, lags=(52,))
    assert periodic.dominant_eigenvalue() == pytest.approx(0.3 ** (1 / 52), abs=1e-9)
    path = Neighbors.from_matrix(np.eye(300, k=1) + np.eye(300, k=-1))
    long = known({"neighbors_lag1": 0.3}, sites=300, lags=0, neighbors=path, aggregate="sum")
    assert long.dominant_eigenvalue() == pytest.approx(0.6 * np.cos(np.pi / 301), abs=1e-9)
    assert known({}, lags=0).dominant_eigenvalue() == 0


def test_eigenvalue_with_a_power_law():
    path = Neighbors.from_matrix(np.eye(N, k=1) + np.eye(N, k=-1))
    rates = {"lag1": OWN, "neighbors_lag1": OWN[::-1], "neighbors_decay": 1.5}
    apart = np.abs(np.arange(N) - np.arange(N)[:, None])
    weights = np.where(apart > 0, np.maximum(apart, 1) ** -1.5, 0)
    matrix = np.diag(OWN) + OWN[::-1, None] * weights / weights.sum(axis=1, keepdims=True)
    found = known(rates, neighbors=path.power_law()).dominant_eigenvalue()
    assert found == pytest.approx(companion_radius(matrix), abs=1e-9)


def test_components_and_eigenvalues_of_a_seasonal_fit():
    data = load_measles(n_sites=N)
    y, share = data.counts.iloc[:150], data.population / data.population.sum()
    near = Neighbors.from_matrix(W, y.columns)
    model = EndemicEpidemicForecaster(
        neighbors=near, season=52, endemic_terms=[], own_terms=["season"], exposure=share
    ).fit(y)
    coef, angle = model.coef_, 2 * np.pi * np.arange(1, 151)[:, None] / 52
    waves = [coef[f"own:season_1_{wave}_52"].to_numpy() for wave in ("sin", "cos")]
    season = waves[0] * np.sin(angle) + waves[1] * np.cos(angle)
    own = coef["lag1"].to_numpy() * np.exp(season)
    spread, before = coef["neighbors_lag1"].to_numpy()[:, None] * MEAN, y.to_numpy()[:-1]

    parts = model.components().iloc[1:]
    assert_allclose(parts["endemic"], np.tile(coef["endemic"] * share, (149, 1)))
    assert_allclose(parts["own"], own[1:] * before)
    assert_allclose(parts["neighbor"], before @ spread.T)
    total = parts["endemic"] + parts["own"] + parts["neighbor"]
    assert_allclose(total, model.predict(range(-148, 1)))

    expected = pd.Series([companion_radius(np.diag(rates) + spread) for rates in own], y.index)
    assert_allclose(model.dominant_eigenvalue(by_time=True)[y.index], expected, atol=1e-9)
    typical = np.diag(np.exp(np.log(own).mean(axis=0))) + spread
    assert model.dominant_eigenvalue() == pytest.approx(companion_radius(typical), abs=1e-9)
