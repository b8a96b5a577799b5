"""Rerun Table 1 of Kharin and Zhurak's paper on forecasting with binomial autoregression.

The crime counts behind its Table 2 are not published with it, so that table is not rerun.
"""

import numpy as np
import pandas as pd
from binomial_estimation import by_term
from replicate import read_replications

from skcount import BinomialCARForecaster

MODEL = {"n_trials": 2, "neighbors": "all", "aggregate": None, "initial": "zero", "pooling": "site"}
THETA = np.array([(-0.2, -0.18, -0.15, 0.2), (-0.18, 0.24, -0.05, -0.1), (0.13, -0.13, -0.29, 0.3)])
Z = 2  # the covariate is constant, so its term is the intercept
PRINTED = {
    (16, 3): (0.509467, 0.344748, 0.417257),
    (17, 2): (0.381694, 0.498119, 0.4541),
    (18, 1): (0.450632, 0.500252, 0.481359),
}


def forecast_errors(truth: BinomialCARForecaster, replications: int) -> pd.DataFrame:
    chain, tables = truth.markov_chain(), {}
    for (n_rows, steps), printed in PRINTED.items():
        risk = chain.plug_in_risk(steps, origin=n_rows, n_panels=replications, random_state=0)
        columns = {
            "paper": printed,
            "known (exact)": np.diag(chain.overall_risk(steps, origin=n_rows)),
            "estimated": risk.value,
            "its standard error": risk.std_error,
        }
        tables[n_rows, steps] = pd.DataFrame(columns).set_axis([1, 2, 3])
    return pd.concat(tables, names=["T", "steps", "site"])


if __name__ == "__main__":
    replications = read_replications(__doc__, quick=300, full=500)
    coefficients = by_term(THETA[:, :3]).assign(intercept=Z * THETA[:, 3])
    truth = BinomialCARForecaster.from_coefficients(coefficients, **MODEL)
    print(f"Table 1: mean square error of the forecast, from {replications} replications")
    print("The parameters are either known, or estimated from the T rows.")
    print(forecast_errors(truth, replications).round(3).to_string())
    print("The paper's crime data are not published, so its Table 2 cannot be rerun.")
