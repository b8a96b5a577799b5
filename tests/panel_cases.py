"""The estimators and the small panel that the tests of both faces share."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import skcount
from skcount import Neighbors, PanelLags

SITES = ["a", "b", "c", "d"]
RING = Neighbors.from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")])
MODELS = {
    "poisson": "PoissonCAR",
    "negative-binomial": "NegativeBinomialCAR",
    "lognormal": "PoissonLognormalCAR",
    "binomial": "BinomialCAR",
    "endemic": "EndemicEpidemic",
}
LOG_LINK = ["poisson", "negative-binomial", "lognormal"]
UNBOUNDED = [*LOG_LINK, "endemic"]
OTHERS = {
    "sinar": "SINAR",
    "auto": "AutoCount",
    "boosted": "BoostedCount",
    "seasonal": "SeasonalCount",
}
DIRECT = ["auto", "boosted", "seasonal"]
EVERY_MODEL = [*MODELS, *OTHERS]

each = partial(pytest.mark.parametrize, "name")
each_model, each_forecaster = each(list(MODELS)), each(EVERY_MODEL)
each_single = each([*MODELS, "sinar"])  # for repeated fits, which take the search too long
each_pooling = pytest.mark.parametrize("pooling", ["partial", "site", "global"])


def forecaster(name, **params):
    """Return a seeded forecaster."""
    stem = (MODELS | OTHERS)[name]
    shared = {"n_paths": 100, "random_state": 0} | ({"n_trials": 60} if name == "binomial" else {})
    return getattr(skcount, f"{stem}Forecaster")(**shared | params)


def regressor(name, **params):
    shared = {"n_trials": 60} if name == "binomial" else {}
    return getattr(skcount, f"{MODELS[name]}Regressor")(**shared | params)


def pipeline(name, **params):
    """Return the pipeline that has the same model as `forecaster(name, **params)`."""
    design = {key: params.pop(key) for key in list(params) if key in PanelLags().get_params()}
    raw = {"lag_transform": "identity"} if name in ("binomial", "endemic") else {}
    return make_pipeline(PanelLags(**raw | design), regressor(name, **params))


def make_panel(n_times=50, sites=SITES, seed=0):
    """Return overdispersed weekly counts, each of which depends on the one before."""
    rng = np.random.default_rng(seed)
    counts, level = np.full((n_times + 1, len(sites)), 4), np.linspace(1.5, 3, len(sites))
    for time in range(n_times):
        counts[time + 1] = rng.poisson(
            (level + 0.5 * counts[time]) * rng.gamma(6, 1 / 6, len(sites))
        )
    return pd.DataFrame(counts[1:], pd.date_range("2020-01-05", periods=n_times, freq="W"), sites)


def make_covariate(y, n_ahead=6, seed=1):
    """Return one covariate, common to all sites, that reaches past the counts."""
    times = pd.date_range(y.index[0], periods=len(y) + n_ahead, freq="W")
    return pd.DataFrame({"rain": np.random.default_rng(seed).normal(size=len(times))}, times)


def stacked(wide):
    """Return a wide frame as a Series indexed by (site, time)."""
    return wide.rename_axis(index="time", columns="site").unstack()
