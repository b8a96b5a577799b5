"""Time quantiles against means, updates against fits, and site fits against statsmodels.

    python benchmarks/forecast_speed.py [WORK ...]

Times are the best of three, in CPU seconds on one thread.
"""

import argparse
from collections.abc import Callable
from copy import deepcopy

import numpy as np
import pandas as pd
from measure import cpu_timed
from rivals import glms
from scipy.stats import poisson
from simulated import daily_sales
from threadpoolctl import threadpool_limits
from windows import DECILES

import skcount

MODELS = ["NegativeBinomialCARForecaster", "BoostedCountForecaster", "AutoCountForecaster"]


def best_time(call: Callable, model) -> float:
    """Time a call on fresh copies of a model, so that none gains from what another has cached."""
    return min(cpu_timed(call, deepcopy(model))[0] for _ in range(3))


def new_model(name: str):
    return getattr(skcount, name)(season=7, random_state=0)


def deciles(options: argparse.Namespace) -> None:
    """Forecast counts in the hundreds, 96 steps ahead."""
    counts, steps = daily_sales(100 // options.shrink, 500, typical=300), list(range(1, 97))
    for name in options.models:
        model = new_model(name).fit(counts, fh=steps)
        mean = best_time(lambda copy: copy.predict(), model)
        quantiles = best_time(lambda copy: copy.predict_quantiles(alpha=DECILES.tolist()), model)
        print(f"{name}: deciles {quantiles:.3f} s, mean {mean:.3f} s: {quantiles / mean:.2f}x")


def update(options: argparse.Namespace) -> None:
    """Take in one row with no refit, and forecast a week, after a short history and a long one."""
    for n_rows in (500, 5_000):
        counts = daily_sales(100 // options.shrink, n_rows + 1, typical=5)
        for name in options.models:
            fit, updated = time_update(new_model(name), counts)
            print(
                f"{name}, {n_rows:,} rows: update and forecast {updated:.3f} s, fit {fit:.2f} s: "
                f"{updated / fit:.3f}x"
            )


def time_update(model, counts: pd.DataFrame) -> tuple[float, float]:
    history, new_row, week = counts[:-1], counts[-1:], list(range(1, 8))
    fit = best_time(lambda copy: copy.fit(history, fh=week), model)
    model.fit(history, fh=week)
    return fit, best_time(lambda copy: copy.update(new_row, update_params=False).predict(), model)


def site_fits(options: argparse.Namespace) -> None:
    """Fit a Poisson regression with eight terms to 500 rows at each of 1,000 sites."""
    rng, n_sites = np.random.default_rng(0), 1_000 // options.shrink
    X = rng.normal(size=(n_sites, 500, 7))
    y = rng.poisson(np.exp(1 + np.einsum("stk,sk->st", X, rng.normal(0.1, 0.1, (n_sites, 7)))))
    table = pd.DataFrame(X.reshape(y.size, -1)).add_prefix("x")
    table["site"] = np.repeat(np.arange(n_sites), 500)
    model = skcount.PoissonCARRegressor(pooling="site")
    ours = best_time(lambda copy: copy.fit(table, y.ravel()), model)
    loglik = model.fit(table, y.ravel()).loglik_
    for rival in (glms.statsmodels_glm, glms.statsmodels_discrete):
        runs = [cpu_timed(fit_each_site, rival, X, y) for _ in range(3)]
        theirs, coefficients = min(runs, key=lambda run: run[0])
        means = np.exp(coefficients[:, :1] + np.einsum("stk,sk->st", X, coefficients[:, 1:]))
        np.testing.assert_allclose(loglik, poisson.logpmf(y, means).sum(), rtol=0, atol=0.01)
        print(f"skcount {ours:.3f} s, {rival.__name__} {theirs:.3f} s: {theirs / ours:.1f}x")


def fit_each_site(rival: Callable, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array([rival(features, counts, None) for features, counts in zip(X, y, strict=True)])


WORKS = {"deciles": deciles, "update": update, "site-fits": site_fits}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("works", nargs="*", help=f"some of {', '.join(WORKS)}; by default all")
    parser.add_argument("--models", nargs="+", default=MODELS, help="the forecasters to time")
    parser.add_argument("--shrink", type=int, default=1, help="divide the sites by this, up to 100")
    options = parser.parse_args()
    if not set(options.works) <= set(WORKS):
        parser.error(f"the works are {', '.join(WORKS)}")
    for work in options.works or WORKS:
        print(WORKS[work].__doc__, flush=True)
        with threadpool_limits(1):
            WORKS[work](options)


if __name__ == "__main__":
    main()
