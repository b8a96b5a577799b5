"""Rerun Figure 1 of Kharin and Zhurak's paper on the Poisson-lognormal autoregression.

It sets maximum likelihood, climbing from ten starts, against least squares on the log counts.
"""

import pandas as pd
from replicate import consistency, read_replications

from skcount import PoissonLognormalCARForecaster

MODEL = {
    "lags": 0,
    "neighbors": "chain",
    "aggregate": None,
    "trend": 1,
    "lag_transform": "identity",
    "pooling": "site",
    "random_state": 0,
}
THETA = pd.DataFrame(
    [(2.5, -0.01, 0, 0.7), (2.1, -0.02, -0.02, 0.6), (3.1, -0.01, -0.2, 0.5)],
    columns=["intercept", "trend_1", "neighbors_1_lag1", "sigma2"],
)
METHODS = {"maximum likelihood": {"n_restarts": 9}, "least squares": {"method": "least-squares"}}


if __name__ == "__main__":
    replications = read_replications(__doc__, quick=100, full=500)
    truth = PoissonLognormalCARForecaster.from_coefficients(THETA, **MODEL)
    tables = {
        name: consistency(truth, range(20, 141, 20), replications, **params)
        for name, params in METHODS.items()
    }
    print(f"Figure 1: squared error of the estimates, from {replications} replications")
    print("The paper has only a plot, so there are no printed figures to set beside these.")
    print(pd.concat(tables, axis=1).round(3).to_string())
    ahead = tables["maximum likelihood"]["mean"] < tables["least squares"]["mean"]
    print("The paper finds that maximum likelihood has the smaller mean.")
    print(f"Here that holds at {ahead.sum()} of the {len(ahead)} lengths.")
