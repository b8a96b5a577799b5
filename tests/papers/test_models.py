"""The binomial and Poisson-lognormal models, and the papers' reference values."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skcount import (
    BinomialCARForecaster,
    BinomialCARRegressor,
    Neighbors,
    PanelLags,
    PoissonCARForecaster,
    PoissonLognormalCARForecaster,
    PoissonLognormalCARRegressor,
    backtest,
    to_long,
)
from skcount.core.fitting import fit as fitting
from skcount.datasets import load_measles, load_rain

RAIN, MEASLES = load_rain().counts, load_measles(n_sites=3).counts.iloc[:150] // 5


def read(folder, name):
    return pd.read_csv(folder / name / "counts.csv", index_col="time", parse_dates=True)


def test_reference_poisson_fit(data_folder):
    model = PoissonCARForecaster(
        neighbors="chain", neighbor_lags=(0,), aggregate=None, lag_transform="identity",
        initial="zero", pooling="site",
    ).fit(y := read(data_folder, "rainy_days_lake_erie"))  # fmt: skip
    assert model.loglik_ == pytest.approx(-1751.773837, abs=1e-6)
    table = model.summary().loc[y.columns[1]]
    assert_allclose(table["estimate"], [0.168916, 0.030773, 0.256049], atol=1e-6)
    # R's glm takes its errors from the weights of its last step but one, so they are good to 1e-4.
    assert_allclose(table["std_error"], [0.128576, 0.025726, 0.025633], rtol=1e-4)
    design = np.column_stack([np.ones(len(y)), y.iloc[:, 1].shift(fill_value=0), y.iloc[:, 0]])
    other = sm.Poisson(y.iloc[:, 1], design).fit(disp=0)
    assert_allclose(table["std_error"], other.bse, rtol=1e-6)


def test_reference_binomial_fit_and_chain(data_folder):
    model = BinomialCARForecaster(
        n_trials=7, neighbors="all", aggregate=None, initial="zero", pooling="site"
    ).fit(read(data_folder, "rainy_days_lake_erie"))
    assert model.loglik_ == pytest.approx(-1911.773394, abs=1e-6)
    chain = model.markov_chain()
    for means in (chain.mean(2), model.predict([2]).iloc[0]):
        assert_allclose(means, [3.025892, 3.084036, 3.191385, 2.903028, 3.149830], atol=1e-6)
    for variances in (np.diag(chain.covariance(2)), model.predict_var([2]).iloc[0]):
        assert_allclose(variances, [1.831122, 1.749882, 1.872186, 1.767477, 1.777121], atol=1e-6)
    assert chain.joint_mode(2).state.tolist() == [3] * 5
    assert chain.joint_mode(2).probability == pytest.approx(0.00189018, abs=1e-8)


def test_reference_lognormal_fit(data_folder):
    model = PoissonLognormalCARForecaster(neighbors="chain", aggregate=None, pooling="site")
    model.fit(read(data_folder, "chickenpox_hungary"))
    assert model.loglik_ == pytest.approx(-43399.41, abs=0.01)
    found = model.summary().loc["BARANYA", "estimate"]
    assert_allclose(found, [-0.2722, 0.6903, 0.2700, 0.4477], atol=1e-4)


def test_binomial_backtest_on_112_stations(data_folder):
    y = read(data_folder, "rainy_days_us")
    places = pd.read_csv(data_folder / "rainy_days_us" / "coords.csv", index_col="site")
    near = Neighbors.from_coordinates(places, k=4)
    model = BinomialCARForecaster(n_trials=7, neighbors=near, season=52.18, random_state=0)
    table = backtest(model, y, start=156, horizons=[1, 2], step=3).summary()
    plain = BinomialCARForecaster(n_trials=7, lags=0, pooling="global")
    baseline = backtest(plain, y, start=156, horizons=[1, 2], step=3).summary()
    assert model.fit(y).engines([1, 2]).tolist() == ["closed form", "simulation"]
    assert (table["n"] >= 17 * 112).all()
    assert (table[["log_score", "rps"]] < baseline[["log_score", "rps"]]).all(axis=None)
    assert (table["coverage"] > 0.88).all()


def both_faces(forecaster, regressor, y, covariates=None, design=None, **params):
    table = to_long(y)
    X = None
    if covariates is not None:
        table = table.join(covariates, on="time")
        X = covariates
    design = design or {}
    yield forecaster(**design, **params).fit(y, X)
    features = PanelLags(**design).fit_transform(table)
    yield regressor(**params).fit(features, table["count"])


BINOMIAL = BinomialCARForecaster, BinomialCARRegressor
LOGNORMAL = PoissonLognormalCARForecaster, PoissonLognormalCARRegressor
RAW = {"lag_transform": "identity"}
BY_TIME = pd.DataFrame({"n": 7 + np.arange(52) % 3}, RAIN.index)


@pytest.mark.parametrize(
    ("n_trials", "X", "trials"),
    [
        (8, None, 8),
        (pd.Series({"LGA": 9, "EWR": 7, "JFK": 8}), None, [7, 8, 9]),
        ({"LGA": 9, "EWR": 7, "JFK": 8}, None, [7, 8, 9]),
        ("n", BY_TIME, BY_TIME.to_numpy()[1:]),
    ],
)
def test_forms_of_n_trials(n_trials, X, trials):
    counts, lag = RAIN.to_numpy()[1:], RAIN.to_numpy()[:-1].ravel()
    pairs = np.column_stack([counts.ravel(), (trials - counts).ravel()])
    other = sm.GLM(pairs, sm.add_constant(lag), sm.families.Binomial()).fit()
    for model in both_faces(*BINOMIAL, RAIN, X, RAW, n_trials=n_trials, pooling="global"):
        assert model.loglik_ == pytest.approx(other.llf)
        assert_allclose(model.summary()["estimate"], other.params, atol=1e-6)


def test_a_count_above_n_trials_is_named():
    y = RAIN.copy()
    y.loc["2013-02-05", "JFK"] = 9
    table, message = to_long(y), r"count 9 at .*'JFK'.*2013-02-05.* above n_trials, which is 7"
    with pytest.raises(ValueError, match=message):
        BinomialCARForecaster(n_trials=7).fit(y)
    with pytest.raises(ValueError, match=message):
        BinomialCARRegressor(n_trials=7).fit(PanelLags().fit_transform(table), table["count"])
    with pytest.raises(ValueError, match="Give n_trials"):
        BinomialCARForecaster().fit(y)


def test_least_squares_is_a_regression_of_log_counts():
    y = MEASLES["Birmingham"].to_numpy()
    other = sm.OLS(np.log(y[1:] + 0.5), sm.add_constant(np.log1p(y[:-1]))).fit()
    rough = both_faces(*LOGNORMAL, MEASLES, pooling="site", method="least-squares")
    for model, best in zip(rough, both_faces(*LOGNORMAL, MEASLES, pooling="site"), strict=True):
        found = model.summary().loc["Birmingham", "estimate"]
        assert_allclose(found, [*other.params, other.ssr / other.nobs], atol=1e-6)
        assert model.loglik_ < best.loglik_ - 1


def test_restarts_begin_in_a_ball_and_keep_the_best(monkeypatch):
    plain = PoissonLognormalCARForecaster(pooling="site").fit(MEASLES)
    starts, climb = [], fitting.maximize

    def stall_at_first(problem, start, **options):
        starts.append(start)
        found = climb(problem, start, **options)
        return found if len(starts) == 3 else found._replace(x=start)

    monkeypatch.setattr(fitting, "maximize", stall_at_first)
    model = PoissonLognormalCARForecaster(pooling="site", n_restarts=4, random_state=0).fit(MEASLES)
    distances = np.linalg.norm(np.array(starts[1:]) - starts[0], axis=2)[:, 0]
    assert len(set(distances)) == 4
    assert 0 < distances.min() < distances.max() < 1
    assert_allclose(model.coef_, plain.coef_, atol=1e-5)


def test_orders_by_site_equal_separate_fits():
    X = pd.DataFrame({"z": np.sin(np.arange(150))}, MEASLES.index)
    orders = {
        "lags": {"London": 3, "Birmingham": 0, "Liverpool": 1},
        "trend": {"London": 0, "Birmingham": 2, "Liverpool": 1},
        "exog_lags": {"London": (0, 1), "Birmingham": (2,), "Liverpool": (0,)},
    }
    model = PoissonLognormalCARForecaster(pooling="site", **orders).fit(MEASLES, X)
    total = 0
    for site in MEASLES:
        own = {name: values[site] for name, values in orders.items()}
        alone = PoissonLognormalCARForecaster(pooling="site", **own).fit(MEASLES[[site]], X)
        found, expected = (one.summary().loc[site, "estimate"] for one in (model, alone))
        pd.testing.assert_series_equal(found, expected, atol=1e-6)
        total += alone.loglik_
    assert model.loglik_ == pytest.approx(total)


@pytest.mark.parametrize("pooling", ["site", "global", "partial"])
def test_counts_tighter_than_poisson_give_sigma2_zero(pooling):
    y = pd.DataFrame(np.random.default_rng(0).binomial([8, 12], 0.6, (100, 2)))
    poisson = PoissonCARForecaster(pooling=pooling).fit(y)
    for model in both_faces(*LOGNORMAL, y, pooling=pooling):
        assert np.all(model.sigma2_ == 0)
        assert model.loglik_ == pytest.approx(poisson.loglik_, abs=1e-3)
        assert model.summary()["note"].iloc[-1] == "on its bound"
        with pytest.raises(ValueError, match=r"no standard error.*likelihood_ratio_test"):
            model.wald_test("sigma2")


@pytest.mark.parametrize("pooling", ["site", "global", "partial"])
@pytest.mark.parametrize(
    ("kind", "y", "params"),
    [(BinomialCARForecaster, RAIN, {"n_trials": 7}), (PoissonLognormalCARForecaster, MEASLES, {})],
)
def test_update_sample_and_backtest_agree_with_a_new_fit(kind, y, params, pooling):
    X = pd.DataFrame({"z": np.cos(np.arange(len(y)))}, y.index)
    model = kind(neighbors="all", pooling=pooling, random_state=0, **params)
    fresh = model.clone().fit(y[:-1], X)
    updated = model.clone().fit(y[:-6], X).update(y[-6:-1])
    assert_allclose(
        updated.predict([1]), fresh.predict([1]), rtol=1e-2 if pooling == "partial" else 1e-5
    )
    errors = fresh.sample([1], n_paths=4000).mean() - fresh.predict([1]).iloc[0]
    assert (errors.abs() < 4 * np.sqrt(fresh.predict_var([1]).iloc[0] / 4000)).all()
    scores = backtest(model, y, X, start=len(y) - 1).scores
    expected = -fresh.predict_proba([1]).log_pmf(y[-1:]).iloc[0]
    assert_allclose(scores["log_score"], expected, rtol=1e-6)
